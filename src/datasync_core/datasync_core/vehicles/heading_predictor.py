"""What makes a differential drive answer alike in every direction, once it knows itself."""

from __future__ import annotations

import math

from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Point, rotate
from datasync_core.vehicles.response import BaseResponse

_TRUST = 1.5  # seconds over which a turn that was expected, and not seen, is given up
_MOST_OVERDUE = 0.1  # radians


class HeadingPredictor:
    """Steers by the heading that the base will have when the command acts, and evens out gains.

    A twist worked out for the measured heading acts when the base has turned further. At speed
    that swings the robot from side to side, and the more so the later it answers. So this is a
    Smith predictor for the heading: it adds the turn that is `pending` by the learned response,
    and for a while also what is `overdue`, in case the base answers later than it did.

    Without a response nothing is changed, so that an experiment sees the bare base.
    """

    def __init__(self, robot: Robot, response: BaseResponse | None, period: float) -> None:
        self.keep = self.stride = self.patience = 0.0
        self.boost = 1.0  # of the turn rate
        if response is not None and robot.lookahead:
            wait = response.turn.reaction + period / 2  # a command is held for a period
            self.keep = wait / (wait + period)  # share of a pending turn that outlasts a step
            self.stride = response.turn.gain * period  # angle for each unit of turn rate
            self.patience = math.exp(-period / _TRUST)
            self.boost = response.speed.gain / response.turn.gain
        self._pending = self._overdue = 0.0
        self._expected: float | None = None  # the next heading

    def to_base(self, u: Point, heading: float) -> Point:
        """Return the point's velocity that the twist should have, for the control law's input."""
        if not self.stride:
            return u
        if self._expected is not None:
            overdue = self.patience * math.remainder(self._expected - heading, math.tau)
            self._overdue = max(-_MOST_OVERDUE, min(_MOST_OVERDUE, overdue))
        ahead, left = rotate(u[0], u[1], -heading - self._pending - self._overdue)
        return rotate(ahead, left * self.boost, heading)

    def sent(self, velocity: Point, turn_rate: float, heading: float) -> Point:
        """Note what went to the base, and return it as the control law's input."""
        if not self.stride:
            return velocity
        ahead, left = rotate(velocity[0], velocity[1], -heading)
        applied = rotate(ahead, left / self.boost, heading + self._pending + self._overdue)
        to_come = self._pending + self.stride * turn_rate
        self._pending = self.keep * to_come
        self._expected = heading + self._overdue + to_come - self._pending
        return applied

    def halt(self) -> None:
        self._pending = self._overdue = 0.0
        self._expected = None
