"""The smallest linear system that explains noise-free samples: its offset, delay and order."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.design.identify.arx import CONSTANT, Arx, Term, Window, columns, past, terms
from datasync_core.design.identify.model import compress
from datasync_core.design.identify.noise_free.fit import CONSISTENCY, exact_fit, exact_regression
from datasync_core.design.identify.noisy.long_model import MAX_DELAY
from datasync_core.design.identify.nominal import Nominal
from datasync_core.design.identify.subspace import Subspace
from datasync_core.design.identify.table import Table, sample_weights
from datasync_core.model.fleet import DesignOptions

_ORDERS = (12, 8, 6, 5, 4, 3, 2, 1)
_SPARE = 3  # samples that must confirm a structure which was searched for


@dataclass(frozen=True, eq=False)
class ExactPlant:
    nominal: Nominal
    arx: Arx  # in past inputs and measurements; its `noise` is what the data could hide
    affine: bool
    tested: bool  # whether spare samples would have shown noise


@dataclass(frozen=True)
class _Shape:
    order: int  # past measurements
    first: int  # the age of the newest input
    last: int
    affine: bool

    def terms(self, table: Table) -> list[Term]:
        inputs = range(self.first, self.last + 1)
        return past(table, self.order, inputs) + [CONSTANT] * self.affine


def exact_plant(table: Table, options: DesignOptions) -> ExactPlant | None:
    """None if the samples are noisy. What it finds may contradict the `options`."""
    given, affine = options.given_delay or 0, bool(options.affine)
    plant = _fit(table, _Shape(1, given, given, affine))
    if plant is not None:
        return plant
    wide = next((shape for shape in _widest(table, given) if _explains(table, shape, 20)), None)
    return next(filter(None, (_confirmed(table, s) for s in _shapes(table, wide, options))), None)


def _shapes(table: Table, wide: _Shape | None, options: DesignOptions) -> Iterator[_Shape]:
    given = options.given_delay or 0
    drifting = _Shape(1, given, given, True)
    if _explains(table, drifting, 20):
        yield drifting
    # Few rows are quick, but may miss the rare steps of an input.
    for spare in (100, 5000):
        if wide is None or not _explains(table, wide, spare):
            return
        shape = _narrowest(table, wide, options, spare)
        if _rich(table, shape):
            yield shape


def _confirmed(table: Table, shape: _Shape) -> ExactPlant | None:
    plant = _fit(table, shape)
    return plant if plant is not None and plant.tested and plant.arx.spare >= _SPARE else None


def _widest(table: Table, given: int) -> list[_Shape]:
    """Shapes that hold between them all that the samples can confirm."""
    (n, m), q = (table.x.shape[1], table.u.shape[1]), table.w.shape[1]
    shapes: list[_Shape] = []
    for order in (order for order in _ORDERS if order <= max(48 // n, 2)):
        limit = max(MAX_DELAY, given) + order - 1
        for last in range(limit, max(order - 2, shapes[-1].last if shapes else -1), -1):
            # The last few rows of each episode alone may have seen no change of the input.
            if table.count(last) > max(order * (n + q) + (last + 1) * m + _SPARE, len(table) / 3):
                shapes.append(_Shape(order, 0, last, True))
                break
        if shapes and shapes[-1].last == limit:
            break
    return shapes


def _narrowest(table: Table, wide: _Shape, options: DesignOptions, spare: int) -> _Shape:
    def least(values: range, change: Callable[[int], _Shape]) -> _Shape:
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


def _explains(table: Table, shape: _Shape, spare: int, target: Sequence[Term] = ()) -> bool:
    """A quick look at the residuals of some rows. Only `exact_regression` decides."""
    chosen, rows = shape.terms(table), table.rows(max(shape.last, shape.order - 1))
    if len(rows) <= len(chosen):
        return False
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, len(chosen) + spare).astype(int))]
    Z, Y = columns(table, rows, chosen), columns(table, rows, target or terms(table, [-1], []))
    weights = sample_weights(Z, Y, 1.0)
    residual = compress(Z * weights, Y * weights)[len(chosen) :, len(chosen) :]
    limit = CONSISTENCY * np.sqrt(len(rows) - len(chosen))
    return bool(np.linalg.norm(residual, axis=0).max() <= limit)


def _rich(table: Table, shape: _Shape) -> bool:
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


def _fit(table: Table, shape: _Shape) -> ExactPlant | None:
    lags, m = tuple(range(shape.first, shape.last + 1)), table.u.shape[1]
    if shape.order == 1:
        fit = exact_fit(table.with_constant(shape.affine), lags)
        if fit is None:
            return None
        arx = Arx.of(fit.model, m, shape.affine)
        return ExactPlant(Nominal(fit.model), arx, shape.affine, fit.tested)
    chosen, rows = shape.terms(table), table.rows(max(shape.last, shape.order - 1))
    fit = exact_regression(columns(table, rows, chosen), table.x_next[rows], lags)
    if fit is None:
        return None
    model = fit.model
    arx = Arx(chosen, model.theta, model.noise, model.spread, model.spare, m)
    # The past inputs and measurements are a state. Few combinations of them make a minimal one.
    longer = replace(shape, order=shape.order + 1, last=shape.last + 1)
    weights = sample_weights(table.x, table.x_next, 1.0)
    subspace = Subspace(Window(table, longer.terms(table), weights), arx, shape.first, noisy=False)
    for order in range(1, subspace.largest + 1):
        nominal = subspace.realise(order, shape.affine)
        if np.abs(nominal.model.noise).max() < 1e-4 and subspace.unmeasured(order) < 1e-7:
            nominal = replace(nominal, model=replace(nominal.model, noise=np.zeros((order, order))))
            return ExactPlant(nominal, arx, shape.affine, fit.tested)
    return None
