"""One recorded quantity, at the times at which it happened to be recorded."""

from __future__ import annotations

from dataclasses import dataclass

from datasync_core.arrays import Array


@dataclass(frozen=True, eq=False)
class Signal:
    """`values[k]` was seen at `t[k]`. The signals of one recording share their origin of time."""

    name: str
    t: Array  # seconds, never decreasing
    values: Array  # one number for each time; NaN where there is none
