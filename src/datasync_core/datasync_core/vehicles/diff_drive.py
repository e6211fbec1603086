"""A base with two driven sides, such as a TurtleBot or a skid-steer.

Its axle cannot move sideways, but a point ahead of the axle can move in any direction.
"""

from __future__ import annotations

import math
from typing import Literal

from datasync_core.model.geometry import STILL, Point, Twist, rotate
from datasync_core.vehicles.response import BaseResponse, Channel
from datasync_core.vehicles.vehicle import Manoeuvre, Vehicle, scaled_down

# The wheels' track is not known. These estimate half of it.
_TURNING_SHARE = 0.7  # of the wheels' speed that max_turn_rate commonly takes
_MAX_WHEEL_ARM_M = 0.15  # larger bases are commonly limited well below what their wheels can do

# Driving along a planner's velocity.
_REVERSE_BEYOND_RAD = 0.6 * math.pi  # a direction that is further round is driven backwards
_MIN_SPEED_M_S = 0.005  # a slower velocity has no direction that is worth turning to

# Reaching a place behind a base that must not reverse.
_WATCH_S = 0.5  # for which a backward command is watched before the robot turns round
_WANING_SHARE = 0.85  # a command that shrinks to this meanwhile is for a place that comes by itself
_MIN_BACKWARD_M_S = 0.02  # a weaker backward command is noise
_MIN_ERROR_M = 0.015  # no tolerance makes a loop for a smaller error worth while
_FORGET_LOOP_S = 10.0  # of driving on, after which a loop no longer counts
_HALF_TURN_RAD = 1.1 * math.pi
_LOOP_LOOKAHEADS = 1.5  # how far it drives off to make room for a loop
_LOOP_SPEED_SHARE = 0.7  # of its top speed


class DiffDrive(Vehicle):
    moves_sideways = False
    channel_names = ("speed", "turn rate")

    def twist_for(self, velocity: Point, heading: float) -> Twist:
        ahead, left = rotate(*velocity, -heading)
        return ahead, 0.0, left / self.robot.lookahead

    def channels(self, response: BaseResponse) -> tuple[Channel, Channel, Channel]:
        return response.speed, response.speed, response.turn

    def invalid_key(self) -> tuple[str, str] | None:
        if not self.robot.lookahead:
            return "lookahead", "must be above 0: the axle cannot move sideways"
        return None

    @property
    def top_speed(self) -> float:
        return min(self.robot.max_speed, self.robot.max_turn_rate * self.robot.lookahead)

    @property
    def braking_rate(self) -> float:
        robot = self.robot
        return min(super().braking_rate, robot.max_turn_acceleration / robot.max_turn_rate)

    def within_limits(self, twist: Twist, *, learned: bool = False) -> Twist:
        """A base that has learned gives up speed in a turn, so that its outer wheel can follow.

        Otherwise a base whose max_speed is that of its wheels would cut the turn, and the
        controller would be wrong about the input that acted.
        """
        robot, wheel_arm = self.robot, 0.0
        if learned:
            wheel_arm = _TURNING_SHARE * robot.max_speed / robot.max_turn_rate
        wheel_arm = min(wheel_arm, _MAX_WHEEL_ARM_M)
        return scaled_down(twist, robot.max_speed, robot.max_turn_rate, wheel_arm)

    def drive_along(self, velocity: Point, heading: float, turn_gain: float) -> Twist:
        speed = math.hypot(*velocity)
        if speed < _MIN_SPEED_M_S:
            return STILL
        error = math.remainder(math.atan2(velocity[1], velocity[0]) - heading, math.tau)
        if self.robot.reverse and abs(error) > _REVERSE_BEYOND_RAD:
            speed, error = -speed, math.remainder(error + math.pi, math.tau)
        most = self.robot.max_turn_rate
        return speed * max(0.0, math.cos(error)) ** 2, 0.0, min(max(turn_gain * error, -most), most)

    def manoeuvre(self, period: float, tolerance: float) -> Manoeuvre | None:
        return None if self.robot.reverse else TurnRound(self, period, tolerance)


class TurnRound:
    """Turns a backward command into a turn on the spot, and into a loop where that is not enough.

    A turn on the spot takes the controlled point round the axle. If a half turn has not brought
    the command ahead, the place is inside that circle, and the robot first drives clear of it.
    A place that is only just behind, within the fleet's tolerance, is not worth any of this. Each
    loop doubles that allowance for a while, or a base that always overshoots would never rest.
    """

    def __init__(self, vehicle: DiffDrive, period: float, tolerance: float) -> None:
        self._vehicle, self._period = vehicle, period
        self._least_allowance = self._allowance = max(_MIN_ERROR_M, tolerance)
        self._phase: Literal["watching", "turning", "leaving"] = "watching"
        self._since_loop = 0.0  # seconds of driving forwards
        self._watched = 0.0  # seconds
        self._first_backward = 0.0  # the backward speed that was asked for when watching began
        self._progress = 0.0  # radians while turning, and metres while leaving
        self._side = 1.0  # to the left

    def command(self, u: Point, heading: float, twist: Twist, error: float | None) -> Point:
        ahead, left = rotate(*u, -heading)
        if not ahead < 0:
            self._drive_on(twist)
            return u
        near = error is not None and error <= self._allowance
        self._advance(0.0 if near else -ahead, left, twist)
        speed = _LOOP_SPEED_SHARE * self._vehicle.top_speed
        if self._phase == "leaving":
            return rotate(speed, 0.0, heading)
        if self._phase == "turning":
            left = self._side * max(speed, self._side * left)
        return rotate(0.0, left, heading)

    def cancel(self) -> None:
        self._phase, self._watched = "watching", 0.0

    def _drive_on(self, twist: Twist) -> None:
        self.cancel()
        self._since_loop += self._period * (twist[0] > _MIN_BACKWARD_M_S)
        if self._since_loop > _FORGET_LOOP_S:
            self._allowance = self._least_allowance

    def _advance(self, backward: float, left: float, twist: Twist) -> None:
        if self._phase == "watching":
            waning = backward < max(_MIN_BACKWARD_M_S, _WANING_SHARE * self._first_backward)
            if not self._watched or waning:
                self._watched, self._first_backward = 0.0, backward
            self._watched += self._period
            if self._watched > _WATCH_S and backward >= _MIN_BACKWARD_M_S:
                self._phase, self._progress, self._side = "turning", 0.0, math.copysign(1.0, left)
        elif self._phase == "turning":
            self._progress += self._side * twist[2] * self._period
            if self._progress > _HALF_TURN_RAD:
                self._phase, self._progress = "leaving", 0.0
        else:
            self._progress += twist[0] * self._period
            if self._progress > _LOOP_LOOKAHEADS * self._vehicle.robot.lookahead:
                self._phase, self._progress = "turning", 0.0
                self._allowance, self._since_loop = 2 * self._allowance, 0.0
