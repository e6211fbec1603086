"""Reaching a place behind a differential drive that must not reverse."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Twist, rotate

_PATIENCE = 0.5  # seconds for which a backward command is watched before the robot turns round
_WANING = 0.85  # one that shrinks to this share meanwhile is for a place that is coming by itself
_FAINT = 0.02  # m/s; a weaker backward command is noise
_NEAR = 0.015  # metres; no tolerance makes a loop for less worth while
_FORGOTTEN = 10.0  # seconds of driving on after which a loop no longer counts
_HALF_TURN = 1.1 * math.pi
_ROOM = 1.5  # lookaheads


class ForwardOnly:
    """Turns a backward command into a turn on the spot, and into a loop where that is not enough.

    A turn on the spot takes the controlled point round the axle. If a half turn has not brought
    the command ahead, the place is inside that circle, and the robot first drives clear of it.
    A place that is only just behind, within the fleet's tolerance, is not worth any of this. Each
    loop doubles that allowance for a while, or a base that always overshoots would never rest.
    """

    def __init__(self, robot: Robot, period: float, tolerance: float) -> None:
        self._robot, self._period = robot, period
        self._least = self._allowance = max(_NEAR, tolerance)
        self._driven = 0.0  # seconds since the last loop
        self._phase: Literal["watching", "turning", "leaving"] = "watching"
        self._watched = self._first = self._done = 0.0
        self._side = 1.0

    def command(self, u: Array, heading: float, twist: Twist, error: float | None) -> Array:
        """u, or what to do in its place.

        `twist` is the last that went to the base, and `error` the distance to its place, if any.
        """
        ahead, left = rotate(u[0], u[1], -heading)
        if not ahead < 0:
            self._drive_on(twist)
            return u
        near = error is not None and error <= self._allowance
        self._advance(0.0 if near else -ahead, left, twist)
        robot = self._robot
        brisk = 0.7 * min(robot.max_speed, robot.max_turn_rate * robot.lookahead)
        if self._phase == "leaving":
            return np.array(rotate(brisk, 0.0, heading))
        if self._phase == "turning":
            left = self._side * max(brisk, self._side * left)
        return np.array(rotate(0.0, left, heading))

    def halt(self) -> None:
        self._phase, self._watched = "watching", 0.0

    def _drive_on(self, twist: Twist) -> None:
        self.halt()
        self._driven += self._period * (twist[0] > _FAINT)
        if self._driven > _FORGOTTEN:
            self._allowance = self._least

    def _advance(self, backward: float, left: float, twist: Twist) -> None:
        if self._phase == "watching":
            if not self._watched or backward < max(_FAINT, _WANING * self._first):
                self._watched, self._first = 0.0, backward
            self._watched += self._period
            if self._watched > _PATIENCE and backward >= _FAINT:
                self._phase, self._done, self._side = "turning", 0.0, math.copysign(1.0, left)
        elif self._phase == "turning":
            self._done += self._side * twist[2] * self._period
            if self._done > _HALF_TURN:
                self._phase, self._done = "leaving", 0.0
        else:
            self._done += twist[0] * self._period
            if self._done > _ROOM * self._robot.lookahead:
                self._phase, self._done = "turning", 0.0
                self._allowance, self._driven = 2 * self._allowance, 0.0
