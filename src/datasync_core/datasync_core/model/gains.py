"""What learning produces.

A follower with state x, estimate v of the leader's state and measured disturbance w runs

    wanted = K (x - Pi v) + Gamma v + Kw w + u0 + memory.K (c - memory.Pi v)
    u      = wanted, within the input limits
    e      = C x + D u - R v - offset
    c+     = memory.A c + memory.Be e + memory.Bu u + memory.Bw (u - wanted) + memory.Bz z
    c(0)   = memory.start (z, the input that acted last),    with z = (x, w, v, 1)

The first two terms are the paper's law. The memory c holds the observer, the inputs that are
still on their way through a delay, the internal model and the reference filter; Bw is its
anti-windup gain. Where v departs from S v, c moves by what that would have added to c(0).
A state with an entry above 0 in `memory.pauses` stands still while |u - wanted| exceeds that entry.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from datasync_core.arrays import Array

Verdict = Literal["exact", "certified", "estimated", "refused"]
StateSpace = tuple[Array, Array, Array, Array]  # A, B, C, D

# What reading `Design.details` may raise: they come from files and topics, unchecked.
MALFORMED = (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError)


@dataclass(frozen=True, eq=False)
class Memory:
    K: Array  # m by s
    Pi: Array  # s by r
    A: Array  # s by s
    Be: Array  # s by p
    Bu: Array  # s by m
    Bw: Array  # s by m
    # Format 2 has both of these. In format 1 they are zero.
    Bz: Array | None = None  # s by n + q + r + 1
    start: Array | None = None  # s by n + q + r + 1 + m
    pauses: Array | None = None  # 1 by s; optional in format 2

    def __post_init__(self) -> None:
        if (self.Bz is None) != (self.start is None):
            raise ValueError("a memory needs both Bz and start, or neither")
        if self.start is None and self.pauses is not None:
            raise ValueError("a memory with pauses needs Bz and start")

    def matrices(self) -> dict[str, Array]:
        """Those that its format stores, in their order."""
        return {name: matrix for name, matrix in vars(self).items() if matrix is not None}


def memory_shapes(s: int, n: int, m: int, p: int, q: int, r: int) -> dict[str, tuple[int, int]]:
    """Of the matrices of a memory with s states. Format 1 has the first six."""
    z = n + q + r + 1
    shapes = {"K": (m, s), "Pi": (s, r), "A": (s, s), "Be": (s, p), "Bu": (s, m), "Bw": (s, m)}
    return shapes | {"Bz": (s, z), "start": (s, z + m), "pauses": (1, s)}


@dataclass(frozen=True, eq=False)
class Controller:
    K: Array  # m by n
    Pi: Array  # n by r
    Gamma: Array  # m by r
    Kw: Array  # m by q
    u0: Array  # m; carries the formation offset and a constant drift
    memory: Memory | None = None

    @property
    def version(self) -> int:
        """The oldest format that can hold it."""
        return 1 if self.memory is None or self.memory.start is None else 2

    def feedback(self, C: Array, D: Array | None = None) -> StateSpace:
        """The controller from x to u, without saturation: the part that decides stability."""
        (m, n), memory = self.K.shape, self.memory
        if memory is None:
            return np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0)), self.K
        by_u = memory.Bu if D is None else memory.Bu + memory.Be @ D
        by_x = memory.Be @ C if memory.Bz is None else memory.Be @ C + memory.Bz[:, :n]
        return memory.A + by_u @ memory.K, by_x + by_u @ self.K, memory.K, self.K


@dataclass(frozen=True, eq=False)
class Design:
    """One follower's verdict. `controller` is None exactly when the verdict is `refused`."""

    verdict: Verdict
    reason: str
    controller: Controller | None = None
    advice: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # plain JSON: fit, certificate...


@dataclass(frozen=True, eq=False)
class Gains:
    """A fleet's gains, as a gains file holds them."""

    F: Array
    followers: Mapping[str, Design]
    made_for: Mapping[str, Any]  # plain JSON: the leader, outputs and period
