"""The observers and control laws of a whole fleet at once, on arrays.

This only speeds up the simulation of large linear fleets. It knows no faults, and tests hold it
equal to `FollowerStep`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from datasync_core.arrays import Array
from datasync_core.model.broadcast import broadcast
from datasync_core.model.fleet import LEADER, Fleet, Follower, Leader
from datasync_core.model.gains import Controller
from datasync_core.protocol.control_law import fold, limits_of, paused_states, signal_sizes
from datasync_core.protocol.links import edge_key, fate
from datasync_core.protocol.observer import (
    NEVER,
    coast_steps,
    consensus_step,
    first_news_due,
    padded,
    patience,
)


class BatchObserver:
    """`v` has a row for each follower; `received` counts the deliveries on each edge."""

    def __init__(self, fleet: Fleet, F: Array) -> None:
        system = broadcast(fleet)
        size, self._r = len(system.S), len(F)
        self._fleet, self._S, self._F = fleet, system.S, padded(F, size)
        N, E = len(fleet.followers), len(fleet.edges)
        index = {name: i for i, name in enumerate([*fleet.followers, LEADER])}
        self._source = np.array([index[edge.source] for edge in fleet.edges])
        self._target = np.array([index[edge.target] for edge in fleet.edges])
        weights = [edge.weight for edge in fleet.edges]
        self._weigh = csr_array((weights, (self._target, np.arange(E))), shape=(N, E))
        self._degree = (self._weigh @ np.ones(E))[:, None]
        self._perfect = not (fleet.network.loss or fleet.network.delay)
        self._keys = np.array([edge_key(fleet.seed, edge) for edge in fleet.edges], dtype=np.uint64)

        self.step = 0
        self.v = np.zeros((N, size))
        if fleet.steering is not None:
            self.v[:] = system.x0
        self.received = np.zeros(E, dtype=int)
        self._origin = np.full(N, NEVER)
        due = first_news_due(fleet)
        self._news_at = np.array([due[name] for name in fleet.followers])
        # All values that are under way or held are kept advanced to the present step.
        self._under_way: deque[tuple[Any, Array, Any]] = deque(maxlen=fleet.network.delay + 1)
        self._heard = np.zeros((E, size))
        self._heard_step = np.full(E, NEVER)
        self._heard_origin = np.full(E, NEVER)

    def advance(self, x_r: Array) -> None:
        """Send every estimate and the leader's present state, and go on to the next step."""
        S = self._S
        sent = np.vstack([self.v, x_r]).take(self._source, axis=0)
        origins = np.append(self._origin, self.step).take(self._source)
        if self._perfect:
            self.received += 1
            heard, degree = sent, self._degree
        else:
            live = self._deliver(sent, origins)
            heard, degree = self._heard * live[:, None], (self._weigh @ live)[:, None]
            origins = np.where(live, self._heard_origin, NEVER)
        known, relayed = self._origin, None
        if self._fleet.protocol == "relay" or len(S) > self._r or not self._perfect:
            relayed = self._freshest(heard, origins) @ S.T
            self._news_at[self._origin > known] = self.step
        if relayed is not None and self._fleet.protocol == "relay":
            self.v = relayed
        else:
            self.v = consensus_step(self.v, self._weigh @ heard, degree, S, self._F)
            if relayed is not None:
                self.v[:, self._r :] = relayed[:, self._r :]
        self.step += 1

    @property
    def anyone_has_lost_leader(self) -> bool:
        return not self._perfect and self.step - self._news_at.min() > coast_steps(self._fleet)

    def _deliver(self, sent: Array, origins: Any) -> Any:
        """Pass one step's messages through the network; which edges have a usable value?"""
        S = self._S
        self._heard = self._heard @ S.T
        for _, values, _ in self._under_way:
            values[:] = values @ S.T
        delays = fate(self._fleet.network, self._keys, self.step)
        self._under_way.appendleft((delays, sent, origins))
        for age, (delays, values, origins) in enumerate(self._under_way):
            arrives = delays == age
            self.received += arrives
            news = arrives & (self._heard_step < self.step - age)
            self._heard[news] = values[news]
            self._heard_step[news] = self.step - age
            self._heard_origin[news] = origins[news]
        return self._heard_step >= max(0, self.step - patience(self._fleet))

    def _freshest(self, heard: Array, origins: Any) -> Array:
        best = self._origin.copy()
        np.maximum.at(best, self._target, origins)
        news = (origins == best[self._target]) & (origins > self._origin[self._target])
        edges = np.flatnonzero(news)
        followers, first = np.unique(self._target[edges], return_index=True)
        v = self.v.copy()
        v[followers] = heard[edges[first]]
        self._origin = best
        return v


class BatchLaw:
    """Block-diagonal control laws. Each signal holds the values of all followers, end to end.

    Write `x`, `w` and `v` in place, call `command`, and then `remember` what was applied.
    """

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


def idle_controller(follower: Follower, r: int, m: int, q: int) -> Controller:
    """The controller that always commands zero."""
    n = follower.n
    return Controller(
        np.zeros((m, n)), np.zeros((n, r)), np.zeros((m, r)), np.zeros((m, q)), np.zeros(m)
    )


def _side_by_side(blocks: Sequence[Array], sizes: Array, bounds: Array) -> Any:
    """The block diagonal matrix, with its columns regrouped from by follower to by signal."""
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
