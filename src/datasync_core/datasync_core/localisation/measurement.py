"""A measured pose, and the state of the controlled point that follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Twist, rotate
from datasync_core.vehicles import vehicle_for

# Differences of noisy poses are mostly noise. With much less smoothing, the motion of a sluggish
# base is lost in it; with much more, the estimate lags behind any motor.
VELOCITY_FILTER = 0.25  # seconds


@dataclass(frozen=True)
class Measurement:
    """A pose in the odometry frame, and the twist where the sensor gives one."""

    x: float
    y: float
    yaw: float
    velocity: Twist | None = None

    @property
    def pose(self) -> tuple[float, float, float]:
        return self.x, self.y, self.yaw


class PointTracker:
    """Turns successive measurements into states. `heading` is the latest, in the fleet's frame."""

    def __init__(self, robot: Robot, period: float) -> None:
        self._robot = robot
        self._period = period
        self._position: tuple[float, float] | None = None
        self._velocity = (0.0, 0.0)
        self.heading = robot.origin[2]

    def state(self, measurement: Measurement, elapsed: float | None = None) -> Array:
        """The state, `elapsed` seconds (by default one period) after the previous measurement.

        A measurement that is not finite gives a state of NaN and is otherwise forgotten.
        """
        pose = (measurement.x, measurement.y, measurement.yaw)
        if not all(map(math.isfinite, (*pose, *(measurement.velocity or ())))):
            return np.full(4, np.nan)
        origin_x, origin_y, origin_yaw = self._robot.origin
        self.heading = origin_yaw + measurement.yaw
        base = rotate(measurement.x, measurement.y, origin_yaw)
        arm = rotate(self._robot.lookahead, 0.0, self.heading)
        position = (origin_x + base[0] + arm[0], origin_y + base[1] + arm[1])
        if measurement.velocity is not None:
            self._velocity = vehicle_for(self._robot).point_velocity(
                measurement.velocity, self.heading
            )
        else:
            self._estimate_velocity(position, self._period if elapsed is None else elapsed)
        self._position = position
        return np.array([*position, *self._velocity])

    def _estimate_velocity(self, position: tuple[float, float], elapsed: float) -> None:
        if self._position is None or elapsed <= 0:
            return
        keep = math.exp(-elapsed / VELOCITY_FILTER)
        gain = (1 - keep) / elapsed
        self._velocity = (
            keep * self._velocity[0] + gain * (position[0] - self._position[0]),
            keep * self._velocity[1] + gain * (position[1] - self._position[1]),
        )
