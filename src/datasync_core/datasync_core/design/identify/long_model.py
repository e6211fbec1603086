"""The long ARX model: so flexible that the true plant is within its uncertainty, if it is linear.

Its past measurements stand in for hidden states and filter the noise, whatever its colour. Its
past inputs cover any delay, and its constant any offset. It stays unbiased under feedback.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.models import (
    CONSTANT,
    Arx,
    CompressedRows,
    Model,
    Term,
    chi_squared_quantile,
    columns,
    compress,
    least_squares,
    past,
    per_sample,
    terms,
    whitener,
)
from datasync_core.design.identify.transitions import Lags, Transitions, sample_weights

MAX_DELAY = 50
_MAX_PAST = 100  # past measurements in all; each is a state of the loop that is judged

_MAX_INPUT_AGE = 300  # the oldest input that the residuals are compared with

# Sample sizes, in scaled units, above which noise may grow with the sample.
_KNEES = (1e6, 1e4, 1e2, 4.0)


@dataclass(frozen=True)
class InputAges:
    """At which ages, in steps, the input acts on the measurements."""

    first: int  # the age of the newest input that surely acts; 0 if none does
    last: int  # the age of the oldest that helps to predict
    searched: int  # the oldest that was tried


@dataclass(frozen=True, eq=False)
class LongModel:
    arx: Arx
    window: CompressedRows
    order: int  # how many past measurements it uses
    oldest: int  # the age of its oldest input
    needed: int  # the order that predicts best, by Akaike's criterion
    useful_inputs: int  # how many of its inputs help to predict
    delay: int
    offset: float  # chi-squared of the constant

    def best_terms(self) -> list[Term]:
        """Those of its terms that predict best."""
        inputs = range(min(self.delay + self.needed, self.oldest + 1))
        return [CONSTANT, *past(self.window.table, self.needed, inputs)]


def has_samples_for(table: Transitions, order: int, oldest: int, samples_per_term: float) -> bool:
    """Whether enough rows can look back far enough to fit an ARX model of this size."""
    rows = table.count(max(order - 1, oldest))
    count = order * (table.x.shape[1] + table.w.shape[1]) + (oldest + 1) * table.u.shape[1] + 1
    return rows >= max(samples_per_term * count, 0.45 * len(table))


def find_input_ages(table: Transitions, weights: Array, given: int) -> InputAges:
    """Return the range of ages at which the input helps to predict. `given` is the user's delay."""
    n, m = table.x.shape[1], table.u.shape[1]
    order = max(
        (p for p in range(2, 1 + min(10, 40 // n)) if has_samples_for(table, p, p, 8)), default=1
    )
    ages = range(max(MAX_DELAY + 3, given + 3), 0, -1)
    oldest = next((age for age in ages if has_samples_for(table, order, age, 3)), 0)
    if not oldest:
        return InputAges(0, 0, 0)
    window = CompressedRows(table, past(table, order, range(oldest + 1)), weights)
    known = [CONSTANT, *past(table, order, range(0))]
    spare = len(window.rows) - len(known) - (oldest + 1) * m
    # A few large residuals would be fitted by any input that is old enough, so few are offered.
    offered = [age for age in range(oldest + 1) if has_samples_for(table, order, age, 8)]
    misfits = window.misfits([known, *(terms(table, [], [age]) for age in offered)])
    last = (
        int(np.argmin(spare * misfits + chi_squared_quantile(n * m, 2) * np.arange(len(misfits))))
        - 1
    )
    return InputAges(_first_input(window, order, oldest), max(last, 0), oldest)


def fit_long(
    table: Transitions, weights: Array, input_ages: InputAges, given: int, longest: int = 80
) -> LongModel | None:
    """Fit the long model, of order `longest` at most. None if the samples are too few for it."""
    n, m, q = table.x.shape[1], table.u.shape[1], table.w.shape[1]
    delay = max(input_ages.first, given)

    def oldest(order: int) -> int:
        return max(delay + order - 1, input_ages.last + (order > 1))

    most = min(int(1.3 * len(table) ** 0.5), longest, max(_MAX_PAST // n, 2))
    orders = (
        p for p in range(most, 1, -1) if has_samples_for(table, p, oldest(p), 4 if p > 3 else 2)
    )
    order = next(orders, 1)
    if table.count(oldest(order)) < len(past(table, order, range(oldest(order) + 1))) + 4:
        return None
    window = CompressedRows(table, past(table, order, range(oldest(order) + 1)), weights)
    start = [CONSTANT, *terms(table, [], range(delay))]
    groups = [terms(table, [age], [delay + age], [age]) for age in range(order)]
    rows, each = len(window.rows), n + m + q
    misfits = rows * window.misfits([start, *groups])[1:]
    sizes = len(start) + each * np.arange(1, order + 1)
    penalties = 2 * n * sizes * rows / np.maximum(rows - sizes - n - 1, 1)  # Hurvich and Tsai
    needed = 1 + int(np.argmin(misfits + penalties))
    brief = 1 + int(np.argmin(misfits + np.log(rows) * n * sizes))

    # Under feedback a model may predict well and still be biased, so it is made far longer.
    order = min(order, max(2 * needed, 8, rows // (12 * each)))
    chosen = past(table, order, range(oldest(order) + 1))
    if table.count(oldest(order)) > 1.1 * rows:
        window = CompressedRows(table, chosen, weights)
    # A long model can mimic a constant by a pole at 1, so a brief one shows it better.
    offset = max(
        _offset_statistic(window, past(table, p, range(delay + p))) for p in (brief, order)
    )
    first = _first_input(window, order, oldest(order))
    arx = window.fit([CONSTANT, *chosen])
    return LongModel(arx, window, order, oldest(order), needed, input_ages.last + 1, first, offset)


def _first_input(window: CompressedRows, order: int, oldest: int) -> int:
    """Return the delay: add inputs from the oldest on, until the rest explain only chance."""
    table = window.table
    known = [CONSTANT, *past(table, order, range(0))]
    groups = [terms(table, [], [age]) for age in range(oldest, -1, -1)]
    spare = len(window.rows) - len(known) - sum(map(len, groups))
    price = chi_squared_quantile(table.x.shape[1] * table.u.shape[1], 2.6)
    costs = spare * window.misfits([known, *groups]) + price * np.arange(len(groups) + 1)
    used = int(np.argmin(costs))
    return oldest + 1 - used if used else 0


def _offset_statistic(window: CompressedRows, chosen: list[Term]) -> float:
    """Return the chi-squared by which a constant improves a fit of the chosen terms."""
    without, with_constant = window.misfits([chosen, [CONSTANT]])
    return float((len(window.rows) - len(chosen) - 1) * (without - with_constant))


class Residuals:
    """The long model's whitened residuals and leverages, and the tests that use them."""

    def __init__(self, long: LongModel) -> None:
        self.long = long
        arx, window = long.arx, long.window
        table, white = window.table, whitener(arx.noise)
        self._values, self._leverage = np.zeros_like(table.x), np.zeros(len(table))
        for rows in window.pieces():
            weights = window.weights[rows]
            Z = columns(table, rows, arx.terms) * weights
            self._values[rows] = (table.x_next[rows] * weights - Z @ arx.theta.T) @ white.T
            self._leverage[rows] = ((Z @ arx.spread.T) ** 2).sum(axis=1)

    def uncertainty_factor(self) -> float:
        """Return the factor on the fit's uncertainty for noisy samples of high leverage."""
        squares = (self._values**2).sum(axis=1) / np.maximum(1 - self._leverage, 0.05)
        usual = squares.sum() / len(self.long.window.rows)
        return float(np.sqrt(max(1.0, np.average(squares, weights=self._leverage) / usual)))

    def effective_samples(self) -> float:
        """Return how many samples the residuals are worth: all if normal, few if spikes."""
        squares = (self._values**2).sum(axis=1) / np.maximum(1 - self._leverage, 0.05) ** 2
        if not squares.any():  # as when a coarse sensor reads zero after its first samples
            return float(len(self.long.window.rows))
        return float((1 + 2 / self.long.arx.n) * squares.sum() ** 2 / (squares**2).sum())

    def late_input(self) -> int | None:
        """Return the age of an input older than the model's that predicts residuals, or None."""
        table, oldest = self.long.window.table, self.long.oldest
        ages = np.arange(oldest + 1, min(_MAX_INPUT_AGE, int(table.age.max())))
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
    size = 1 << (len(later) + _MAX_INPUT_AGE).bit_length()
    left, right = np.fft.rfft(later, size, axis=0), np.fft.rfft(earlier, size, axis=0).conj()
    parts = [np.fft.irfft(left * one[:, None], size, axis=0)[:_MAX_INPUT_AGE] for one in right.T]
    return np.stack(parts, axis=2)


def differing_halves(long: LongModel) -> list[Arx]:
    """A model of each half of the samples, if they differ by more than chance (Chow's test)."""
    window, chosen = long.window, long.best_terms()
    if len(window.rows) < 6 * len(chosen) + 20:
        return []
    parts = np.array_split(window.rows, 2)
    halves = [
        CompressedRows(window.table, chosen, window.weights, rows).fit(chosen) for rows in parts
    ]
    uncertainty = compress(np.vstack([half.spread for half in halves]))
    white = whitener(np.hstack([half.noise for half in halves]) / np.sqrt(2))
    difference = np.linalg.solve(uncertainty.T, (white @ (halves[0].theta - halves[1].theta)).T)
    return halves if (difference**2).sum() > 1.3 * chi_squared_quantile(difference.size, 4) else []


def supported_model(
    table: Transitions, weights: Array, input_ages: InputAges, given: int
) -> Residuals | None:
    """Return the long model's residuals, which hold that model too, or None for too few samples.

    If its residuals are a few spikes at the steps of an input it is shortened, as it would
    otherwise overfit those moments.
    """
    long = fit_long(table, weights, input_ages, given)
    if long is None:
        return None
    residuals = Residuals(long)
    changes = np.count_nonzero(np.diff(table.u, axis=0).any(axis=1))
    informative = max(residuals.effective_samples(), 2.0 * int(changes))
    longest = max(int(informative / 2 * long.order / len(long.arx.terms)), 3)
    if informative < 0.3 * len(long.window.rows) and longest < long.order:
        return Residuals(fit_long(table, weights, input_ages, given, longest) or long)
    return residuals


def noise_weights(table: Transitions) -> Array:
    """Return the likeliest weight of each row: noise may be constant, or grow with the samples."""
    if np.abs(table.x_next).max() < 100:
        return np.ones((len(table), 1))
    order = next((p for p in (4, 3, 2) if has_samples_for(table, p, p - 1, 8)), 1)
    rows = table.rows(order - 1)
    chosen = [CONSTANT] * (order > 1) + past(table, order, range(order))
    Z, Y = columns(table, rows, chosen), table.x_next[rows]
    everything = np.hstack([table.x, table.u, table.w])

    def negative_log_likelihood(weights: Array) -> float:
        model = least_squares(Z * weights[rows], Y * weights[rows], (0,))
        # Samples that the fit uses up, the largest first, say nothing about the noise.
        informative = np.sort(weights[rows, 0])[len(rows) - max(model.spare, 1) :]
        size = np.linalg.norm(model.noise, axis=1) + 1e-300
        return float(np.log(size).mean() - np.log(informative).mean())

    return min(
        (sample_weights(everything, table.x_next, k) for k in _KNEES), key=negative_log_likelihood
    )


def plain_fit(table: Transitions, lags: Lags, weights: Array) -> Model:
    """Fit x+ = A x + B u + E w by least squares. Its `noise` is one standard deviation."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags) * weights[rows], table.x_next[rows] * weights[rows]
    model = least_squares(Z, Y, lags)
    return replace(model, noise=per_sample(model.noise, model.spare))
