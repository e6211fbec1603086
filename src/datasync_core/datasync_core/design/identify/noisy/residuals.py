"""What the long model's residuals say against it."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.arx import Arx, Window, beyond_chance, columns, whitener
from datasync_core.design.identify.model import compress
from datasync_core.design.identify.noisy.long_model import LongModel, Reach, fit_long
from datasync_core.design.identify.table import Table

_FURTHEST = 300  # the oldest input that the residuals are compared with


class Residuals:
    def __init__(self, long: LongModel) -> None:
        self._long = long
        arx, window = long.arx, long.window
        table, white = window.table, whitener(arx.noise)
        self._values, self._leverage = np.zeros_like(table.x), np.zeros(len(table))
        for rows in window.pieces():
            weights = window.weights[rows]
            Z = columns(table, rows, arx.terms) * weights
            self._values[rows] = (table.x_next[rows] * weights - Z @ arx.theta.T) @ white.T
            self._leverage[rows] = ((Z @ arx.spread.T) ** 2).sum(axis=1)

    def widening(self) -> float:
        """How much less certain the fit is because its most telling samples are the noisiest."""
        squares = (self._values**2).sum(axis=1) / np.maximum(1 - self._leverage, 0.05)
        usual = squares.sum() / len(self._long.window.rows)
        return float(np.sqrt(max(1.0, np.average(squares, weights=self._leverage) / usual)))

    def telling(self) -> float:
        """How many samples the residuals are worth: all if normal, few if they are spikes."""
        squares = (self._values**2).sum(axis=1) / np.maximum(1 - self._leverage, 0.05) ** 2
        if not squares.any():  # as when a coarse sensor reads zero after its first samples
            return float(len(self._long.window.rows))
        return float((1 + 2 / self._long.arx.n) * squares.sum() ** 2 / (squares**2).sum())

    def late_input(self) -> int | None:
        """The age of an input beyond the model's reach that predicts the residuals, if any does."""
        table, oldest = self._long.window.table, self._long.oldest
        ages = np.arange(oldest + 1, min(_FURTHEST, int(table.age.max())))
        if not len(ages):
            return None
        changes = np.diff(table.u, axis=0, prepend=table.u[:1]) * (table.age[:, None] > 0)
        products = _correlate(self._values, changes)[ages]
        spread = _correlate(self._values**2, changes**2)[ages]
        # Its own spread keeps a sum of a few large products from passing for evidence.
        evidence = (products**2 / np.maximum(spread, 1e-9 * spread.max() + 1e-300)).max(axis=(1, 2))
        best = int(np.argmax(evidence))
        return int(ages[best]) if evidence[best] > 30 + 0.01 * len(table) else None


def _correlate(later: Array, earlier: Array) -> Array:
    """For each age, the sum of later[k] earlier[k - age]'."""
    size = 1 << (len(later) + _FURTHEST).bit_length()
    left, right = np.fft.rfft(later, size, axis=0), np.fft.rfft(earlier, size, axis=0).conj()
    parts = [np.fft.irfft(left * one[:, None], size, axis=0)[:_FURTHEST] for one in right.T]
    return np.stack(parts, axis=2)


def differing_halves(long: LongModel) -> list[Arx]:
    """A model of each half of the samples, if they differ by more than chance (Chow's test)."""
    window, chosen = long.window, long.best_terms()
    if len(window.rows) < 6 * len(chosen) + 20:
        return []
    parts = np.array_split(window.rows, 2)
    halves = [Window(window.table, chosen, window.weights, rows).fit(chosen) for rows in parts]
    doubt = compress(np.vstack([half.spread for half in halves]))
    white = whitener(np.hstack([half.noise for half in halves]) / np.sqrt(2))
    difference = np.linalg.solve(doubt.T, (white @ (halves[0].theta - halves[1].theta)).T)
    return halves if (difference**2).sum() > 1.3 * beyond_chance(difference.size, 4) else []


def supported_model(
    table: Table, weights: Array, reach: Reach, given: int
) -> tuple[LongModel, Residuals] | None:
    """The long model, shortened if it misses only at the few steps of an input.

    It would otherwise learn those moments by heart.
    """
    long = fit_long(table, weights, reach, given)
    if long is None:
        return None
    residuals = Residuals(long)
    changes = np.count_nonzero(np.diff(table.u, axis=0).any(axis=1))
    telling = max(residuals.telling(), 2.0 * int(changes))
    longest = max(int(telling / 2 * long.order / len(long.arx.terms)), 3)
    if telling < 0.3 * len(long.window.rows) and longest < long.order:
        long = fit_long(table, weights, reach, given, longest) or long
        residuals = Residuals(long)
    return long, residuals
