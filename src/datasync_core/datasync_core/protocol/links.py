"""What lies between a neighbour's message and the observer: checks, injected faults, and waiting.

The loss or delay that is injected into a message depends on the seed, the edge and the step alone.
So the simulator and a run of ROS nodes lose the same messages, in whatever order they look.
"""

from __future__ import annotations

import hashlib
import math
from array import array
from typing import Any

from datasync_core.model.fleet import Edge, Fleet, Network
from datasync_core.protocol.observer import NEVER, LeaderObserver

LOST = -1
_MASK = 2**64 - 1


def edge_key(seed: int, edge: Edge) -> int:
    digest = hashlib.blake2b(f"{seed} {edge.source} {edge.target}".encode(), digest_size=8)
    return int.from_bytes(digest.digest(), "little")


def fate(network: Network, key: Any, step: int) -> Any:
    """The message's delay in steps, or `LOST`. `key` is an int, or a uint64 array of them."""
    # The SplitMix64 generator, whose n-th output needs none of the earlier ones.
    z = (key + (step * 0x9E3779B97F4A7C15 & _MASK)) & _MASK
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 & _MASK
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB & _MASK
    z = z ^ (z >> 31)
    arrives = (z >> 32) >= network.loss * 2**32
    delay = (z & 0xFFFFFFFF) % (network.delay + 1)
    if not isinstance(delay, int):
        delay = delay.astype("int64")
    return arrives * (delay + 1) + LOST


class Links:
    """Holds each message back until the step at which it is due."""

    def __init__(self, fleet: Fleet, observer: LeaderObserver) -> None:
        self._network = fleet.network
        self._faulty = bool(fleet.network.loss or fleet.network.delay)
        self._keys = [edge_key(fleet.seed, edge) for edge in observer.edges]
        self._observer = observer
        self._r = len(observer.v)
        self._due: dict[int, list[tuple[int, int, int, array[float]]]] = {}
        self.newest = [NEVER] * len(observer.edges)  # before injected faults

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
