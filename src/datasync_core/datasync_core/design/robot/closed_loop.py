"""A robot's closed loop, linearised about driving straight on at a steady speed.

A controller that treats all directions alike sees the same loop at every heading. At speed, a
differential drive has a second loop that no controller chooses: each turn swings the command
back in the robot's frame, at a rate of speed / lookahead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.step_response import Step, free_response
from datasync_core.design.linalg import spectral_radius
from datasync_core.design.robot.channel import PulseUncertainty
from datasync_core.design.robot.law import sampled
from datasync_core.model.fleet import Robot
from datasync_core.model.gains import Controller
from datasync_core.vehicles.heading_predictor import HeadingPredictor
from datasync_core.vehicles.response import BaseResponse, Channel

FREQUENCIES = 150  # at which the small-gain test is made

_LONGEST_DELAY = 3.0  # seconds; a larger margin is given as this
_HEADING = 0  # index of the state that holds the heading


@dataclass(frozen=True)
class OperatingPoint:
    """A learned base at some speed, with errors of gain, delay and phase to test it under."""

    robot: Robot
    response: BaseResponse
    period: float
    speed: float = 0.0  # m/s
    gain: float = 1.0  # factor on both channels
    delay: float = 0.0  # seconds added to both
    # Radians by which it drives beside its command, which is a phase shift.
    phase_shift: float = 0.0


class ClosedLoop:
    """state+ = A state + push @ (extra displacement in each channel), with the leader at 0."""

    def __init__(self, point: OperatingPoint, controller: Controller) -> None:
        predictor = HeadingPredictor(point.robot, point.response, point.period)
        swing_rate = point.speed and point.speed / point.robot.lookahead
        A, B, push, position = _base(point, predictor, swing_rate)
        outputs = 2 if controller.memory is None else controller.memory.Be.shape[1]
        Ac, Bc, Cc, Dc = controller.feedback(np.eye(outputs, 4))
        size, total = len(A), len(A) + len(Ac)

        self.command = np.hstack([Dc[:, :2] @ position, Cc])  # in the robot's frame
        if swing_rate:  # by the turn that is made, pending and overdue
            self.command[1, [_HEADING, size - 2, size - 1]] -= swing_rate
        self.command[1] *= predictor.boost
        cos, sin = math.cos(point.phase_shift), math.sin(point.phase_shift)
        self.A, self.push = np.zeros((total, total)), np.zeros((total, 2))
        self.A[:size] = B @ np.array([[cos, -sin], [sin, cos]]) @ self.command
        self.A[:size, :size] += A
        self.A[size:] = np.hstack([Bc[:, :2] @ position, Ac])
        self.push[:size] = push

    def small_gain_norm(
        self, uncertainties: Sequence[PulseUncertainty], deviations: float
    ) -> float:
        """Return the peak gain around the uncertainties. Below 1, they cannot destabilise the loop.

        This is the small-gain theorem. A lightly damped pole has a narrow peak, so the poles'
        own frequencies are among those tried.
        """
        poles = np.linalg.eigvals(self.A)
        angles: Array = np.concatenate(
            [np.geomspace(1e-4, math.pi, FREQUENCIES), np.angle(poles[poles.imag > 0])]
        )
        identity = np.eye(len(self.A))
        answers = np.array(
            [
                self.command @ np.linalg.solve(z * identity - self.A, self.push)
                for z in np.exp(1j * angles)
            ]
        )
        bounds = np.column_stack(
            [uncertainty.bound(angles, deviations) for uncertainty in uncertainties]
        )
        return float(np.linalg.norm(answers * bounds[:, None], 2, axis=(1, 2)).max())


def is_stable(point: OperatingPoint, controller: Controller) -> bool:
    return spectral_radius(ClosedLoop(point, controller).A) < 1


def delay_margin(
    point: OperatingPoint, controller: Controller, most: float = _LONGEST_DELAY
) -> float:
    """Return the seconds of added delay that the loop survives, up to `most`."""

    def holds(delay: float) -> bool:
        return is_stable(replace(point, delay=delay), controller)

    # A long delay is a large matrix, and may even be stable again: so go up in steps.
    good = 0.0
    while good < most and holds(limit := min(most, good + 0.25)):
        good = limit
    return good if good >= most else bisect_limit(holds, good, limit, rounds=6)


def margins(point: OperatingPoint, controller: Controller) -> dict[str, float]:
    """How far the gain, the phase and the delay may each be off before the loop is unstable."""

    def reach(name: str, good: float, limit: float) -> float:
        def holds(value: float) -> bool:
            return is_stable(replace(point, **{name: value}), controller)  # type: ignore[arg-type]

        return bisect_limit(holds, good, limit)

    phase = min(reach("phase_shift", 0, math.pi / 2), -reach("phase_shift", 0, -math.pi / 2))
    return {
        "gain_low": reach("gain", 1, 0.01),
        "gain_high": reach("gain", 1, 20),
        "phase": math.degrees(phase),
        "delay": delay_margin(point, controller),
    }


def step_response(rest: OperatingPoint, controller: Controller) -> Step:
    """Return the response to a step both ahead and to the left, too small to meet any limit."""
    assert controller.memory is not None and controller.memory.start is not None
    loop = ClosedLoop(rest, controller)
    start = -loop.push.sum(axis=1)
    start[-len(controller.memory.A) :] = -controller.memory.start[:, :2].sum(axis=1)
    times, states = free_response(loop.A, start[:, None])
    return Step(times, 1 + states[:, :, 0] @ loop.push)


def bisect_limit(
    holds: Callable[[float], bool], good: float, limit: float, rounds: int = 8
) -> float:
    """The value nearest to `limit` that still `holds`, by bisection from a `good` one."""
    if holds(limit):
        return limit
    for _ in range(rounds):
        middle = (good + limit) / 2
        good, limit = (middle, limit) if holds(middle) else (good, middle)
    return good


def _base(
    point: OperatingPoint, predictor: HeadingPredictor, swing_rate: float
) -> tuple[Array, Array, Array, Array]:
    """A, B, the push and the position, for a state that begins with the turn channel's.

    Angles count as the distance that they move the controlled point. At speed the state ends with
    the axle's offset to the left, and the predictor's pending and overdue turns.
    """
    (A_speed, B_speed), (A_turn, B_turn) = (
        sampled(Channel(c.gain * point.gain, c.lag, c.delay + point.delay), point.period)
        for c in (point.response.speed, point.response.turn)
    )
    turn, speed = slice(0, len(A_turn)), slice(len(A_turn), len(A_turn) + len(A_speed))
    size = speed.stop + (3 if swing_rate else 0)
    A, B = np.zeros((size, size)), np.zeros((size, 2))
    A[speed, speed], B[speed, 0], A[turn, turn], B[turn, 1] = A_speed, B_speed, A_turn, B_turn
    position = np.eye(size)[[speed.start, _HEADING]]
    push = position.T.copy()
    if swing_rate:
        offset, pending, overdue = range(size - 3, size)
        whole = np.hstack([A, B, push])  # rows over the state, the command and the push
        now = np.eye(size + 4)
        whole[offset] = (
            now[offset] + swing_rate * point.period * (now[_HEADING] + whole[_HEADING]) / 2
        )
        to_come = now[pending] + predictor.stride * now[size + 1]
        whole[pending] = predictor.keep * to_come
        expected = now[_HEADING] + now[overdue] + to_come - whole[pending]
        whole[overdue] = predictor.patience * (expected - whole[_HEADING])
        position[1, offset] = 1.0
        A, B, push = np.hsplit(whole, [size, size + 2])
    return A, B, push, position
