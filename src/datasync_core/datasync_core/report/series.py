"""Long signals made small enough to draw, without hiding a spike or bridging a gap."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from datasync_core.arrays import Array

Range = tuple[float, float]

BINS = 300
HUGE = 1e150  # beyond this, sums and differences of axis limits could overflow


def extremes(t: Array, values: Array) -> tuple[Array, Array, Array]:
    """Time, lowest and highest value of each of at most `BINS` stretches; NaN if one is empty."""
    if len(t) <= BINS:
        return t, values, values
    starts = np.arange(BINS) * len(t) // BINS
    middles = (t[starts] + t[np.append(starts[1:], len(t)) - 1]) / 2
    return middles, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def thin(t: Array, values: Array) -> tuple[Array, Array]:
    """The ends, and the lowest and highest sample of each stretch, in their order in time."""
    if len(t) <= 2 * BINS:
        return t, values
    width = -(-len(t) // BINS)
    rows = np.pad(values, (0, -len(t) % width), mode="edge").reshape(-1, width)
    missing = np.isnan(rows)
    lowest = np.where(missing, np.inf, rows).argmin(axis=1)
    highest = np.where(missing, -np.inf, rows).argmax(axis=1)
    starts = np.arange(len(rows)) * width
    kept = np.concatenate([[0, len(t) - 1], starts + lowest, starts + highest])
    kept = np.unique(np.minimum(kept, len(t) - 1))
    return t[kept], values[kept]


class Band:
    """The lowest and highest value at each step, over signals that come one at a time."""

    def __init__(self, steps: int) -> None:
        self.low = np.full(steps, np.nan)
        self.high = np.full(steps, np.nan)
        self.members = 0

    def add(self, values: Array) -> None:
        np.fmin(self.low, values, out=self.low)
        np.fmax(self.high, values, out=self.high)
        self.members += 1


def extent(signals: Iterable[Array]) -> Range | None:
    """The range of all known values, with infinities counted as `HUGE`."""
    low, high = np.inf, -np.inf
    for values in signals:
        low = np.fmin.reduce(values, axis=None, initial=low)
        high = np.fmax.reduce(values, axis=None, initial=high)
    if low > high:
        return None
    return float(np.clip(low, -HUGE, HUGE)), float(np.clip(high, -HUGE, HUGE))


def view(essential: Iterable[Array], optional: Iterable[Array] = ()) -> Range:
    """Axis limits that hold the essential signals, and as much of the others as leaves those
    readable. A follower that runs away must not flatten the rest into one line."""
    core, wider = extent(essential), extent(optional)
    low, high = core or (0.0, 0.0)
    reach = 2 * _span(low, high)
    if wider is not None:
        low, high = (
            max(min(low, wider[0]), low - reach),
            min(max(high, wider[1]), high + reach),
        )
    margin = 0.06 * _span(low, high)
    return low - margin, high + margin


def _span(low: float, high: float) -> float:
    """The width of a range, or for a constant the width that suits its size."""
    size = max(abs(low), abs(high))
    if size < 1 / HUGE:
        return 1.0
    return high - low if high - low > 1e-4 * size else size
