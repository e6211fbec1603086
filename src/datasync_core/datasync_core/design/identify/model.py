"""A plant that fits the data, and how far the true one may be from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.table import Lags, Scales

RANK_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Model:
    """x+ = theta z, with z = (x, u at each lag, w), in scaled units.

    The plants that fit are theta + noise Delta spread + (anything) unseen. Delta is standard normal
    for an estimate, and has norm at most 1 for a certificate.
    """

    theta: Array
    lags: Lags
    noise: Array  # n by n
    spread: Array  # rank by len(z): large along what the data hardly excite
    unseen: Array  # orthonormal rows: the directions of z that the data never take
    spare: int  # samples beyond those that the fit uses up

    def parts(self, m: int) -> tuple[Array, Array, Array]:
        """A, the B of all lags side by side, and E."""
        start = len(self.theta)
        A, B, E = np.hsplit(self.theta, [start, start + m * len(self.lags)])
        return A, B, E

    def describe(self, scales: Scales, affine: bool) -> dict[str, Any]:
        """The matrices in the user's units. B is the sum over the lags."""
        A, B, E = (scales.x[:, None] * part for part in self.parts(len(scales.u)))
        by_lag = [part / scales.u for part in np.hsplit(B, len(self.lags))]
        E = E / scales.w
        matrices = {"A": A / scales.x, "B": np.sum(by_lag, axis=0), "E": E[:, :-1] if affine else E}
        if affine:
            matrices["drift"] = E[:, -1]
        if len(by_lag) > 1:
            matrices["B_by_lag"] = np.array(by_lag)
        return {"lags": list(self.lags)} | {key: value.tolist() for key, value in matrices.items()}


def compress(*blocks: Array) -> Array:
    """The triangle of a QR decomposition: all that least squares needs, whatever the length."""
    parts = [
        np.linalg.qr(np.hstack([block[start : start + 2048] for block in blocks]), mode="r")
        for start in range(0, len(blocks[0]), 2048)  # pieces that stay in the processor's cache
    ]
    return np.asarray(parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts), mode="r"))


def least_squares(Z: Array, Y: Array, lags: Lags) -> Model:
    """The fit of least norm to Y = Z theta'. `noise` is a root of the summed squared residuals."""
    d, n = Z.shape[1], Y.shape[1]
    triangle = compress(Z, Y)
    U, values, Vt = np.linalg.svd(triangle[:, :d])
    rank = int(np.count_nonzero(values > RANK_TOLERANCE * values[0]))
    spread = Vt[:rank] / values[:rank, None]
    explained, residual = np.vsplit(U.T @ triangle[:, d:], [rank])
    noise = compress(np.vstack([residual, np.zeros((n, n))])).T
    return Model(explained.T @ spread, lags, noise, spread, Vt[rank:], len(Z) - rank)


def per_sample(summed: Array, spare: int) -> Array:
    """From a root of the summed squared residuals to a root of their covariance.

    A few residuals may miss a direction of the noise, so each signal keeps some of its own.
    """
    n, spare = len(summed), max(spare, 1)
    own = min(1.0, n / spare) * np.linalg.norm(summed, axis=1) * (spare < 5 * n)
    return np.asarray(compress(np.vstack([summed.T, np.diag(own + 1e-15)])).T / np.sqrt(spare))
