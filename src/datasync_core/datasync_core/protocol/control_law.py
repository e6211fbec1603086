"""The control law of `datasync_core.model.gains`, folded into matrices.

With the signals stacked as z = (x, w, v, memory, 1, applied), a step is three products: the
command, the output and the next memory. `ControlLaw` runs them for one follower. `BatchLaw` runs a
fleet's, which are block diagonal and sparse, and each signal holds all followers' values in a row.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Controller, StateSpace


class BatchLaw:
    """Write `x`, `w` and `v` in place, call `command`, and later `remember` what was applied."""

    def __init__(self, members: Sequence[tuple[Follower, Controller]], leader: Leader) -> None:
        sizes = np.array([signal_sizes(controller) for _, controller in members])
        bounds = np.concatenate([[0], np.cumsum(sizes.sum(axis=0))])
        self._z = np.zeros(bounds[-1])
        self.x, self.w, self.v, self.memory, one, self._applied = np.split(self._z, bounds[1:-1])
        one[:] = 1.0

        folded = [fold(follower, controller, leader) for follower, controller in members]
        commands, outputs, _, memories, starts = zip(*folded, strict=True)
        self._command, self._output, self._memory = (
            _side_by_side(blocks, sizes, bounds) for blocks in (commands, outputs, memories)
        )
        self._has_memory = self.memory.size > 0
        self._start = _side_by_side(starts, sizes, bounds) if self._has_memory else None
        pauses = [paused_states(controller) for _, controller in members]
        self._pauses = _Pauses(pauses, sizes) if any(pauses) else None
        self._limits = None
        if any(follower.input_limits is not None for follower, _ in members):
            self._limits = np.hstack([limits_of(f, len(c.K)) for f, c in members])

    def command(self) -> Array:
        """u for the present signals, within the input limits."""
        if self._start is not None:
            self.memory[:], self._start = self._start.dot(self._z), None
        u: Array = self._command.dot(self._z)
        if self._limits is not None:
            np.minimum(np.maximum(u, self._limits[0], out=u), self._limits[1], out=u)
        return u

    def output(self, u: Array) -> Array:
        """y = C x + D u."""
        self._applied[:] = u
        y: Array = self._output.dot(self._z)
        return y

    def remember(self, applied: Array | Sequence[float]) -> None:
        """Advance the memory. `x`, `w` and `v` must still be those of the last `command`."""
        if self._has_memory:
            self._applied[:] = applied
            following = self._memory.dot(self._z)
            if self._pauses is not None:
                paused = self._pauses.states(self._applied - self._command.dot(self._z))
                following[paused] = self.memory[paused]
            self.memory[:] = following


class _Pauses:
    """Which states of a fleet's memory stand still, given each input's distance from `wanted`."""

    def __init__(self, pauses: Sequence[dict[int, float]], sizes: Array) -> None:
        firsts = (np.cumsum(sizes, axis=0) - sizes).astype(int)
        self._first_inputs = firsts[:, -1]
        self._owners = np.repeat(np.arange(len(pauses)), [len(each) for each in pauses])
        self._states = firsts[self._owners, 3] + [state for each in pauses for state in each]
        self._limits = np.array([limit for each in pauses for limit in each.values()])

    def states(self, excess: Array) -> Any:
        sizes = np.sqrt(np.add.reduceat(excess**2, self._first_inputs))
        return self._states[sizes[self._owners] > self._limits]


def paused_states(controller: Controller) -> dict[int, float]:
    """The states that can pause, each with the |u - wanted| beyond which it does."""
    memory = controller.memory
    if memory is None or memory.pauses is None:
        return {}
    return {state: limit for state, limit in enumerate(memory.pauses[0].tolist()) if limit > 0}


def idle_controller(follower: Follower, r: int, m: int, q: int) -> Controller:
    """The controller that always commands zero."""
    n = follower.n
    return Controller(
        np.zeros((m, n)), np.zeros((n, r)), np.zeros((m, r)), np.zeros((m, q)), np.zeros(m)
    )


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
    """What `BatchLaw` and `ControlLaw` run while nothing saturates, from (x, w, v, 1) to u."""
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


def _side_by_side(blocks: Sequence[Array], sizes: Array, bounds: Array) -> Any:
    """The block diagonal matrix, with its columns regrouped from by follower to by signal."""
    from scipy.sparse import csr_array

    starts = (bounds[:-1] + np.cumsum(sizes, axis=0) - sizes).ravel()
    lengths = sizes.ravel().astype(int)
    place = np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)

    heights = np.array([len(block) for block in blocks])
    widths = sizes.sum(axis=1)
    row_widths = np.repeat(widths, heights)
    row_starts = np.concatenate([[0], np.cumsum(row_widths)]).astype(int)
    shift = np.repeat(np.cumsum(widths) - widths, heights) - row_starts[:-1]
    columns = place[np.arange(row_starts[-1]) + np.repeat(shift, row_widths)]
    data = np.concatenate([block.ravel() for block in blocks])
    matrix = csr_array((data, columns, row_starts), shape=(heights.sum(), bounds[-1]))
    matrix.eliminate_zeros()
    return matrix
