"""Speed, acceleration and arena limits."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import STILL, Twist
from datasync_core.vehicles import vehicle_for

_WHEEL_SHARE = 0.7
_WHEEL_ARM = 0.15  # metres; larger bases are commonly limited well below their wheels


class TwistLimits:
    """Turns inputs into twists that the robot is allowed, one for each period."""

    def __init__(self, robot: Robot, period: float) -> None:
        self._robot = robot
        self._period = period
        self._twist = STILL
        self._wheel_arm = 0.0  # metres from the centre to a wheel that must keep to max_speed

    def spare_wheels(self, spare: bool) -> None:
        """Whether to give up speed in a turn, so that the outer wheel can follow.

        A base whose max_speed is its wheels' cuts the turn instead, and then `applied` is untrue.
        The track is not known, but max_turn_rate commonly takes most of the wheels' speed.
        """
        robot = self._robot
        arm = min(_WHEEL_SHARE * robot.max_speed / robot.max_turn_rate, _WHEEL_ARM)
        self._wheel_arm = arm if spare and robot.kind == "diff_drive" else 0.0

    def command(self, u: Array, heading: float, top: float = math.inf) -> tuple[Twist, Array]:
        """The twist to send, and the input that it amounts to. NaN halts the robot.

        `top` is a speed limit for the controlled point, beside the robot's own.
        """
        robot = self._robot
        ux, uy = float(u[0]), float(u[1])
        if (speed := math.hypot(ux, uy)) > top:
            ux, uy = ux * top / speed, uy * top / speed
        finite = math.isfinite(ux + uy + heading)
        wanted = vehicle_for(robot).twist_for((ux, uy), heading) if finite else STILL
        if not finite or not math.isfinite(sum(wanted)):
            self.halt()
            return STILL, np.zeros(2)
        if not robot.reverse:
            wanted = (max(0.0, wanted[0]), *wanted[1:])
        wanted = _shrunk(wanted, robot.max_speed, robot.max_turn_rate, self._wheel_arm)
        vx, vy, wz = self._twist
        change = _shrunk(
            (wanted[0] - vx, wanted[1] - vy, wanted[2] - wz),
            robot.max_acceleration * self._period,
            robot.max_turn_acceleration * self._period,
        )
        self._twist = (vx + change[0], vy + change[1], wz + change[2])
        return self._twist, np.array(vehicle_for(robot).point_velocity(self._twist, heading))

    def halt(self) -> None:
        """Note that zero was sent. A stop ignores the acceleration limits."""
        self._twist = STILL


def _shrunk(twist: Twist, linear: float, angular: float, arm: float = 0.0) -> Twist:
    # One factor for all parts, so that the point still moves in the direction asked for.
    speed = math.hypot(twist[0], twist[1]) + arm * abs(twist[2])
    excess = max(1.0, speed / linear, abs(twist[2]) / angular)
    return twist[0] / excess, twist[1] / excess, twist[2] / excess
