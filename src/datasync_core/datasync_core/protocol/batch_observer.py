"""Every follower's estimate at once: `LeaderObserver` and the network between them, on arrays."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from datasync_core.arrays import Array
from datasync_core.model.broadcast import broadcast
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.protocol.consensus import NEVER, consensus_step, padded, patience
from datasync_core.protocol.injected_faults import edge_key, fate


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
        # As over ROS: v = 0 would first draw a robot to the origin, however far away that is.
        has_robots = any(follower.robot for follower in fleet.followers.values())
        if has_robots or fleet.steering is not None:
            self.v[:] = system.x0
        self.received = np.zeros(E, dtype=int)
        self._origin = np.full(N, NEVER)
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
        if self._fleet.protocol == "relay":
            self.v = self._freshest(heard, origins) @ S.T
        else:
            v = consensus_step(self.v, self._weigh @ heard, degree, S, self._F)
            if len(S) > self._r:
                v[:, self._r :] = self._freshest(heard, origins) @ S[self._r :].T
            self.v = v
        self.step += 1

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
