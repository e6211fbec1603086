"""Long signals made small enough to draw, without hiding a spike or bridging a gap."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array

Range = tuple[float, float]

BINS = 300
HUGE = 1e150  # beyond this, sums and differences of axis limits could overflow


def bins(t: Array) -> tuple[NDArray[np.intp], Array]:
    """The first row and the middle time of at most `BINS` stretches, for a ufunc's `reduceat`."""
    starts = np.arange(min(len(t), BINS)) * len(t) // min(len(t), BINS)
    return starts, (t[starts] + t[np.append(starts[1:], len(t)) - 1]) / 2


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

    def outline(self, t: Array) -> tuple[Array, Array, Array]:
        """Time, lowest and highest value of each bin of the first `len(t)` steps."""
        starts, middles = bins(t)
        low, high = self.low[: len(t)], self.high[: len(t)]
        return middles, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def extent(signals: Iterable[Array]) -> Range | None:
    """The range of all known values, with infinities counted as `HUGE`."""
    low, high = np.inf, -np.inf
    for values in signals:
        low = np.fmin.reduce(values, axis=None, initial=low)
        high = np.fmax.reduce(values, axis=None, initial=high)
    if low > high:
        return None
    return float(np.clip(low, -HUGE, HUGE)), float(np.clip(high, -HUGE, HUGE))


def view(essential: Iterable[Array], optional: Sequence[float] = (), *, reach: float = 4) -> Range:
    """Axis limits that hold the essential values, and those optional ones that are within `reach`
    times their range: a distant limit must not flatten the signal into one line."""
    low, high = extent(essential) or (0.0, 0.0)
    reach *= _span(low, high)
    near = [value for value in optional if low - reach <= value <= high + reach]
    low, high = min([low, *near]), max([high, *near])
    margin = 0.06 * _span(low, high)
    return low - margin, high + margin


def _span(low: float, high: float) -> float:
    """The width of a range, or for a constant the width that suits its size."""
    size = max(abs(low), abs(high))
    if size < 1 / HUGE:
        return 1.0
    return high - low if high - low > 1e-4 * size else size
