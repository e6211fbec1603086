"""Isolated outliers, and the places where two runs were joined without a marker.

Both make a few residuals of a brief ARX model far larger than the rest. If changing a sample or
two makes them ordinary again, those are outliers, and get the values that their neighbours imply.
If not, the plant did not go from one row to the next, and the episode is cut there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.long_model import InputAges, has_samples_for
from datasync_core.design.identify.models import (
    CONSTANT,
    NOISE_FLOOR,
    Term,
    chi_squared_quantile,
    columns,
    least_squares,
    past,
    per_sample,
    whitener,
)
from datasync_core.design.identify.transitions import Transitions

# Faults per row; more are the plant's own behaviour, and stay in the data.
_MAX_FAULT_SHARE = 0.06
_SUSPECT = 4.5  # standard deviations of a residual at which its rows are left out of the fit
_FAULTY = 6  # standard deviations at which it counts as an outlier or a join
_MAX_CLUSTER = 3  # outliers that may lie within one model order of each other


@dataclass(frozen=True, eq=False)
class Cleaned:
    table: Transitions
    outliers: list[int]  # the transitions that end in one, counted as in the samples
    joins: list[int]  # the transitions that lead from one run to the next


@dataclass(frozen=True, eq=False)
class _RobustResiduals:
    values: Array  # a row for each of the table's, whitened; zero where it cannot look back
    checked: Array  # a column: each row's weight, or zero where it cannot look back
    error_response: Array  # what a unit error of x_next adds to its row and the next ones
    limit: float  # the squared length above which a residual is no chance


def clean(
    table: Transitions, weights: Array, input_ages: InputAges, same_row: bool
) -> Cleaned | None:
    """Return the mended table, or None if nothing is mended. `same_row` adds the next row's u."""
    n, delay = table.x.shape[1], input_ages.first
    orders = range(max(min(6, 24 // n), 1), 0, -1)
    order = next((p for p in orders if has_samples_for(table, p, delay + p, 8)), 0)
    if not order:
        return None
    depth = delay + order
    chosen = [CONSTANT, *past(table, order, range(max(delay - 3, 0), depth + 1))]
    residuals = _robust_residuals(table, weights, chosen, order, same_row)
    if residuals is None:
        return None
    large = np.flatnonzero((residuals.values**2).sum(axis=1) > residuals.limit)
    x_next, least = table.x_next.copy(), _least_jumps(table, weights, large, depth)
    steps = np.abs(table.x_next - table.x) * weights
    outliers, joins, done = [], [], 0
    for row in large.tolist():
        if row < done:
            continue
        end = row
        for later in large[slice(*large.searchsorted([row, row + _MAX_CLUSTER * order]))].tolist():
            end = later if later - end <= order else end
        errors = _explain(residuals, table, row, end)
        affected = slice(row, end + 1)
        misses = np.abs(
            np.linalg.solve(residuals.error_response[0], residuals.values[affected].T).T
        )
        if errors is not None:
            for place, error in errors.items():
                x_next[place] -= error
            outliers += sorted(errors)
            done = end + 1
        elif (np.minimum(misses, steps[affected]) > least[affected]).any():
            joins.append(row)
            done = row + depth + 1
        if len(outliers) + len(joins) > _MAX_FAULT_SHARE * len(table):
            return None
    if not outliers and not joins:
        return None
    x = table.x.copy()
    x[1:] += (x_next - table.x_next)[:-1] * (table.age[1:, None] > 0)
    keep = np.ones(len(table), bool)
    keep[joins] = False
    mended = replace(table, x=x, x_next=x_next).only(keep)
    return Cleaned(mended, table.index[outliers].tolist(), table.index[joins].tolist())


def _least_jumps(table: Transitions, weights: Array, large: np.ndarray, depth: int) -> Array:
    """Return, for each row, how far x must jump there to count as a join.

    A rare step of the input is where a poor model misses most. That is evidence, and must stay.
    """
    steps = np.abs(np.delete((table.x_next - table.x) * weights, large, axis=0))
    changes = np.diff(table.u, axis=0, prepend=table.u[:1]).any(axis=1)
    rare = changes & (changes.mean() < 0.3)
    recent = np.convolve(rare, np.ones(depth + 1))[: len(table), None] > 0
    return np.asarray(np.where(recent, 2 * steps.max(axis=0), 0.3 * steps.mean(axis=0)))


def _robust_residuals(
    table: Transitions, weights: Array, chosen: list[Term], order: int, same_row: bool
) -> _RobustResiduals | None:
    """Fit repeatedly without the rows that large residuals affect. None if no residual is large."""
    n, depth = table.x.shape[1], max(age for _, age in chosen)
    rows = table.rows(depth)
    if same_row:
        rows = rows[np.roll(table.age, -1)[rows] > 0]
    Z = columns(table, rows, chosen)
    if same_row:
        Z = np.hstack([Z, table.u[rows + 1]])
    Z, Y = Z * weights[rows], table.x_next[rows] * weights[rows]
    moving = (table.x_next != table.x).any(axis=1)[rows]
    # One count of a coarse sensor is no fault, however rare.
    steps = np.abs(table.x_next - table.x)
    counts = np.where(steps > 0, steps, np.inf).min(axis=0)
    counts *= (steps == 0).mean(axis=0) > 0.1
    good = np.ones(len(rows), bool)
    for attempt in range(8):
        fit = least_squares(Z[good], Y[good], (0,))
        noise = np.hstack([per_sample(fit.noise, fit.spare), np.diag(counts / 3)])
        white = whitener(noise, NOISE_FLOOR)
        values = (Y - Z @ fit.theta.T) @ white.T
        sizes = (values**2).sum(axis=1)
        # Until the faults are left out they inflate the covariance, but hardly the median.
        usual = np.median(sizes[moving if moving.any() else good]) / chi_squared_quantile(n, 0)
        usual = 1.0 if counts.any() or not good.all() else min(max(usual, 1e-4), 1.0)
        suspect = sizes > usual * chi_squared_quantile(n, _SUSPECT)
        affected = np.convolve(suspect, np.ones(depth + 1))[: len(rows)] > 0
        if affected.mean() > 0.7:
            affected = np.convolve(suspect, np.ones(order + 1))[: len(rows)] > 0
        if not suspect.any() or (~affected).sum() < 3 * len(chosen):
            return None
        if attempt and (good == ~affected).all():
            break
        good = ~affected
    everywhere, checked = np.zeros((len(table), n)), np.zeros((len(table), 1))
    everywhere[rows], checked[rows] = values, weights[rows]
    by_age = fit.theta[:, 1 : 1 + order * n].reshape(n, order, n).transpose(1, 0, 2)
    error_response = white @ np.concatenate([np.eye(n)[None], -by_age])
    return _RobustResiduals(everywhere, checked, error_response, chi_squared_quantile(n, _FAULTY))


def _explain(
    residuals: _RobustResiduals, table: Transitions, first: int, last: int
) -> dict[int, Array] | None:
    """Return errors of x_next, by row, that account for the large residuals; or None."""
    error_response, n = residuals.error_response, table.x.shape[1]
    start = first - min(2, table.age[first])
    rows = np.arange(start, min(last + len(error_response), len(table)))
    rows = rows[table.age[rows] - table.age[start] == rows - start]  # within this episode
    target = residuals.values[rows].ravel()

    def effect(place: int) -> Array:
        ages = rows - place
        within = ((ages >= 0) & (ages < len(error_response)))[:, None] * residuals.checked[rows]
        return np.asarray(error_response[ages % len(error_response)] * within[:, :, None]).reshape(
            -1, n
        )

    effects = {int(place): effect(place) for place in rows[rows <= last]}

    def attempt(places: list[int]) -> tuple[Array, Array]:
        matrix = np.hstack([effects[place] for place in places])
        errors = np.linalg.lstsq(matrix, target, rcond=None)[0]
        return errors.reshape(-1, n), ((target - matrix @ errors).reshape(-1, n) ** 2).sum(axis=1)

    places: list[int] = []
    for _ in range(_MAX_CLUSTER):
        # Neighbours could bend a jump into a ramp, which is no outlier.
        apart = [p for p in effects if all(abs(p - other) > 1 for other in places)]
        if not apart:
            break
        places.append(min(apart, key=lambda place: attempt([*places, place])[1].sum()))
        errors, left = attempt(places)
        if left[rows <= last + 1].max() < residuals.limit / 2:
            return dict(zip(places, errors, strict=True))
    return None
