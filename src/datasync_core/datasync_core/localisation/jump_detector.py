"""Tells a pose that follows from the one before from an outlier, and both from a jump.

A cheap gate passes what continues the measured motion. Whatever it does not pass is withheld until
later poses show whether it lasts. If so, it is a jump unless the base can have got there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from datasync_core.localisation.restart import fits_a_restart
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import ORIGIN, Pose, apart, compose, relative, rotate
from datasync_core.vehicles.history import EXTRA_GAIN, CommandHistory, free_reach

Size = tuple[float, float]  # metres and radians

_FLOOR: Size = (0.005, 0.02)  # what any sensor may be off by
_HARMLESS: Size = (0.08, 0.25)  # a lasting step up to this is taken as the sensor correcting itself
_SCATTERS = 5.0  # mean errors of prediction, which Gaussian noise never reaches
_NOISIEST = 0.04  # metres that one error adds to that mean
_SMOOTHING = 0.1  # seconds, of the measured rates
_HORIZON = 0.25  # seconds for which those rates predict anything
_WARM_UP = 10  # measurements that only show the sensor's noise
_ROLLING = 0.03  # m/s
_BURST = 5  # harmless poses in a row that are trusted however they are timed
_BRIEF = 0.04  # seconds of wrong poses that are bridged; longer ones hold the robot
_LASTING = 0.3  # seconds after which they are a jump


@dataclass(frozen=True)
class Jump:
    """Poses are in the sensor's frame."""

    kind: Literal["reset", "heading", "position"]
    expected: Pose
    measured: Pose
    silence: float  # seconds without a measurement before it
    rolling: bool  # the robot was seen to move just before
    turned: float  # radians of `expected` that rest on the model alone


@dataclass
class _Doubt:
    since: float
    silence: float = 0.0  # the longest before any of its poses
    jump: Jump | None = None  # what it is if it lasts; None: harmless
    count: int = 0
    agreeing: int = 0  # the last poses, which follow from each other


class JumpDetector:
    """Without an history, the robot may do whatever its limits allow."""

    def __init__(self, robot: Robot, history: CommandHistory | None) -> None:
        self._robot = robot
        self._history = history
        self._pose, self._at = ORIGIN, -math.inf  # the last that was trusted
        self._earlier: tuple[Pose, float] | None = None  # the one before that
        self._previous, self._previous_at = ORIGIN, -math.inf  # the last of all
        self._rates = (0.0, 0.0, 0.0)
        self._count = 0
        self._pause = 0.0  # the longest lately; stamps may be off by that if poses come in bursts
        self._doubt: _Doubt | None = None
        self.scatter: Size = (0.0, 0.0)  # the mean error of the gate's prediction
        self.dropped = 0
        self.holding = False  # too many poses are in doubt to drive on
        self.stepped = False  # the pose just trusted does not follow from the one before
        self.jump: Jump | None = None  # and that step was this jump

    def trusts(self, pose: Pose, at: float, late: float = 0.0) -> bool:
        """Judge a pose that was measured `at`, and took `late` seconds longer than most to come."""
        self._count += 1
        self.stepped, self.jump = False, None
        if self._count == 1:
            self._previous, self._previous_at = pose, at
            return self._trust(pose, at)
        pause = at - self._previous_at
        follows = self._follows(self._previous, pose, pause, learn=True)
        self._previous, self._previous_at = pose, at
        doubt = self._doubt
        if doubt is None and follows and pause <= _HORIZON:
            self._note_pause(pause)
            return self._trust(pose, at)

        if doubt is None:
            doubt = self._doubt = _Doubt(at)
        silence = doubt.silence = max(doubt.silence, pause)
        # The second pose of a run is judged too, in case the first was an outlier close to it.
        if not follows or doubt.agreeing < 2 or pause > _HORIZON:
            doubt.jump = self._judge((self._pose, self._at), pose, at, late, silence)
            if doubt.jump and self._earlier:  # the last trusted pose may itself be an outlier
                doubt.jump = self._judge(self._earlier, pose, at, late, silence) and doubt.jump
            as_before = self._follows(self._pose, pose, at - self._at, learn=False)
            if doubt.jump is None and (as_before or self._count <= _WARM_UP):
                self.dropped += doubt.count
                self._note_pause(pause)
                return self._trust(pose, at)
        self._note_pause(pause)
        doubt.count += 1
        doubt.agreeing = doubt.agreeing + 1 if follows else 1
        return self._settle(doubt, pose, at)

    def _settle(self, doubt: _Doubt, pose: Pose, at: float) -> bool:
        lasted = at - doubt.since
        if doubt.jump is None:
            settled = (doubt.agreeing >= 2 and lasted >= _BRIEF) or doubt.count >= _BURST
        elif self._count <= _WARM_UP:  # the first pose may have been the wrong one
            settled = doubt.agreeing >= 2
        else:
            self.holding = doubt.count >= 2 and lasted >= _BRIEF
            settled = doubt.agreeing >= 3 and lasted >= _LASTING
            self.jump = doubt.jump if settled else None
        self.stepped = settled
        return settled and self._trust(pose, at)

    def _trust(self, pose: Pose, at: float) -> bool:
        elapsed = at - self._at
        if self.jump is not None:
            self._rates = (0.0, 0.0, 0.0)
        elif elapsed > 0 and self._count > 1:
            keep = math.exp(-elapsed / _SMOOTHING)
            gain, (vx, vy, wz), (x, y, yaw) = (1 - keep) / elapsed, self._rates, self._pose
            self._rates = (
                keep * vx + gain * (pose[0] - x),
                keep * vy + gain * (pose[1] - y),
                keep * wz + gain * math.remainder(pose[2] - yaw, math.tau),
            )
        self._earlier = None if self.jump or self._count == 1 else (self._pose, self._at)
        self._pose, self._at, self._doubt, self.holding = pose, at, None, False
        return True

    def _note_pause(self, pause: float) -> None:
        if pause <= 2 * _HORIZON:
            self._pause = max(pause, self._pause * math.exp(-max(pause, 0.0)))

    def _follows(self, before: Pose, pose: Pose, elapsed: float, *, learn: bool) -> bool:
        robot, (vx, vy, wz) = self._robot, self._rates
        dt = min(max(elapsed, 0.0), _HORIZON)
        distance, angle = apart(
            (before[0] + vx * dt, before[1] + vy * dt, before[2] + wz * dt), pose
        )
        # It may have stopped at once, or sped up since the time that the rates tell of.
        speeding = (_SMOOTHING + min(dt, _SMOOTHING) / 2) * dt
        metres, radians = self._noise()
        metres += math.hypot(vx, vy) * dt + robot.max_acceleration * speeding
        radians += abs(wz) * dt + robot.max_turn_acceleration * speeding
        if learn and elapsed <= 2 * _HORIZON:
            share = max(0.02, 1 / self._count)
            # Outliers must not pass for noise, however many there are.
            most = min(2 * self.scatter[0] + 0.001, _NOISIEST), 2 * self.scatter[1] + 0.002
            most = _HARMLESS if self._count <= _WARM_UP else most
            self.scatter = (
                self.scatter[0] + share * (min(distance, most[0]) - self.scatter[0]),
                self.scatter[1] + share * (min(angle, most[1]) - self.scatter[1]),
            )
        return distance <= metres and angle <= radians

    def _noise(self) -> Size:
        return _FLOOR[0] + _SCATTERS * self.scatter[0], _FLOOR[1] + _SCATTERS * self.scatter[1]

    def _judge(
        self, start: tuple[Pose, float], pose: Pose, at: float, late: float, silence: float
    ) -> Jump | None:
        """The jump that this pose would be; None if the base can have got there."""
        (before, since), until = start, at + self._pause
        if self._history is None:
            reach = free_reach(self._robot, until - since)
        else:
            reach = self._history.reach(since - self._pause, until, late)
        # Somebody else may be driving it, or carrying it.
        rates = np.array([*rotate(*self._rates[:2], -before[2]), self._rates[2]])
        reach = reach.including(EXTRA_GAIN * rates * min(until - since, 2 * _HORIZON))
        distance, angle = reach.exceeded_by(relative(before, pose))
        motion, noise, fits_better = ORIGIN, self._noise(), False
        if (history := self._history) is not None:
            motion = history.reach(since, at, late).likely
            if silence > _HORIZON:
                motions = history.motions(since, at, late)
                fits_better = fits_a_restart(before, pose, motions, noise)
        expected = compose(before, motion)

        # A driver that restarts counts from zero, from some time in the silence on.
        counted_anew = _within(reach.exceeded_by(pose), noise)
        out_of_reach = not _within((distance, angle), noise, 1.5)
        at_zero = _within(apart(ORIGIN, pose), noise, 0.2)
        unexpected = not _within(apart(expected, pose), noise, 2)
        back_at_zero = at_zero and unexpected and silence > 2 * _HORIZON
        kind: Literal["reset", "heading", "position"]
        if (counted_anew and out_of_reach) or back_at_zero or fits_better:
            kind = "reset"
        elif distance > _HARMLESS[0] + noise[0]:
            kind = "position"
        elif angle > _HARMLESS[1] + noise[1]:
            kind = "heading"
        else:
            return None
        rolling = math.hypot(*self._rates[:2]) > _ROLLING + 2 * self.scatter[0] / _SMOOTHING
        return Jump(kind, expected, pose, silence, rolling, abs(motion[2]))


def _within(size: Size, limit: Size, times: float = 1.0) -> bool:
    return size[0] <= times * limit[0] and size[1] <= times * limit[1]
