"""One follower's control law over time."""

from __future__ import annotations

import math
from array import array
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Controller
from datasync_core.protocol.control_law import fold, limits_of, paused_states, signal_sizes

Signal: TypeAlias = "array[float]"


class ControlLaw:
    """Works on the `array`s that ROS messages hold. At this size numpy's overhead for a call is
    all of its cost, so it is called for the matrix products alone.

    The memory advances only when the next state tells which input really acted.
    """

    def __init__(self, follower: Follower, controller: Controller, leader: Leader) -> None:
        self.m, self.q = controller.Kw.shape
        self._p = len(leader.R)
        ends = list(accumulate(signal_sizes(controller), initial=0))
        self._x, self._w, self._v, self._c, one, self._u = (slice(*s) for s in pairwise(ends))
        self._z = array("d", [0.0] * ends[-1])
        self._z[one.start] = 1.0
        self._view = np.frombuffer(self._z)
        law = fold(follower, controller, leader)
        self._wanted, self._next, self._start = law.wanted, law.next, law.start
        self._outputs = np.vstack([law.y, law.e])
        self._pauses = {self._c.start + i: limit for i, limit in paused_states(controller).items()}
        self._unlimited = [0.0] * self.m  # the last command, before the input limits
        self._limits = follower.input_limits and limits_of(follower, self.m).tolist()

    @property
    def memory(self) -> Signal:
        return self._z[self._c]

    def command(self, x: Signal, w: Signal, v: Signal, applied: Signal, since: int) -> list[float]:
        """u, `since` steps after the command before; 0 starts afresh.

        Sizes must be right, but a fresh start takes an empty `applied` for zero.
        """
        z = self._z
        if since and len(self._next):
            z[self._u] = applied
            paused = self._paused(applied) if self._pauses else ()
            for _ in range(since):
                self._view[self._c] = self._next.dot(self._view)
                for state, value in paused:
                    z[state] = value
        z[self._x], z[self._v] = x, v
        if self.q:  # an array takes an empty assignment for a change of size
            z[self._w] = w
        if not since:
            self._view[self._c] = 0.0  # the last run may have left it not finite
            self._view[self._u] = applied or 0.0
            self._view[self._c] = self._start.dot(self._view)
        return self._input()

    def resume(self, memory: Signal) -> list[float]:
        """The last command again, had the memory been this."""
        self._view[self._c] = memory
        return self._input()

    def output(self, u: Signal) -> tuple[list[float], float]:
        """y under the last command, and the largest entry of |y - R v - offset|."""
        self._z[self._u] = u
        values = self._outputs.dot(self._view).tolist()
        return values[: self._p], max(map(abs, values[self._p :]))

    def _paused(self, applied: Signal) -> list[tuple[int, float]]:
        """The states that must keep their values after this input, with those values."""
        excess = math.dist(applied, self._unlimited)
        return [(state, self._z[state]) for state, limit in self._pauses.items() if excess > limit]

    def _input(self) -> list[float]:
        u: list[float] = self._wanted.dot(self._view).tolist()
        self._unlimited = u
        if self._limits:  # with u first, so that NaN stays NaN
            return list(map(min, map(max, u, self._limits[0]), self._limits[1]))
        return u
