"""The plainest fit, x+ = A x + B u + E w by least squares, and the weights that all fits use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.arx import CONSTANT, columns, past
from datasync_core.design.identify.model import Model, least_squares, per_sample
from datasync_core.design.identify.noisy.long_model import affords
from datasync_core.design.identify.table import Lags, Table, sample_weights

_KNEES = (1e6, 1e4, 1e2, 4.0)


def noise_weights(table: Table) -> Array:
    """The likeliest weights for all rows: noise may be of one size, or grow with the samples."""
    if np.abs(table.x_next).max() < 100:
        return np.ones((len(table), 1))
    order = next((p for p in (4, 3, 2) if affords(table, p, p - 1, 8)), 1)
    rows = table.rows(order - 1)
    chosen = [CONSTANT] * (order > 1) + past(table, order, range(order))
    Z, Y = columns(table, rows, chosen), table.x_next[rows]
    everything = np.hstack([table.x, table.u, table.w])

    def unlikelihood(weights: Array) -> float:
        model = least_squares(Z * weights[rows], Y * weights[rows], (0,))
        # Samples that the fit uses up, the largest first, say nothing about the noise.
        telling = np.sort(weights[rows, 0])[len(rows) - max(model.spare, 1) :]
        size = np.linalg.norm(model.noise, axis=1) + 1e-300
        return float(np.log(size).mean() - np.log(telling).mean())

    return min((sample_weights(everything, table.x_next, k) for k in _KNEES), key=unlikelihood)


def plain_fit(table: Table, lags: Lags, weights: Array) -> Model:
    """`noise` is one standard deviation."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags) * weights[rows], table.x_next[rows] * weights[rows]
    model = least_squares(Z, Y, lags)
    return replace(model, noise=per_sample(model.noise, model.spare))
