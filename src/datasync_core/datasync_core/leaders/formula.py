"""A formula as a leader that has a heading, and that can slow down."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.leaders.motion import Motion, approach
from datasync_core.model.broadcast import Layout
from datasync_core.model.fleet import Fleet

_RAMP = 1.0  # seconds from rest to full speed
_CATCH_UP = 0.02  # fraction of a step dropped at each step, to return to the formula's own steps
_STANDING = 1e-12  # metres in a step, below which it has no direction of travel


class FormulaLeader:
    """Runs x+ = S x at a variable speed, by interpolating between the formula's steps.

    The ramp at the end of its state holds the interpolated part. At full speed that is zero, and
    followers see the formula itself.
    """

    def __init__(self, fleet: Fleet, heading: float) -> None:
        self._states = states = Layout(fleet).formula
        self._S, self._R = fleet.leader.S[states, states], fleet.leader.R[:, states]
        self._period = fleet.period
        self._heading = heading
        self._speed_factor = 1.0
        self._fraction = 0.0
        self.x = fleet.leader.x0[states]

    def step(self, now: float, speed_factor: float) -> Motion:
        period, x, fraction = self._period, self.x, self._fraction
        self._speed_factor = (
            approach(self._speed_factor, speed_factor, period / _RAMP) if speed_factor else 0.0
        )
        stride = self._stride(x)
        if self._speed_factor == 1:
            self._fraction = 1 + max(0.0, fraction - _CATCH_UP)
        else:
            self._fraction += self._speed_factor
        if self._fraction >= 1:
            self.x, self._fraction = self._S @ x, self._fraction - 1
        next_stride = self._stride(self.x)
        ramp = fraction * stride
        next_ramp = self._R @ (self.x - self._S @ x) + self._fraction * next_stride
        turn = self._turn(
            next_stride + self._fraction * (self._stride(self._S @ self.x) - next_stride)
        )
        x_r = np.concatenate([x, ramp, (next_ramp - ramp) / period])
        motion = Motion(x_r, self._heading, turn / period, fraction)
        self._heading += turn
        return motion

    def jump(self, x: Array) -> None:
        self.x, self._fraction = x, 0.0
        self._heading += self._turn(self._stride(x))

    def restore(self, motion: Motion) -> None:
        self.x, self._heading = motion.x_r[self._states], motion.heading
        self._fraction, self._speed_factor = min(max(motion.progress, 0.0), 1.0), 0.0

    def _stride(self, x: Array) -> Array:
        """Return how far the output moves in the formula's step from x."""
        return self._R @ (self._S @ x - x)

    def _turn(self, stride: Array) -> float:
        """Return the radians from the present heading to the direction of `stride`."""
        if len(stride) != 2 or math.hypot(*stride) < _STANDING:
            return 0.0
        return math.remainder(math.atan2(stride[1], stride[0]) - self._heading, math.tau)
