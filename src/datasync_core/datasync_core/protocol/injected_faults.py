"""Injected loss and delay.

A message's fate depends on the seed, the edge and the step alone. So the simulator and a run of
ROS nodes lose the same messages, whatever the order in which they look.
"""

from __future__ import annotations

import hashlib
from typing import Any

from datasync_core.model.fleet import Edge, Network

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
