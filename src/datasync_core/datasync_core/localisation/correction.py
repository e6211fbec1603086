"""Finds where the odometry's frame has drifted to, from a slow, late and noisy absolute pose.

An extended Kalman filter predicts the pose by odometry, and updates it with each correction. But at
0.2 m/s a correction that is 0.2 s old is 4 cm behind, and its stamp need not tell its age. So the
filter keeps one estimate for each possible age, and weighs them by how well each has predicted.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from datasync_core.arrays import Array
from datasync_core.localisation import tuning
from datasync_core.localisation.measurement import Measurement, SensorClock, is_finite
from datasync_core.localisation.tuning import separation
from datasync_core.model.geometry import (
    Pose,
    compose,
    distance_and_angle,
    frame_that_puts,
    relative,
)

_AGES = np.linspace(0.0, tuning.MAX_AGE_S, 61)


class Correction:
    """`frame` is the estimate of the odometry's frame in the fleet's, once there is one."""

    def __init__(self) -> None:
        self._clock = SensorClock()
        self._log_weights: Array | None = None  # one for each age; the largest is zero
        self._used_at = self._followed_at = -math.inf
        self.dropped = 0
        self.restart()

    def restart(self) -> None:
        """Forget the frame, because the odometry has jumped or the operator knows better."""
        self.frame: Pose | None = None
        # Rows of odometry: time, x, y, unwrapped yaw, and the metres and radians gone so far.
        self._track: deque[tuple[float, ...]] = deque()
        self._odometry = np.zeros((len(_AGES), 6))  # by age, that row at the last correction
        self._poses = np.zeros((len(_AGES), 3))  # by age, the estimated pose at that time
        self._P = np.zeros((3, 3))  # their covariance
        self._rejected: list[Pose] = []  # the frames that the last rejected corrections imply

    @property
    def uncertainty(self) -> float:
        """Three standard deviations of the position in metres, with the drift since the update."""
        variance = self._P[0, 0] + _drift(self._track[-1] - self._odometry[0])[0]
        return 3 * math.sqrt(variance)

    def follow(self, pose: Pose, at: float, frame: Pose) -> Pose:
        """Take an accepted pose of odometry. Return the `frame` in use, eased to the estimate."""
        track, elapsed, self._followed_at = self._track, at - self._followed_at, at
        if not track:
            track.append((at, *pose, 0.0, 0.0))
        before, x, y, yaw, metres, radians = track[-1]
        if at - before >= _AGES[1] / 2:
            way, turn = math.dist(pose[:2], (x, y)), math.remainder(pose[2] - yaw, math.tau)
            track.append((at, pose[0], pose[1], yaw + turn, metres + way, radians + abs(turn)))
            while track[1][0] < at - 2 * tuning.MAX_AGE_S:
                track.popleft()
        if self.frame is None:
            return frame
        believed, goal = compose(frame, pose), compose(self.frame, pose)
        seconds = max(tuning.EASE_S, separation(believed, goal) / tuning.MAX_EASE_M_S)
        share, (ahead, left, turn) = min(elapsed, tuning.EASE_S) / seconds, relative(believed, goal)
        return frame_that_puts(pose, compose(believed, (share * ahead, share * left, share * turn)))

    def update(self, seen: Measurement, now: float, stamp: float | None, age: float | None) -> None:
        """Take a correction. `age` is what its stamp means if it shares the odometry's clock."""
        claims = seen.position_variance, seen.yaw_variance
        credible = min(claims) >= 0 and seen.position_variance <= tuning.MAX_DEVIATION_M**2
        if not is_finite(*seen.pose, *claims) or not credible or self._clock.repeats(stamp):
            self.dropped += 1
            return
        self._clock.advance(stamp, now)
        at = self._clock.made_at
        if not self._track or abs(at - self._used_at) < tuning.CORRECTION_PERIOD_S:
            return
        self._used_at = at
        if self._log_weights is None:  # a bell of 0.1 s about the guess, which rules no age out
            guess = age if age is not None and 0 < age < tuning.MAX_AGE_S else tuning.USUAL_AGE_S
            self._log_weights = -np.minimum(4.0, ((_AGES - guess) / 0.1) ** 2 / 2)
        track = np.array(self._track).T
        odometry = np.array([np.interp(at - _AGES, track[0], column) for column in track]).T
        R = np.diag(np.maximum(claims, np.square(tuning.MIN_DEVIATION))[[0, 0, 1]])
        if self.frame is None or not self._kalman_step(seen.pose, odometry, R):
            if self.frame is not None and not self._is_lasting(seen.pose, odometry):
                self.dropped += 1
                return
            self._poses[:], self._P = seen.pose, R
        self._odometry, self._rejected = odometry, []
        self.frame = self._mean_frame(self._poses, odometry)

    def _kalman_step(self, measured: Pose, odometry: Array, R: Array) -> bool:
        """Predict and update. Return False, and change nothing, if the pose is outside the gate."""
        assert self._log_weights is not None
        change, likeliest = odometry - self._odometry, self._log_weights.argmax()
        rotation = np.exp(1j * (self._poses[:, 2] - self._odometry[:, 3]))
        way = rotation * (change[:, 1] + 1j * change[:, 2])
        predicted = self._poses + np.column_stack([way.real, way.imag, change[:, 3]])
        F = np.eye(3)
        F[:2, 2] = -way[likeliest].imag, way[likeliest].real
        P = F @ self._P @ F.T + np.diag(_drift(change[likeliest]))

        innovations = measured - predicted
        innovations[:, 2] = (innovations[:, 2] + math.pi) % math.tau - math.pi
        S = P + R
        gate = 3 * np.sqrt(S.diagonal()) + tuning.MAX_STEP_M / np.array([1.0, 1.0, tuning.ARM_M])
        if not (np.abs(innovations[self._log_weights > -5]) < gate).all(axis=1).any():
            return False
        inverse = np.linalg.inv(S)
        K = P @ inverse
        self._poses, self._P = predicted + innovations @ K.T, P - K @ P
        weights = self._log_weights - (innovations @ inverse * innovations).sum(axis=1) / 2
        self._log_weights = np.maximum(weights - weights.max(), -30.0)  # so that a new age can win
        return True

    def _is_lasting(self, measured: Pose, odometry: Array) -> bool:
        """Note a rejected correction. Return whether it is the third in a row that agrees."""
        frame = self._mean_frame(np.tile(measured, (len(_AGES), 1)), odometry)
        _, x, y, yaw, _, _ = self._track[-1]
        places = [compose(each, (x, y, yaw)) for each in (*self._rejected[-1:], frame)]
        if distance_and_angle(places[0], places[-1])[0] > tuning.SAME_PLACE_M:
            self._rejected.clear()
        self._rejected.append(frame)
        return len(self._rejected) >= 3

    def _mean_frame(self, poses: Array, odometry: Array) -> Pose:
        """Return the frame that puts the robot where the estimates, on average, have it now."""
        assert self._log_weights is not None
        weights = np.exp(self._log_weights) / np.exp(self._log_weights).sum()
        _, x, y, yaw, _, _ = self._track[-1]
        rotation = np.exp(1j * (poses[:, 2] - odometry[:, 3]))
        since = complex(x, y) - (odometry[:, 1] + 1j * odometry[:, 2])
        place = complex(weights @ (poses[:, 0] + 1j * poses[:, 1] + rotation * since))
        heading = yaw + float(np.angle(weights @ rotation))
        return frame_that_puts((x, y, yaw), (place.real, place.imag, heading))


def _drift(change: Array) -> Array:
    """Return the variances that x, y and yaw gain between two rows of the track."""
    seconds, _, _, _, metres, radians = np.abs(change)
    variances: Array = np.square(tuning.DRIFT)[[0, 0, 1]] @ (metres, radians, seconds)
    return variances
