"""Where the odometry's frame has drifted to, from a slow, late and noisy absolute pose.

At 0.2 m/s a pose that is 0.2 s old is 4 cm behind, and its stamp need not tell its age. So one
Kalman filter runs for each age that it may have, and each counts by how well it predicts.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.localisation.sensor_clock import SensorClock
from datasync_core.model.geometry import Pose, apart, compose, frame_that_puts

_AGES = np.arange(0.0, 1.51, 0.025)  # seconds
_USUAL_AGE = 0.15
_HISTORY = 4.0  # seconds of odometry
_SPACING = (0.02, 0.09)  # seconds; odometry and absolute poses are thinned to this
_NOISE = (0.015, 0.03)  # metres and radians, unless a message claims more
_VAGUE = 0.5  # metres; a localiser that claims more has not found the robot yet
# Odometry's variance in position and heading, for each metre, radian and second. Fits a skid-steer.
_SLIP = np.array([[0.015, 0.03, 0.001], [0.03, 0.08, 0.001]]) ** 2
_GATE = (0.1, 0.25)  # metres and radians beyond the filter's own doubt
_CONVINCING = 3  # poses in a row that agree with each other and not with the filter
_EASE = 0.5  # seconds in which the frame in use closes most of its gap to the estimate
_FASTEST = (0.05, 0.15)  # m/s and rad/s at which it moves the robot's pose


@dataclass(frozen=True)
class Fix:
    """An absolute pose of the base's centre in the fleet's frame, and the variances it claims."""

    pose: Pose
    position_variance: float = 0.0
    yaw_variance: float = 0.0


class Correction:
    """`frame` is the estimate of the odometry's frame in the fleet's, once there has been a fix."""

    def __init__(self) -> None:
        self._clock = SensorClock()
        self._scores: Array | None = None  # log-likelihood of each age
        self._used_at = -math.inf
        self.heard_at = -math.inf
        self.dropped = 0
        self.restart()

    def restart(self) -> None:
        """The odometry has jumped, or the operator knows better."""
        self.frame: Pose | None = None
        self._history: deque[tuple[float, ...]] = deque()  # time, pose, metres and radians so far
        self._odometry = np.zeros((len(_AGES), 6))  # a row of the history, at the last fix
        self._poses = np.zeros((len(_AGES), 3))  # the estimates for those times
        self._P = np.zeros((len(_AGES), 3, 3))
        self._dissent: list[Pose] = []  # the frames that the rejected poses point to

    def follow(self, pose: Pose, at: float) -> None:
        """Take a trusted pose in the odometry's frame."""
        history = self._history
        if not history:
            history.append((at, *pose, 0.0, 0.0))
        before, x, y, yaw, metres, radians = history[-1]
        if at - before >= _SPACING[0]:
            turn = math.remainder(pose[2] - yaw, math.tau)
            way = math.hypot(pose[0] - x, pose[1] - y)
            history.append((at, pose[0], pose[1], yaw + turn, metres + way, radians + abs(turn)))
            while history[1][0] < at - _HISTORY:
                history.popleft()

    def take(self, fix: Fix, now: float, stamp: float | None, age: float | None) -> None:
        """`age` is what the odometry's stamps make of this one; their clocks may differ."""
        numbers = (*fix.pose, fix.position_variance, fix.yaw_variance)
        usable = all(abs(number) < 1e9 for number in numbers) and min(numbers[3:]) >= 0
        if not usable or fix.position_variance > _VAGUE**2 or self._clock.repeats(stamp):
            self.dropped += 1
            return
        at, self.heard_at = self._clock.made_at(stamp, now), now
        if not self._history or abs(at - self._used_at) < _SPACING[1]:
            return
        self._used_at = at
        if self._scores is None:
            hint = age if age is not None and 0 < age < _AGES[-1] else _USUAL_AGE
            self._scores = -np.minimum(4.0, ((_AGES - hint) / 0.1) ** 2 / 2)
        history = np.array(self._history).T
        odometry = np.array([np.interp(at - _AGES, history[0], row) for row in history]).T
        variances = np.maximum((fix.position_variance, fix.yaw_variance), np.square(_NOISE))
        R = np.diag(variances[[0, 0, 1]])
        if self.frame is None or not self._update(fix.pose, odometry, R):
            if self.frame is not None and not self._convinced(fix.pose, odometry):
                self.dropped += 1
                return
            self._poses[:], self._P[:] = fix.pose, R
        self._odometry, self._dissent = odometry, []
        self.frame = self._mean_frame(self._poses, odometry)

    def eased(self, frame: Pose, pose: Pose, elapsed: float) -> Pose:
        """`frame`, moved towards the estimate so gently that a robot at `pose` feels no jolt."""
        if self.frame is None:
            return frame
        now, goal = compose(frame, pose), compose(self.frame, pose)
        distance, angle = apart(now, goal)
        along = min(1.0, elapsed / max(_EASE, distance / _FASTEST[0]))
        around = min(1.0, elapsed / max(_EASE, angle / _FASTEST[1]))
        x, y = now[0] + along * (goal[0] - now[0]), now[1] + along * (goal[1] - now[1])
        yaw = now[2] + around * math.remainder(goal[2] - now[2], math.tau)
        return frame_that_puts(pose, (x, y, yaw))

    def _update(self, measured: Pose, odometry: Array, R: Array) -> bool:
        """One step of every filter. False, and no change, if the pose fits none of them."""
        assert self._scores is not None
        seconds, dx, dy, turn, metres, radians = (odometry - self._odometry).T
        way = (dx + 1j * dy) * np.exp(1j * (self._poses[:, 2] - self._odometry[:, 3]))
        poses = self._poses + np.column_stack([way.real, way.imag, turn])
        F = np.tile(np.eye(3), (len(_AGES), 1, 1))
        F[:, 0, 2], F[:, 1, 2] = -way.imag, way.real
        slip = np.abs(np.column_stack([metres, radians, seconds])) @ _SLIP[[0, 0, 1]].T
        P = F @ self._P @ F.transpose(0, 2, 1) + slip[:, :, None] * np.eye(3)

        error = measured - poses
        error[:, 2] = (error[:, 2] + math.pi) % math.tau - math.pi
        S = P + R
        gate = 3 * np.sqrt(S.diagonal(axis1=1, axis2=2)) + np.take(_GATE, [0, 0, 1])
        if not (np.abs(error) < gate).all(axis=1)[self._scores > -5].any():
            return False
        inverse = np.linalg.inv(S)
        K = P @ inverse
        self._poses = poses + np.einsum("aij,aj->ai", K, error)
        self._P = P - K @ P
        scores = self._scores - np.einsum("ai,aij,aj->a", error, inverse, error) / 2
        self._scores = np.maximum(scores - scores.max(), -30.0)  # so that a new age can win
        return True

    def _convinced(self, measured: Pose, odometry: Array) -> bool:
        frame = self._mean_frame(np.tile(measured, (len(_AGES), 1)), odometry)
        pose = self._history[-1][1], self._history[-1][2], self._history[-1][3]
        if self._dissent and apart(compose(self._dissent[-1], pose), compose(frame, pose))[0] > 0.3:
            self._dissent.clear()
        self._dissent.append(frame)
        return len(self._dissent) >= _CONVINCING

    def _mean_frame(self, poses: Array, odometry: Array) -> Pose:
        """The frame that puts the robot where the filters, on average, have it now."""
        assert self._scores is not None
        weights = np.exp(self._scores) / np.exp(self._scores).sum()
        _, x, y, yaw, *_ = self._history[-1]
        spin = np.exp(1j * (poses[:, 2] - odometry[:, 3]))
        since = complex(x, y) - (odometry[:, 1] + 1j * odometry[:, 2])
        place = complex(weights @ (poses[:, 0] + 1j * poses[:, 1] + spin * since))
        heading = yaw + float(np.angle(weights @ spin))
        return frame_that_puts((x, y, yaw), (place.real, place.imag, heading))
