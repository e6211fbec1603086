"""Samples that a linear system explains to rounding.

This finds the smallest such system, with its offset, delay and order. Where no spare sample could
show noise, the digits of the values tell whether they were rounded.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.long_model import MAX_DELAY
from datasync_core.design.identify.models import (
    CONSTANT,
    Arx,
    CompressedRows,
    Model,
    Nominal,
    Term,
    columns,
    compress,
    least_squares,
    past,
    terms,
)
from datasync_core.design.identify.subspace import Subspace
from datasync_core.design.identify.transitions import Lags, Transitions, sample_weights
from datasync_core.design.linalg import norm
from datasync_core.model.fleet import DesignOptions

CONSISTENCY = 1e-11  # relative residual up to which data count as noise-free
_ROUNDING = 2e-15  # relative error that floating point leaves in one sample

_ORDERS = (12, 8, 6, 5, 4, 3, 2, 1)  # numbers of past measurements to try, the most first
_SPARE = 3  # samples that must confirm a structure which was searched for

_FLOAT32 = 2.0**-23
_TEXTBOOK = 10  # states up to this size, with short inputs, are taken for a worked example


def exact_regression(Z: Array, Y: Array, lags: Lags) -> tuple[Model, bool] | None:
    """Return a fit that explains every sample to rounding, or None if the data are noisy.

    Its `noise` is what the data could hide. The flag says whether spare samples would show noise.
    """
    weights = sample_weights(Z, Y, 1.0)
    Z, Y = Z * weights, Y * weights
    model = least_squares(Z, Y, lags)
    n = Y.shape[1]
    rounding = _ROUNDING * (1 + float(np.abs(model.theta).sum(axis=1).max()))
    residual = float(np.linalg.norm(model.noise, axis=1).max())
    relative = residual / np.sqrt(max(model.spare, 1))
    if relative > CONSISTENCY:
        return None
    visibility = _visibility(Z, weights, model)
    tested = visibility > 1e-10
    hidden = residual / visibility if tested else 0.0
    if relative > rounding and hidden > CONSISTENCY:
        return None  # small only beside samples that have grown
    noise = max(hidden, rounding) * np.eye(n)
    return replace(model, noise=noise), tested


def _visibility(Z: Array, weights: Array, model: Model) -> float:
    """Return the norm of the residual that noise of size one would leave.

    Counting spare samples would overrate it: a sample that has grown hides noise, and a repeated
    one repeats its rounding error. So the trial noise is a hash of the sample itself.
    """
    if model.spare == 0:
        return 0.0
    mixture = 1e3 * np.sin(np.arange(1.0, 1 + 4 * Z.shape[1]) ** 2).reshape(-1, 4)
    trial = weights * np.cos(Z @ mixture)
    return norm(least_squares(Z, trial, model.lags).noise / np.sqrt(2))


@dataclass(frozen=True, eq=False)
class ExactPlant:
    nominal: Nominal
    arx: Arx  # in past inputs and measurements; its `noise` is what the data could hide
    affine: bool
    tested: bool  # whether spare samples would have shown noise


@dataclass(frozen=True)
class _Structure:
    order: int  # past measurements
    first: int  # the age of the newest input
    last: int
    affine: bool

    def terms(self, table: Transitions) -> list[Term]:
        inputs = range(self.first, self.last + 1)
        return past(table, self.order, inputs) + [CONSTANT] * self.affine


def exact_plant(table: Transitions, options: DesignOptions) -> ExactPlant | None:
    """Return the smallest exact plant, or None for noisy samples. It may contradict `options`."""
    given, affine = options.given_delay or 0, bool(options.affine)
    plant = _fit(table, _Structure(1, given, given, affine))
    if plant is not None:
        return plant
    wide = next((shape for shape in _widest(table, given) if _explains(table, shape, 20)), None)
    return next(filter(None, (_confirmed(table, s) for s in _shapes(table, wide, options))), None)


def _shapes(
    table: Transitions, wide: _Structure | None, options: DesignOptions
) -> Iterator[_Structure]:
    given = options.given_delay or 0
    drifting = _Structure(1, given, given, True)
    if _explains(table, drifting, 20):
        yield drifting
    # Few rows are quick, but may miss the rare steps of an input.
    for spare in (100, 5000):
        if wide is None or not _explains(table, wide, spare):
            return
        shape = _narrowest(table, wide, options, spare)
        if _persistently_exciting(table, shape):
            yield shape


def _confirmed(table: Transitions, shape: _Structure) -> ExactPlant | None:
    plant = _fit(table, shape)
    return plant if plant is not None and plant.tested and plant.arx.spare >= _SPARE else None


def _widest(table: Transitions, given: int) -> list[_Structure]:
    """Return the largest structures that the samples suffice to confirm, highest order first."""
    (n, m), q = (table.x.shape[1], table.u.shape[1]), table.w.shape[1]
    shapes: list[_Structure] = []
    for order in (order for order in _ORDERS if order <= max(48 // n, 2)):
        limit = max(MAX_DELAY, given) + order - 1
        for last in range(limit, max(order - 2, shapes[-1].last if shapes else -1), -1):
            # The last few rows of each episode alone may have seen no change of the input.
            if table.count(last) > max(order * (n + q) + (last + 1) * m + _SPARE, len(table) / 3):
                shapes.append(_Structure(order, 0, last, True))
                break
        if shapes and shapes[-1].last == limit:
            break
    return shapes


def _narrowest(
    table: Transitions, wide: _Structure, options: DesignOptions, spare: int
) -> _Structure:
    """Shrink a structure that explains the samples: delay first, then order, then offset."""

    def least(values: range, change: Callable[[int], _Structure]) -> _Structure:
        """The first that explains the samples. The last is known to."""
        place = bisect_left(
            values[:-1], True, key=lambda value: _explains(table, change(value), spare)
        )
        return change(values[place])

    newest = wide.last if options.given_delay is None else min(options.given_delay, wide.last)
    late = least(range(newest, -1, -1), lambda first: replace(wide, first=first))
    # Both shrink together at first, or a long list of inputs would stand in for a fast state.
    brief = least(
        range(1, max(late.order, late.last - late.first + 1) + 1),
        lambda size: replace(
            late, order=min(size, late.order), last=min(late.first + size - 1, late.last)
        ),
    )
    low = least(range(1, brief.order + 1), lambda order: replace(brief, order=order))
    shape = least(range(low.first, low.last + 1), lambda last: replace(low, last=last))
    linear = replace(shape, affine=False)
    if options.affine or not _explains(table, linear, spare):
        return shape
    # The pasts of several signals have room to spare, and may hold an offset as if it were a state.
    hides_offset = shape.order > 1 and _explains(table, linear, spare, [CONSTANT])
    return shape if hides_offset else linear


def _explains(
    table: Transitions, shape: _Structure, spare: int, target: Sequence[Term] = ()
) -> bool:
    """Whether a structure fits a subset of the rows. A quick test; `exact_regression` decides."""
    chosen, rows = shape.terms(table), table.rows(max(shape.last, shape.order - 1))
    if len(rows) <= len(chosen):
        return False
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, len(chosen) + spare).astype(int))]
    Z, Y = columns(table, rows, chosen), columns(table, rows, target or terms(table, [-1], []))
    weights = sample_weights(Z, Y, 1.0)
    residual = compress(Z * weights, Y * weights)[len(chosen) :, len(chosen) :]
    limit = CONSISTENCY * np.sqrt(len(rows) - len(chosen))
    return bool(np.linalg.norm(residual, axis=0).max() <= limit)


def _persistently_exciting(table: Transitions, shape: _Structure) -> bool:
    """Whether the inputs vary so freely that a plant of another shape would have shown itself.

    This is the persistent excitation of Willems' lemma, to the depth that the episodes allow.
    """
    n, m = table.x.shape[1], table.u.shape[1]
    shallowest = max(shape.last + 1, shape.order)
    depths = range(shallowest + n * shape.order, shallowest - 1, -1)
    depth = next((d for d in depths if table.count(d) >= 1.5 * m * (d + 1)), None)
    if depth is None:
        return False
    Z = columns(table, table.rows(depth)[:5000], terms(table, [], range(depth + 1)))
    values = np.linalg.svd(compress(Z * sample_weights(Z, Z, 1.0)), compute_uv=False)
    return bool(values[-1] > 1e-8 * values[0])


def _fit(table: Transitions, shape: _Structure) -> ExactPlant | None:
    lags, m = tuple(range(shape.first, shape.last + 1)), table.u.shape[1]
    chosen, rows = shape.terms(table), table.rows(max(shape.last, shape.order - 1))
    fit = exact_regression(columns(table, rows, chosen), table.x_next[rows], lags)
    if fit is None:
        return None
    model, tested = fit
    arx = Arx(chosen, model.theta, model.noise, model.spread, model.spare, m)
    if shape.order == 1:
        return ExactPlant(Nominal(model), arx, shape.affine, tested)
    # The past inputs and measurements are a state. Few combinations of them make a minimal one.
    longer = replace(shape, order=shape.order + 1, last=shape.last + 1)
    weights = sample_weights(table.x, table.x_next, 1.0)
    subspace = Subspace(
        CompressedRows(table, longer.terms(table), weights), arx, shape.first, noisy=False
    )
    for order in range(1, subspace.largest + 1):
        nominal = subspace.realise(order, shape.affine)
        if np.abs(nominal.model.noise).max() < 1e-4 and subspace.unmeasured(order) < 1e-7:
            nominal = replace(nominal, model=replace(nominal.model, noise=np.zeros((order, order))))
            return ExactPlant(nominal, arx, shape.affine, tested)
    return None


def rounding_grid(states: Array, others: Array, fit: Array, scale: Array) -> Array:
    """The step to which each state seems to be rounded, as a share of its `scale`, or 0.

    `others` are the inputs and disturbances, and `fit` the plant, all in the user's units.
    """
    grid = _decimals(states, scale)
    if grid.any():
        return grid
    by_hand = _has_few_digits(fit) or (
        _has_few_digits(others) and np.abs(states).max() <= _TEXTBOOK
    )
    for index, values in enumerate(states.T):
        counted = 0.0 if by_hand else _common_step(values) / scale[index]
        grid[index] = max(counted, _FLOAT32 * _is_float32(values))
    return grid


def _decimals(values: Array, scale: Array) -> Array:
    """Return the step of the last decimal or significant digit, over `scale`; 0 if not rounded.

    Rounded values nearly all use their last digit, whereas exact ones gain digits step by step.
    """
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
    """Return the decimal place, from the second on, that most values use and none passes; or 0."""
    for place in range(11):
        units = values * 10.0**place
        if np.abs(units).max() < 1e11 and np.abs(units - np.rint(units)).max() < 1e-4:
            return place if place >= 2 and np.mean(np.rint(units) % 10 != 0) > 0.6 else 0
    return 0


def _has_few_digits(values: Array) -> bool:
    """Whether all have two decimals at most, or are eighths."""
    units = 200 * values
    return bool(np.abs(units - np.rint(units)).max(initial=0.0) < 1e-7)


def _is_float32(values: Array) -> bool:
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
