"""Whether a linear system explains the samples to rounding."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.model import Model, least_squares
from datasync_core.design.identify.table import Lags, Table, sample_weights
from datasync_core.design.linalg import norm

CONSISTENCY = 1e-11  # relative residual up to which data count as noise-free
_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class ExactFit:
    model: Model  # its `noise` is what the data could hide
    tested: bool  # whether spare samples would have shown noise


def exact_fit(table: Table, lags: Lags) -> ExactFit | None:
    """A plant that explains every sample to rounding, or None if the data are noisy."""
    rows = table.rows(max(lags))
    return exact_regression(table.regressors(rows, lags), table.x_next[rows], lags)


def exact_regression(Z: Array, Y: Array, lags: Lags) -> ExactFit | None:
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
    return ExactFit(replace(model, noise=noise), tested)


def _visibility(Z: Array, weights: Array, model: Model) -> float:
    """The residual that noise of size one would leave.

    Counting spare samples would overrate it: a sample that has grown hides noise, and a repeated
    one repeats its rounding error. So the trial noise is a hash of the sample itself.
    """
    if model.spare == 0:
        return 0.0
    mixture = 1e3 * np.sin(np.arange(1.0, 1 + 4 * Z.shape[1]) ** 2).reshape(-1, 4)
    trial = weights * np.cos(Z @ mixture)
    return norm(least_squares(Z, trial, model.lags).noise / np.sqrt(2))
