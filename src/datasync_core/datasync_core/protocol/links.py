"""What lies between a neighbour's message and the observer: checks, injected faults, waiting."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence

from datasync_core.model.fleet import Edge, Fleet
from datasync_core.protocol.consensus import NEVER
from datasync_core.protocol.injected_faults import LOST, edge_key, fate
from datasync_core.protocol.observer import LeaderObserver


class Links:
    """Holds each message back until the step at which it is due."""

    def __init__(self, fleet: Fleet, edges: Sequence[Edge], observer: LeaderObserver) -> None:
        self._network = fleet.network
        self._faulty = bool(fleet.network.loss or fleet.network.delay)
        self._keys = [edge_key(fleet.seed, edge) for edge in edges]
        self._observer = observer
        self._r = len(observer.v)
        self._due: dict[int, list[tuple[int, int, int, array[float]]]] = {}
        self.newest = [NEVER] * len(edges)  # before injected faults

    def well_formed(self, step: int, origin: int, v: array[float]) -> bool:
        return len(v) == self._r and step >= 0 and origin <= step and math.isfinite(sum(v))

    def receive(self, link: int, step: int, origin: int, v: array[float]) -> int:
        """Take a well-formed message. Gives its injected delay, or `LOST`."""
        delay: int = fate(self._network, self._keys[link], step) if self._faulty else 0
        if step == self.newest[link]:
            return delay
        if step > self.newest[link]:
            self.newest[link] = step
        if delay == LOST:
            return LOST
        if step + delay <= self._observer.step:
            self._observer.hear(link, step, origin, v)
        else:
            self._due.setdefault(step + delay, []).append((link, step, origin, v))
        return delay

    def deliver(self) -> None:
        """Hand over what has become due. Call this after each step of the observer."""
        for message in self._due.pop(self._observer.step, ()):
            self._observer.hear(*message)

    def discard(self) -> None:
        """Forget what is waiting. Call this after a jump of the observer."""
        self._due.clear()
