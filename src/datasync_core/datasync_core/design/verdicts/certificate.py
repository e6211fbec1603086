"""A proof that one loop is stable for every plant within the noise bound.

If |d| <= e for each of T residuals d = x+ - theta z, then D D' <= T e^2 I. Centred on the
least-squares fit and whitened, these plants are theta + noise Delta spread with |Delta| <= 1,
where noise noise' = T e^2 I - (the fit's summed squared residuals). By the matrix S-lemma, they all
share the Lyapunov function s' P^-1 s if

    [A; spread H] P [A; spread H]'  <  diag(P - J noise noise' J', I).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.margins import resolvent
from datasync_core.design.identify.arx import CIRCLE
from datasync_core.design.identify.model import Model, least_squares
from datasync_core.design.identify.table import Lags, Scales, Table, sample_weights
from datasync_core.design.linalg import norm, riccati, spectral_radius, square_root
from datasync_core.design.verdicts.loop import Loop

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a certificate needs of the samples. Its size does not depend on their number."""

    fit: Model  # its `noise` is a root of the summed squared residuals
    energy: Array  # the most that D D' can be for e = 1
    rounding: float  # what floating point may add to the root of D D'
    worst: tuple[Array, Array]  # z and x+ of the samples that the fit misses most
    scales: Scales

    def plants(self, bound: float) -> Model | None:
        """The plants within the bound, or None if there are none."""
        allowed = (bound * np.sqrt(np.diag(self.energy)) + self.rounding) ** 2
        if np.linalg.norm(self.fit.noise / np.sqrt(allowed)[:, None], 2) > 1:
            return None
        room = np.diag(allowed) - self.fit.noise @ self.fit.noise.T
        return replace(self.fit, noise=square_root(room))


def gather(table: Table, lags: Lags, scales: Scales) -> Evidence:
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags), table.x_next[rows]
    # The inequality holds for any weights. These keep grown samples from swamping the others.
    weights = sample_weights(Z, Y, 1e4)
    Zw, Yw = Z * weights, Y * weights
    fit = least_squares(Zw, Yw, lags)
    rounding = _ROUNDING * (norm(Yw) + norm(Zw) * float(np.abs(fit.theta).max()))
    misses = np.linalg.norm((Yw - Zw @ fit.theta.T) * scales.x, axis=1) * (weights[:, 0] == 1)
    worst = np.argsort(-misses, kind="stable")[: min(400, np.count_nonzero(misses))]
    energy = np.diag(norm(weights) ** 2 / scales.x**2)
    return Evidence(fit, energy, rounding, (Z[worst], Y[worst]), scales)


def smallest_bound(evidence: Evidence, enough: float) -> float:
    """A bound below which no plant explains the samples. The search ends once `enough` is decided.

    For any weights, the least weighted mean of |d|^2 is at most the least largest |d|^2. Lawson's
    reweighting raises the former towards the latter.
    """
    unit = evidence.scales.x
    summed = evidence.fit.noise / np.sqrt(np.diag(evidence.energy))[:, None]
    lower = norm(summed)
    Z, Y = evidence.worst
    weights = np.full((len(Z), 1), 1 / max(len(Z), 1))
    for _ in range(150 if len(Z) else 0):
        root = np.sqrt(weights)
        theta = np.linalg.lstsq(Z * root, Y * root, rcond=None)[0]
        misses = np.linalg.norm((Y - Z @ theta) * unit, axis=1, keepdims=True)
        lower = max(lower, norm(root * misses))
        if misses.max() <= max(enough, 1.01 * lower):
            break
        weights = weights * misses / np.sum(weights * misses)
    return max(0.0, lower - evidence.rounding * float(unit.max()))


def contraction(plants: Model, loop: Loop, P: Array) -> float:
    """The inequality holds if this is below 1."""
    if norm(plants.unseen @ loop.H) > 1e-8 * max(1.0, norm(loop.H)):
        return np.inf  # the loop goes where the data have never been
    try:
        root = np.linalg.cholesky(P)
        inverse = np.linalg.inv(root)
        noise = inverse @ loop.J @ plants.noise
        room = np.linalg.cholesky(np.eye(len(P)) - noise @ noise.T)
        step = np.linalg.solve(room, inverse @ loop.A @ root)
        stacked = np.vstack([step, plants.spread @ loop.H @ root])
        return float(np.linalg.eigvalsh(stacked.T @ stacked)[-1])
    except LinAlgError:
        return np.inf


def holds(plants: Model, loop: Loop, P: Array) -> bool:
    return bool((P == P.T).all()) and contraction(plants, loop, P) < 1 - 1e-9


def find_proof(plants: Model, loop: Loop) -> Array | None:
    """P, from the Riccati equation that the inequality becomes for a fixed controller."""
    if spectral_radius(loop.A) >= 1 - 1e-9:
        return None
    response = resolvent(loop.A, loop.J @ plants.noise, CIRCLE)
    H = plants.spread @ loop.H
    if np.linalg.svd(H @ response, compute_uv=False).max() >= 1:
        return None  # the small-gain theorem rules out every P
    try:
        # In coordinates where the loop contracts, a multiple of I is an even margin.
        identity = np.eye(len(loop.A))
        root = np.linalg.cholesky(riccati(loop.A.T, 0 * identity, identity))
        inverse = np.linalg.inv(root)
        A, H, noise = inverse @ loop.A @ root, H @ root, inverse @ loop.J @ plants.noise
    except LinAlgError:
        return None
    for slack in 10.0 ** -np.arange(1, 10):
        try:
            Q = noise @ noise.T + slack / norm(H) ** 2 * identity
            P = root @ riccati(A.T, -1.001 * H.T @ H, Q) @ root.T
        except LinAlgError:
            continue
        P = (P + P.T) / 2
        if holds(plants, loop, P):
            return np.asarray(P)
    return None
