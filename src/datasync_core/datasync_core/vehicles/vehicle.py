"""What the rest of the code needs to know about a kind of base.

A follower controls one point of its robot, the controlled point, which lies `robot.lookahead` ahead
of the base's centre. That point's position and velocity in the fleet's frame are the follower's
state, and its commanded velocity is the follower's input. A vehicle translates between that
velocity and the twist that its base takes.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Point, Pose, Twist, rotate
from datasync_core.vehicles.response import BaseResponse, Channel

STATE_NAMES = ("x", "y", "vx", "vy")
INPUT_NAMES = ("commanded vx", "commanded vy")


class Manoeuvre(Protocol):
    """Replaces a velocity that the base cannot follow by moves that it can make."""

    def command(self, u: Point, heading: float, twist: Twist, error: float | None) -> Point:
        """Return u, or the velocity to drive in its place.

        `twist` is the last that went to the base, and `error` the distance to its place, if any.
        """

    def cancel(self) -> None:
        """Give up the manoeuvre that is under way."""


class Vehicle(ABC):
    """One robot's kinematics and limits. It has no state."""

    # Whether the base follows the sideways part of a twist.
    moves_sideways: ClassVar[bool]
    # What the two channels of its response are called in a verdict.
    channel_names: ClassVar[tuple[str, str]]
    # Values of `robot` keys for this kind, where the fleet file gives none.
    defaults: ClassVar[Mapping[str, Any]] = {}

    def __init__(self, robot: Robot) -> None:
        self.robot = robot

    @abstractmethod
    def twist_for(self, velocity: Point, heading: float) -> Twist:
        """Return the twist that gives the controlled point this velocity in the fleet's frame."""

    @abstractmethod
    def channels(self, response: BaseResponse) -> tuple[Channel, Channel, Channel]:
        """Return how the base answers each of a twist's three parts."""

    def invalid_key(self) -> tuple[str, str] | None:
        """Return a key of `robot` whose value this kind cannot work with, and the reason."""
        return None

    def point(self, pose: Pose) -> Point:
        """Return the controlled point of a base whose centre has this pose."""
        x, y = rotate(self.robot.lookahead, 0.0, pose[2])
        return pose[0] + x, pose[1] + y

    def point_velocity(self, twist: Twist, heading: float) -> Point:
        """Return the velocity in the fleet's frame that a twist gives the controlled point."""
        vx, vy, wz = twist
        left = self.robot.lookahead * wz + (vy if self.moves_sideways else 0.0)
        return rotate(vx, left, heading)

    @property
    def top_speed(self) -> float:
        """The speed in m/s that the controlled point can reach in every direction."""
        return self.robot.max_speed

    @property
    def braking_rate(self) -> float:
        """The inverse of the seconds that its limits take to stop it from full speed."""
        return self.robot.max_acceleration / self.robot.max_speed

    def within_limits(self, twist: Twist, *, learned: bool = False) -> Twist:
        """Return the twist, slowed to the robot's speed limits.

        `learned` says that the robot has learned its response, and so no longer experiments.
        """
        return scaled_down(twist, self.robot.max_speed, self.robot.max_turn_rate)

    def command(
        self, velocity: Point, heading: float, top_speed: float = math.inf, *, learned: bool = False
    ) -> Twist:
        """Return the twist for a velocity, within the robot's speed limits and a `top_speed`."""
        speed = math.hypot(*velocity)
        if speed > top_speed:
            velocity = velocity[0] / speed * top_speed, velocity[1] / speed * top_speed
        twist = self.twist_for(velocity, heading)
        if not (self.robot.reverse or self.moves_sideways):
            twist = (max(0.0, twist[0]), twist[1], twist[2])
        return self.within_limits(twist, learned=learned)

    def accelerated(self, previous: Twist, wanted: Twist, period: float) -> Twist:
        """Return the twist nearest to `wanted` that the acceleration limits allow in a period."""
        vx, vy, wz = previous
        change = scaled_down(
            (wanted[0] - vx, wanted[1] - vy, wanted[2] - wz),
            self.robot.max_acceleration * period,
            self.robot.max_turn_acceleration * period,
        )
        return vx + change[0], vy + change[1], wz + change[2]

    def drive_along(self, velocity: Point, heading: float, turn_gain: float) -> Twist:
        """Return the twist that takes the base's centre along a velocity that a planner chose.

        A base that has to turn for that may do so at `turn_gain` times its error of heading.
        """
        return self.twist_for(velocity, heading)

    def manoeuvre(self, period: float, tolerance: float) -> Manoeuvre | None:
        """Return what takes over where this base cannot follow a velocity, if there are such."""
        return None


def scaled_down(twist: Twist, linear: float, angular: float, wheel_arm: float = 0.0) -> Twist:
    """Return the twist within a linear and an angular limit.

    All parts shrink by one factor, so the controlled point keeps its direction. The linear limit
    holds for a wheel that is `wheel_arm` metres from the centre.
    """
    speed = math.hypot(twist[0], twist[1]) + wheel_arm * abs(twist[2])
    excess = max(1.0, speed / linear, abs(twist[2]) / angular)
    return twist[0] / excess, twist[1] / excess, twist[2] / excess
