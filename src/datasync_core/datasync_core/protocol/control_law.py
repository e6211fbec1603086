"""The control law of `datasync_core.model.gains`, folded into matrices.

With the signals stacked as z = (x, w, v, memory, 1, applied), the command, the output and the next
memory are each one matrix times z.
"""

from __future__ import annotations

import math
from array import array
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Controller, StateSpace


def paused_states(controller: Controller) -> dict[int, float]:
    """The states that can pause, each with the |u - wanted| beyond which it does."""
    memory = controller.memory
    if memory is None or memory.pauses is None:
        return {}
    return {state: limit for state, limit in enumerate(memory.pauses[0].tolist()) if limit > 0}


def signal_sizes(controller: Controller) -> tuple[int, ...]:
    m, n = controller.K.shape
    s = 0 if controller.memory is None else len(controller.memory.A)
    return n, controller.Kw.shape[1], controller.Pi.shape[1], s, 1, m


def limits_of(follower: Follower, m: int) -> Array:
    lower, upper = follower.input_limits or (-np.inf, np.inf)
    return np.array([np.broadcast_to(lower, m), np.broadcast_to(upper, m)])


class Folded(NamedTuple):
    """The matrices that take z to each quantity."""

    wanted: Array
    y: Array
    e: Array
    next: Array  # the memory, one step on
    start: Array  # the memory of a first step


def fold(follower: Follower, controller: Controller, leader: Leader) -> Folded:
    """The law itself, applied to rows of the identity.

    What is kept in z is c less the share that v and the constant have in its start. So any
    surprise in v moves c as it should, with nothing to detect, and the law stays linear.
    """
    sizes = signal_sizes(controller)
    identity = np.eye(sum(sizes))
    ends = np.cumsum(sizes).tolist()
    x, w, v, kept, one, u = (
        identity[end - size : end] for size, end in zip(sizes, ends, strict=True)
    )

    wanted = controller.K @ (x - controller.Pi @ v) + controller.Gamma @ v
    wanted += controller.Kw @ w + controller.u0[:, None] * one
    y = follower.C @ x if follower.D is None else follower.C @ x + follower.D @ u
    e = y - leader.R @ v - follower.offset[:, None] * one
    memory = controller.memory
    if memory is None:
        return Folded(wanted, y, e, kept, kept)

    c, drive, start = kept, 0 * kept, 0 * kept
    if memory.Bz is not None and memory.start is not None:
        c = kept + memory.start @ np.vstack([0 * x, 0 * w, v, one, 0 * u])
        drive = memory.Bz @ np.vstack([x, w, v, one])
        drive -= memory.start @ np.vstack([0 * x, 0 * w, leader.S @ v, one, 0 * u])
        start = memory.start @ np.vstack([x, w, 0 * v, 0 * one, u])
    wanted += memory.K @ (c - memory.Pi @ v)
    following = memory.A @ c + memory.Be @ e + memory.Bu @ u + memory.Bw @ (u - wanted)
    return Folded(wanted, y, e, following + drive, start)


def dynamics(follower: Follower, controller: Controller, leader: Leader) -> StateSpace:
    """Return the law as a linear system from (x, w, v, 1) to u, while nothing saturates."""
    law = fold(follower, controller, leader)
    n, q, r, s, _, m = signal_sizes(controller)
    memory = np.arange(n + q + r, n + q + r + s)
    signals = np.r_[: n + q + r, n + q + r + s]
    following = law.next + law.next[:, -m:] @ law.wanted
    return (
        following[:, memory],
        following[:, signals],
        law.wanted[:, memory],
        law.wanted[:, signals],
    )


Signal: TypeAlias = "array[float]"


class ControlLaw:
    """One follower's control law over time.

    It works on the `array`s that ROS messages hold. At this size numpy's overhead for a call is all
    of its cost, so numpy is called for the matrix products alone. The memory advances only when the
    next state tells which input really acted.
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
        self._next, self._start = law.next, law.start
        self._readout = np.vstack([law.wanted, law.y, law.e])
        self._has_feedthrough = follower.D is not None
        self._values: list[float] = []  # the last product of `_readout`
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
        values = self._values
        if self._has_feedthrough:
            self._z[self._u] = u
            values = self._readout.dot(self._view).tolist()
        return values[self.m : -self._p], max(map(abs, values[-self._p :]))

    def _paused(self, applied: Signal) -> list[tuple[int, float]]:
        """The states that must keep their values after this input, with those values."""
        excess = math.dist(applied, self._unlimited)
        return [(state, self._z[state]) for state, limit in self._pauses.items() if excess > limit]

    def _input(self) -> list[float]:
        self._values = self._readout.dot(self._view).tolist()
        u: list[float] = self._values[: self.m]
        self._unlimited = u
        if self._limits:  # with u first, so that NaN stays NaN
            return list(map(min, map(max, u, self._limits[0]), self._limits[1]))
        return u
