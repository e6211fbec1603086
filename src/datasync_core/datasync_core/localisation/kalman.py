"""The velocity of a robot, from its poses alone."""

from __future__ import annotations

import math

from datasync_core.localisation.tuning import AGILITY
from datasync_core.model.geometry import Point, Pose, rotate

_FIRST_COVARIANCE = (1.0, 0.0, 100.0)  # one pose gives the position, and little of the velocity


class ConstantVelocityFilter:
    """A Kalman filter for x, y and yaw. Position and velocity are complex numbers, x + iy.

    All three share one covariance, of a value and its rate. Its unit is the variance of a measured
    pose, so the gains do not depend on the sensor's noise.
    """

    def __init__(self) -> None:
        self.position, self.velocity = 0j, 0j
        self.yaw, self.turn_rate = 0.0, 0.0
        self._covariance = _FIRST_COVARIANCE

    def restart(self, pose: Pose) -> None:
        """Go on from this pose, without taking the step to it for motion."""
        self.position, self.yaw = complex(pose[0], pose[1]), pose[2]
        self._covariance = _FIRST_COVARIANCE

    def update(self, pose: Pose, dt: float) -> None:
        """Take a pose that was measured `dt` seconds after the one before."""
        value, cross, rate = self._covariance
        value += 2 * dt * cross + dt**2 * rate + AGILITY * dt**3 / 3
        cross += dt * rate + AGILITY * dt**2 / 2
        rate += AGILITY * dt
        gain, rate_gain = value / (value + 1), cross / (value + 1)
        self._covariance = (gain, rate_gain, rate - rate_gain * cross)

        innovation = complex(pose[0], pose[1]) - self.position - dt * self.velocity
        self.position += dt * self.velocity + gain * innovation
        self.velocity += rate_gain * innovation
        yaw_innovation = math.remainder(pose[2] - self.yaw - dt * self.turn_rate, math.tau)
        self.yaw += dt * self.turn_rate + gain * yaw_innovation
        self.turn_rate += rate_gain * yaw_innovation

    def velocity_ahead(self, distance: float, yaw: float) -> Point:
        """Return the velocity of the point this far ahead of the centre of a robot with `yaw`."""
        x, y = rotate(0.0, distance * self.turn_rate, yaw)
        return self.velocity.real + x, self.velocity.imag + y
