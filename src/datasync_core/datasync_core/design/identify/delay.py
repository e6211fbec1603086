"""Which past inputs move the state, and whether anything else in the past does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.design.identify.instruments import instruments, noise_weights
from datasync_core.design.identify.model import least_squares
from datasync_core.design.identify.noise_free import exact_fit
from datasync_core.design.identify.table import Lags, Table
from datasync_core.design.linalg import norm

MAX_DELAY = 8


@dataclass(frozen=True)
class Timing:
    lags: Lags  # more than one where the delay is no whole number of steps
    unexplained: float = 0.0  # the share of the residual that older samples still predict


def find_timing(table: Table, given: int = 0) -> Timing | None:
    """The lags that explain the data best, or None if the search cannot reach the `given` delay."""
    if given > MAX_DELAY:
        return None
    n, m = table.x.shape[1], table.u.shape[1]
    for delay in range(MAX_DELAY + 1):
        if len(table.rows(delay)):
            fit = exact_fit(table, (delay,))
            if fit is not None and (delay == 0 or (fit.tested and fit.model.spare > 2)):
                return Timing((delay,))

    for depth in range(MAX_DELAY + 2, max(1, given), -1):
        rows = table.rows(depth)
        if len(rows) >= max(3 * (depth + 1) * (n + m), len(table) / 2):
            break
    else:
        return None
    # Plain least squares would favour every further lag, as each helps to average sensor noise.
    weights = noise_weights(table, (0,))
    basis = instruments(table, rows, 2, depth, weights)
    if not basis.size:
        return None
    Y = table.x_next[rows] * weights[rows]
    windows = [
        tuple(range(first, first + width))
        for width in (1, 2, 3)
        for first in range(min(depth, MAX_DELAY + 1) - width + 1)
    ]
    misfits, variances, doubts = [], [], []
    for lags in windows:
        Z = table.regressors(rows, lags) * weights[rows]
        model = least_squares(basis.T @ Z, basis.T @ Y, lags)
        misfits.append((model.noise**2).sum(axis=1))
        variances.append(((Y - Z @ model.theta.T) ** 2).mean(axis=0) + 1e-28)
        plain = least_squares(Z, Y, lags)
        doubts.append(norm(plain.noise) * norm(plain.spread[:, :n]) / np.sqrt(len(rows)))
    statistic = np.array(misfits) / np.min(variances, axis=0)
    # Schwarz's penalty for each coefficient; a delay must also beat no delay by more than chance.
    price = np.log(len(rows))
    penalties = [price * (n * m * len(lags) + 2 * (lags != (0,))) for lags in windows]
    # The state of a fast plant is a copy of the last input. Fitting both leaves A undetermined.
    determined = np.array(doubts) <= max(0.1, 2 * doubts[0])
    best = int(np.argmin(np.where(determined, statistic.sum(axis=1) + penalties, np.inf)))
    beyond_chance = (misfits[best] / variances[best]).max() - 2 * basis.shape[1] - 10
    return Timing(windows[best], max(0.0, float(beyond_chance) / len(rows)))
