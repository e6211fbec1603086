"""A follower's estimate v of the leader's state: the distributed observer of the paper."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from datasync_core.arrays import Array
from datasync_core.graph import depths
from datasync_core.model.broadcast import broadcast
from datasync_core.model.fleet import Edge, Fleet

NEVER = -1  # the step or origin of something that has not been heard


def consensus_step(v: Array, pull: Array, degree: Array | float, S: Array, F: Array) -> Array:
    """v+ = S v + F (sum_j a_j (v_j - v)) / (1 + sum_j a_j), one estimate a row.

    `pull` is sum_j a_j v_j and `degree` is sum_j a_j. The leader counts as one more neighbour.
    """
    result: Array = v @ S.T + ((pull - degree * v) / (1.0 + degree)) @ F.T
    return result


def padded(F: Array, size: int) -> Array:
    """F for a broadcast that holds more than x_r. The rest is relayed, never averaged."""
    return np.pad(F, (0, size - len(F)))


def patience(fleet: Fleet) -> int:
    """The age in steps beyond which a neighbour's value is no longer used."""
    return math.ceil(fleet.network.timeout / fleet.period) + fleet.network.delay


def coast_steps(fleet: Fleet) -> float:
    """Return for how many steps a follower goes on without news of the leader."""
    return fleet.network.coast / fleet.period


def no_news(fleet: Fleet) -> str:
    """Return what a follower says once that time has passed."""
    return f"no news of the leader for {fleet.network.coast:g} s"


def first_news_due(fleet: Fleet) -> dict[str, int]:
    """Return the step by which the leader's first message can have reached each follower."""
    hops = depths(fleet)
    return {name: hops.get(name, 0) * (1 + fleet.network.delay) for name in fleet.followers}


def incoming(fleet: Fleet, name: str) -> tuple[Edge, ...]:
    """The edges into a follower. Their order numbers its links."""
    return tuple(edge for edge in fleet.edges if edge.target == name)


class LeaderObserver:
    """Holds v at `step`, and the newest value that each link has delivered, as it was sent.

    `origin` is the newest step of the leader of which any news has come, however indirectly.
    """

    def __init__(self, fleet: Fleet, F: Array, name: str) -> None:
        self.edges = edges = incoming(fleet, name)
        system = broadcast(fleet)
        self._r = r = len(system.S)
        self._S, self._F = system.S, padded(F, r)
        self._relayed = slice(0 if fleet.protocol == "relay" else len(F), r)
        self._weights = [edge.weight for edge in edges]
        self._relay = fleet.protocol == "relay"
        self._patience = patience(fleet)
        # Late values make the update's matrix depend on their ages; few patterns of ages recur.
        self._update = lru_cache(maxsize=64)(self._consensus_matrix)
        self._power = lru_cache(maxsize=32)(partial(np.linalg.matrix_power, self._S))

        self.step = 0
        self.origin = NEVER
        self._coast = coast_steps(fleet)
        self._first_due = self._news_at = first_news_due(fleet)[name]  # when `origin` last rose
        self.heard_step = array("q", [NEVER] * len(edges))
        self.heard_origin = array("q", [NEVER] * len(edges))
        self.values = array("d", [0.0] * (r * (1 + len(edges))))  # v, then each link's value
        self._values = np.frombuffer(self.values)
        self.v = self._values[:r]
        if fleet.steering is not None:
            self.v[:] = system.x0
        self._next = self.values[:r]
        self._next_view = np.frombuffer(self._next)

    @property
    def has_lost_leader(self) -> bool:
        return self.step - self._news_at > self._coast

    def hear(self, link: int, step: int, origin: int, v: array[float]) -> None:
        """Take a neighbour's value from this step or an earlier one, unless it is no news."""
        if step > self.heard_step[link]:
            self.heard_step[link] = step
            self.heard_origin[link] = origin
            start = self._r * (1 + link)
            self.values[start : start + self._r] = v

    def heard(self, link: int) -> Array:
        return self._values[self._r * (1 + link) : self._r * (2 + link)]

    def advance(self) -> None:
        """Go on to the next step with what has been heard."""
        step, limit = self.step, self._patience
        ages = tuple(
            [step - at if at >= 0 and step - at <= limit else NEVER for at in self.heard_step]
        )
        freshest = NEVER
        for link, origin in enumerate(self.heard_origin):
            if origin > self.origin and ages[link] != NEVER:
                freshest, self.origin, self._news_at = link, origin, step
        if not self._relay:
            self._update(ages).dot(self._values, self._next_view)
            self.values[: self._r] = self._next
        elif freshest == NEVER:
            self.v[:] = self._S.dot(self.v)
        if freshest != NEVER and self._relayed.start < self._r:
            news = self._power(ages[freshest] + 1).dot(self.heard(freshest))
            self.v[self._relayed] = news[self._relayed]
        self.step = step + 1

    def jump(self, step: int, origin: int, v: Array | Sequence[float], *, held_at: int) -> None:
        """Continue at `step` from a value that held at the same or an earlier step."""
        self.v[:] = self._power(step - held_at) @ v
        if origin != self.origin:  # a neighbour that has long been coasting is no news
            self._news_at = max(origin, self._first_due)
        self.step, self.origin = step, origin

    def _consensus_matrix(self, ages: tuple[int, ...]) -> Array:
        own, *heard = np.hsplit(np.eye(len(self._values)), 1 + len(ages))
        pull, degree = np.zeros_like(own), 0.0
        for value, age, weight in zip(heard, ages, self._weights, strict=True):
            if age != NEVER:
                pull += weight * value @ self._power(age).T
                degree += weight
        return np.ascontiguousarray(consensus_step(own, pull, degree, self._S, self._F).T)
