"""What learning produces.

A follower with state x, estimate v of the leader's state and measured disturbance w runs

    wanted = K (x - Pi v) + Gamma v + Kw w + u0 + memory.K (c - memory.Pi v)
    u      = wanted, within the input limits
    e      = C x + D u - R v - offset
    c+     = memory.A c + memory.Be e + memory.Bu u + memory.Bw (u - wanted),    c(0) = 0

The first two terms are the paper's law. The memory c holds the internal model and the inputs
that are still on their way through a delay; Bw is its anti-windup gain.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from datasync_core.arrays import Array

Verdict = Literal["exact", "certified", "estimated", "refused"]


@dataclass(frozen=True, eq=False)
class Memory:
    K: Array  # m by s
    Pi: Array  # s by r
    A: Array  # s by s
    Be: Array  # s by p
    Bu: Array  # s by m
    Bw: Array  # s by m


@dataclass(frozen=True, eq=False)
class Controller:
    K: Array  # m by n
    Pi: Array  # n by r
    Gamma: Array  # m by r
    Kw: Array  # m by q
    u0: Array  # m; carries the formation offset and a constant drift
    memory: Memory | None = None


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
