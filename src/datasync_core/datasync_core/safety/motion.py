"""Stops a base that does not move as it is told: one that is stuck, switched off or miswired.

The monitor asks whether the base's gain, the ratio of its motion to its commands, is still clearly
positive. It does so with a cumulative sum (CUSUM) for driving and one for turning. A sum grows
while the base makes less than a small share of the commanded way, or moves in another direction,
and shrinks while it obeys. The delay is not known, so there are sums for each delay in the base's
envelope, and it is at fault when none of these explains its motion.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.geometry import Pose, distance_and_angle, relative
from datasync_core.model.status import Fault, FaultCode
from datasync_core.safety.monitor import RobotStep
from datasync_core.vehicles.history import CommandHistory

_SPAN_S = 0.3  # motion is judged in spans of this length, so that it stands out from noise
_MEMORY_S = 10.0  # time constant with which the sums forget
_WHEEL_ARM_M = 0.15  # a turn counts as the way of a wheel that is this far from the centre
_GAINS = (0.15, 3.0)  # of a base that obeys; stalled wheels creep by less
# Of a commanded speed, only the part in this range must show. Less may be lost in a dead band, and
# the upper end gives a blocked base two seconds however fast it is told to go.
_DEMANDED_M_S = (0.05, 0.18)
_CREDIT_WEIGHT = 0.15  # of motion as commanded; small, since a wrong delay earns it by chance
_UNPROVEN_WEIGHT = 3.0  # of missing motion until the base first moves: an experiment is gentle
_COUPLING = np.array([2 / 3, 1 / 3])  # a turning base may skid, and a driving one veer, this much
_MIN_BRAKING_M_S2 = 0.15  # of the gentlest driver; an experiment is too slow to show its ramp
_MAX_SHORTFALL_M = 0.02  # the sum, beyond noise, at which the base is at fault

_NO_REACTION = Fault(
    FaultCode.NO_REACTION,
    "the base does not react to its commands",
    "Its motors may be off, a multiplexer may shut us out, or it may drop commands for their "
    "stamps: check robot.cmd_vel, robot.stamped and that its clock agrees with this computer's, "
    "then give `datasync start`",
)
_STUCK = Fault(
    FaultCode.STUCK,
    "stuck: the base does not move as it is told",
    "Free it, check its motors and that its pose is live, then give `datasync start`",
)


class _Sample(NamedTuple):
    pose: Pose
    at: float


class MotionMonitor:
    """Its arrays have a row for each delay, and a column each for driving and for turning.

    Motion is in metres, as a complex number: ahead + i * left for driving, and real for turning.
    """

    def __init__(self, history: CommandHistory, longest_interval: float) -> None:
        """`longest_interval` is the time in seconds between two poses of a robot that drives on."""
        self._history, self._longest_interval = history, longest_interval
        self._recent: deque[_Sample] = deque(maxlen=5)
        self._has_ever_moved = False
        self._forget()

    def _forget(self) -> None:
        self._recent.clear()
        self._span_start: _Sample | None = None
        self._shortfall = np.zeros((1, 2))  # the sums
        self._symptoms = np.zeros((3, 1, 2))  # the missing, backward and sideways way in them
        self._moved = np.zeros(2, complex)  # in the last span
        self._coasting = np.full(2, math.inf)  # the speed that earlier commands may have left

    def restart(self) -> None:
        """Keep the evidence through a brief halt, since a poor link causes many of those."""

    def check(self, step: RobotStep) -> Fault | None:
        if (span := self._next_span(_Sample(step.measured, step.measured_at))) is None:
            return None
        start, end = span
        ahead, left, turn = relative(start.pose, end.pose)
        moved = np.array([complex(ahead, left) * cmath.rect(1, -turn / 2), _WHEEL_ARM_M * turn])
        travels = self._history.possible_travels(start.at, end.at)
        commanded = travels @ np.array([[1, 0], [1j, 0], [0, _WHEEL_ARM_M]])
        limit = _MAX_SHORTFALL_M + step.noise
        self._has_ever_moved |= bool(np.abs(moved).max() > limit / 2)
        self._add(moved, commanded, end.at - start.at, step.noise, limit)
        if self._shortfall.sum(axis=1).min() <= limit:
            return None
        fault = self._diagnose()
        self._forget()
        return fault

    def _next_span(self, newest: _Sample) -> tuple[_Sample, _Sample] | None:
        """Take a pose, and return the start and the end of a span if one is complete."""
        recent = self._recent
        brief = max(self._history.worst.reaction, self._longest_interval + 1e-6)
        if recent and not 0 <= newest.at - recent[-1].at <= brief:
            self._forget()  # while it was halted, others may have moved it
        if not recent or newest.at > recent[-1].at:
            recent.append(newest)
        start = self._span_start
        due = -math.inf if start is None else start.at + _SPAN_S - 1e-6
        if len(recent) < 5 or recent[2].at < due:
            return None
        # A span ends at the pose that is nearest to the others, and so is no outlier.
        poses = [sample.pose for sample in recent]
        end = min(recent, key=lambda a: sum(sum(distance_and_angle(a.pose, b)) for b in poses))
        if end.at < due:
            return None
        self._span_start = end
        return None if start is None else (start, end)

    def _add(
        self, moved: Array, commanded: Array, seconds: float, noise: float, limit: float
    ) -> None:
        """Add one span to the sums."""
        along = moved * np.exp(-1j * np.angle(commanded))  # the real part is as commanded
        due, most = _GAINS[0] * np.abs(commanded), _GAINS[1] * np.abs(commanded)
        progress = along.real.clip(0.0, most)

        # Three symptoms, each less what the other column's motion and the noise explain.
        missing = due - progress
        backward = np.abs(along.real - progress)  # or forward, but far more than it was told
        sideways = np.abs(along.imag) - progress
        excused = _COUPLING * np.abs(moved[::-1])
        symptoms = np.maximum(0.0, np.array([missing, backward, sideways]) - excused)
        symptoms[0] *= self._demanded_share(np.linalg.norm(commanded, axis=1) / seconds)[:, None]
        symptoms[1:] = np.maximum(0.0, symptoms[1:] - noise)

        growth = symptoms.sum(axis=0)
        growth[:, self._is_braking(moved, progress.max(axis=0), seconds, noise)] = 0.0
        # No single span decides, since the sensor may have stepped.
        growth /= np.maximum(1.0, growth.sum(axis=1, keepdims=True) / (0.6 * limit))
        surplus = _CREDIT_WEIGHT * np.maximum(0.0, progress - abs(along.imag) - due)
        kept = math.exp(-seconds / _MEMORY_S) * self._shortfall
        self._shortfall = np.maximum(0.0, kept + growth - surplus)
        self._symptoms = (self._symptoms + symptoms) * (self._shortfall > 0)

    def _demanded_share(self, speeds: Array) -> Array:
        """Return how much it counts that the motion for each commanded speed is missing."""
        dead_band = min(_DEMANDED_M_S[0], 0.4 * self._history.vehicle.robot.max_speed)
        share: Array = (speeds.clip(dead_band, _DEMANDED_M_S[1]) - dead_band) / (speeds + 1e-9)
        return share if self._has_ever_moved else _UNPROVEN_WEIGHT * share

    def _is_braking(self, moved: Array, progress: Array, seconds: float, noise: float) -> Array:
        """Return whether the motion is what is left of earlier commands, and dying away."""
        goes_on = (moved * self._moved.conj()).real >= 0
        left = goes_on * self._coasting - _MIN_BRAKING_M_S2 * seconds
        self._moved = moved
        self._coasting = np.maximum(np.minimum(left, np.abs(moved) / seconds), progress / seconds)
        is_braking: Array = (left > 0) & (np.abs(moved) <= left * seconds + 2 * noise)
        return is_braking

    def _diagnose(self) -> Fault:
        """Name the fault after the symptom that added most to the sums."""
        turning = self._shortfall.min(axis=0).argmax()
        missing, backward, sideways = self._symptoms[:, :, turning].sum(axis=1)
        if missing > max(backward, sideways):
            return _STUCK if self._has_ever_moved else _NO_REACTION
        how = "the opposite way" if backward > sideways else "sideways"
        return Fault(
            FaultCode.WRONG_DIRECTION,
            f"moves against its commands ({'turning the wrong way' if turning else how})",
            "Check the motors' wiring, that the pose's heading is the robot's front, and that "
            "nothing else drives or pushes it, then give `datasync start`",
        )
