"""Whether values were rounded, told from their digits where no spare sample can show it."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array

_FLOAT32 = 2.0**-23
_TEXTBOOK = 10  # an example with numbers up to this size is made by hand


def rounding_grid(states: Array, others: Array, fit: Array, scale: Array) -> Array:
    """The step to which each state seems to be rounded, as a share of its `scale`, or 0.

    `others` are the inputs and disturbances, and `fit` the plant, all in the user's units.
    """
    grid = _decimals(states, scale)
    if grid.any():
        return grid
    by_hand = _short(fit) or (_short(others) and np.abs(states).max() <= _TEXTBOOK)
    for index, values in enumerate(states.T):
        counted = 0.0 if by_hand else _common_step(values) / scale[index]
        grid[index] = max(counted, _FLOAT32 * _single(values))
    return grid


def _decimals(values: Array, scale: Array) -> Array:
    """Rounded values nearly all use their last digit. Exact ones gain digits step by step."""
    values = values[values != 0]
    if not values.size or (values == np.rint(values)).all():
        return 0 * scale
    decimals = _last_digit(values)
    if decimals:
        return np.asarray(10.0**-decimals / scale)
    mantissas = values / 10.0 ** np.floor(np.log10(np.abs(values)))
    digits = _last_digit(mantissas)
    return np.full(len(scale), 10.0**-digits if digits else 0.0)


def _last_digit(values: Array) -> int:
    """The decimal place, from the second on, at which most values end and all have ended; or 0."""
    for place in range(11):
        units = values * 10.0**place
        if np.abs(units).max() < 1e11 and np.abs(units - np.rint(units)).max() < 1e-4:
            return place if place >= 2 and np.mean(np.rint(units) % 10 != 0) > 0.6 else 0
    return 0


def _short(values: Array) -> bool:
    """Whether all have two decimals at most, or are eighths."""
    units = 200 * values
    return bool(np.abs(units - np.rint(units)).max(initial=0.0) < 1e-7)


def _single(values: Array) -> bool:
    """Whether all are float32 values, written in full or with the fewest digits."""
    single = values.astype(np.float32)
    shortest = np.array([float(str(value)) for value in single])
    return bool((single == values).all() or (shortest == values).all())


def _common_step(values: Array) -> float:
    """The size of one count, if the values are whole numbers of counts; or 0."""
    if (values == np.rint(values)).all():
        return float(max(np.gcd.reduce(np.clip(values, -1e15, 1e15).astype(np.int64)), 1))
    sizes = np.unique(np.abs(values[values != 0]))
    if len(sizes) < 2:
        return 0.0
    ratios = sizes / sizes[0]
    counts = np.arange(1, 1 + min(2e5 / ratios[-1], 1e5))[:, None] * ratios[1:5]
    whole = (np.abs(counts - np.rint(counts)) < 1e-14 * counts).all(axis=1)
    return float(sizes[0] / (1 + np.argmax(whole))) if whole.any() else 0.0
