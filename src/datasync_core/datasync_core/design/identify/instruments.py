"""Fits to noisy data.

Sensor noise sits in x and in the residual alike, which pulls least squares towards a faster and
more stable plant. Older samples are correlated with the state but not with that noise, so they
serve as instrumental variables.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.model import Model, compress, least_squares
from datasync_core.design.identify.table import Lags, Table, sample_weights
from datasync_core.design.linalg import square_root

_KNEES = (1e6, 1e4, 1e2, 4.0)
_ORDERS = (1, 2, 3)


def noise_weights(table: Table, lags: Lags) -> Array:
    """The likeliest weights for all rows: noise may be of one size, or grow with the samples."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags), table.x_next[rows]
    everything = np.hstack([table.x, table.u, table.w])
    if np.abs(Y).max() < 100:
        return np.ones((len(table), 1))

    def unlikelihood(weights: Array) -> float:
        model = least_squares(Z * weights[rows], Y * weights[rows], lags)
        # Samples that the fit uses up, the largest first, say nothing about the noise.
        telling = np.sort(weights[rows, 0])[len(rows) - max(model.spare, 1) :]
        size = np.linalg.norm(model.noise, axis=1) + 1e-300
        return float(np.log(size).mean() - np.log(telling).mean())

    return min((sample_weights(everything, table.x_next, k) for k in _KNEES), key=unlikelihood)


def plain_fit(table: Table, lags: Lags, weights: Array) -> Model:
    """Least squares, with `noise` as one standard deviation."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags) * weights[rows], table.x_next[rows] * weights[rows]
    return _per_sample(least_squares(Z, Y, lags))


def instruments(table: Table, rows: np.ndarray, skip: int, depth: int, weights: Array) -> Array:
    """An orthonormal basis of signals that are free of the sensor noise of the last `skip` steps.

    They are the states from `skip` to `depth` steps ago, the disturbances, and the inputs. Feedback
    copies noise into recent inputs, so what recent states explain of those is left out.
    """
    states = [table.x[rows - lag] for lag in range(depth + 1)]
    inputs = [table.u[rows - lag] for lag in range(depth + 1)]
    clean = np.hstack([*states[skip:], *inputs[skip:], table.w[rows], table.w[rows - 1]])
    known = columns = _basis(clean * weights[rows])
    for lag in reversed(range(skip)):
        known = np.hstack([known, _basis(states[lag] * weights[rows], known)])
        fresh = _basis(inputs[lag] * weights[rows], known)
        known, columns = np.hstack([known, fresh]), np.hstack([columns, fresh])
    return columns


def instrumented_fit(table: Table, lags: Lags, weights: Array, skip: int) -> Model | None:
    """Two-stage least squares, or None if the episodes are too short for it."""
    for depth in range(max(lags) + skip + 3, max(*lags, skip) - 1, -1):
        rows = table.rows(depth)
        width = (depth + 1) * (table.x.shape[1] + table.u.shape[1])
        if len(rows) >= max(4 * width, len(table) / 2):
            break
    else:
        return None
    basis = instruments(table, rows, skip, depth, weights)
    Z, Y = table.regressors(rows, lags) * weights[rows], table.x_next[rows] * weights[rows]
    if not basis.size:
        return None
    model = least_squares(basis.T @ Z, basis.T @ Y, lags)
    residual = Y - Z @ model.theta.T
    directions = basis @ (basis.T @ Z @ model.spread.T)
    noise = _colour(directions, residual, skip)[:, None] * compress(residual).T
    return _per_sample(replace(model, noise=noise, spare=len(rows) - len(model.spread)))


def _colour(directions: Array, residual: Array, reach: int) -> Array:
    """For each state, the most by which correlated residuals change the fit's standard deviation.

    Sensor noise enters successive residuals with opposite signs, and largely cancels in a fit to
    smooth signals. `directions` are the whitened regressors.
    """
    variance = np.tile(np.eye(directions.shape[1]), (residual.shape[1], 1, 1))
    for lag in range(1, reach + 1):
        overlap = directions[lag:].T @ directions[:-lag]
        correlation = (residual[lag:] * residual[:-lag]).sum(0) / ((residual**2).sum(0) + 1e-300)
        variance += correlation[:, None, None] * (overlap + overlap.T)
    # The second term is the uncertainty of the correlations themselves.
    largest = np.linalg.eigvalsh(variance).max(axis=1, initial=0.0)
    return np.asarray(np.sqrt(largest + 3 / np.sqrt(len(residual))))


def corrected_fits(table: Table, plain: Model, weights: Array) -> list[Model]:
    """Instrumented fits that differ from `plain` by more than chance, the least biased first.

    Skipping one step removes white sensor noise. Two are needed where a state is the difference
    of two measurements, as a velocity often is.
    """
    fits = [plain]
    for skip in (1, 2):
        fit = instrumented_fit(table, plain.lags, weights, skip)
        if fit is None or len(fit.spread) != len(plain.spread):
            continue
        shift = (fit.theta - fits[0].theta) @ np.linalg.pinv(fit.spread)
        shift /= np.linalg.norm(fit.noise, axis=1, keepdims=True) + 1e-300
        if (shift**2).sum(axis=1).max() > len(fit.spread) + 6:
            fits.insert(0, fit)
    return fits[:-1]


def long_fit(table: Table, lags: Lags, weights: Array) -> Model | None:
    """A model with past states and inputs, if it predicts better than one step of memory does.

    The past stands in for states that were not recorded, which makes this model an independent
    judge of a controller.
    """
    n, m, delay = table.x.shape[1], table.u.shape[1], max(lags)

    def fit(order: int, rows: np.ndarray) -> Model:
        used = lags if order == 1 else tuple(range(min(lags), delay + order))
        Z = np.hstack(
            [table.x[rows - lag] for lag in range(order)]
            + [table.u[rows - lag] for lag in used]
            + [table.w[rows - lag] for lag in range(order)]
        )
        return least_squares(Z * weights[rows], table.x_next[rows] * weights[rows], used, order)

    orders = [
        order
        for order in _ORDERS
        if len(table.rows(delay + order - 1)) >= max(3 * order * (n + m), len(table) / 2)
        and order * n <= 60
    ]
    if len(orders) < 2:
        return None
    rows = table.rows(delay + orders[-1] - 1)[:5000]

    def akaike(order: int) -> float:
        model = fit(order, rows)
        variances = (model.noise**2).sum(axis=1) / model.spare + 1e-300
        return float(len(rows) * np.log(variances).mean() + 1.5 * len(model.spread))

    order = min(orders, key=akaike)
    return None if order == 1 else _per_sample(fit(order, table.rows(delay + order - 1)))


def _per_sample(model: Model) -> Model:
    """From summed residuals to a covariance. A few residuals may miss a direction of the noise."""
    spare = max(model.spare, 1)
    covariance = model.noise @ model.noise.T / spare
    covariance += np.diag(np.diag(covariance)) * min(1.0, len(covariance) / spare) ** 2
    return replace(model, noise=square_root(covariance + 1e-30 * np.eye(len(covariance))))


def _basis(columns: Array, known: Array | None = None) -> Array:
    """Orthonormal columns for what `columns` add to the orthonormal columns `known`."""
    size = np.linalg.norm(columns)
    if known is not None:
        for _ in range(2):  # the second pass restores orthogonality
            columns = columns - known @ (known.T @ columns)
    U, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(U[:, values > 1e-11 * size])
