"""A formula as a leader that has a heading, and that can slow down."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.leaders.motion import Motion, approach
from datasync_core.model.broadcast import Layout
from datasync_core.model.fleet import Fleet

_RAMP = 1.0  # seconds from rest to full speed
_SETTLING = 0.02  # of a step that is given up at each step, to get back on to the formula's own
_STANDING = 1e-12  # metres in a step


class FormulaLeader:
    """Between two of the formula's steps it is on the line that joins them. The ramp in its state
    holds the difference, so at full pace that is zero and followers see the formula itself.
    """

    def __init__(self, fleet: Fleet, heading: float) -> None:
        self._own = own = Layout(fleet).formula
        self._S, self._R = fleet.leader.S[own, own], fleet.leader.R[:, own]
        self._period = fleet.period
        self._heading = heading
        self._pace = 1.0
        self._between = 0.0
        self.x = fleet.leader.x0[own]

    def step(self, now: float, pace: float) -> Motion:
        period, x, between = self._period, self.x, self._between
        self._pace = approach(self._pace, pace, period / _RAMP) if pace else 0.0
        stride = self._stride(x)
        if self._pace == 1:
            self._between = 1 + max(0.0, between - _SETTLING)
        else:
            self._between += self._pace
        if self._between >= 1:
            self.x, self._between = self._S @ x, self._between - 1
        next_stride = self._stride(self.x)
        ramp = between * stride
        next_ramp = self._R @ (self.x - self._S @ x) + self._between * next_stride
        turn = self._turn(
            next_stride + self._between * (self._stride(self._S @ self.x) - next_stride)
        )
        x_r = np.concatenate([x, ramp, (next_ramp - ramp) / period])
        motion = Motion(x_r, self._heading, turn / period, between)
        self._heading += turn
        return motion

    def jump(self, x: Array) -> None:
        self.x, self._between = x, 0.0
        self._heading += self._turn(self._stride(x))

    def restore(self, motion: Motion) -> None:
        self.x, self._heading = motion.x_r[self._own], motion.heading
        self._between, self._pace = min(max(motion.progress, 0.0), 1.0), 0.0

    def _stride(self, x: Array) -> Array:
        return self._R @ (self._S @ x - x)

    def _turn(self, stride: Array) -> float:
        """To the direction of travel."""
        if len(stride) != 2 or math.hypot(*stride) < _STANDING:
            return 0.0
        return math.remainder(math.atan2(stride[1], stride[0]) - self._heading, math.tau)
