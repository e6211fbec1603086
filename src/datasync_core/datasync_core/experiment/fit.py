"""A quick least-squares fit that steers an experiment. Gains are never made from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.noise_free import CONSISTENCY
from datasync_core.samples import Episode

_RANK = 1e-9  # singular values below this share of the largest count as zero


@dataclass(frozen=True, eq=False)
class Fit:
    """x+ = z theta, where z holds x, w, the inputs from the newest to the oldest, and maybe 1."""

    theta: Array
    input_rows: Array  # the part of theta that takes the inputs
    scale: Array  # of each entry of z
    span: Array  # orthonormal rows: the directions of the scaled z that were seen
    sigma: Array  # standard deviation of each state's residual
    spare: int  # samples beyond those that the fit used up
    noise_free: bool
    uncertainty: float  # relative standard error of theta in its worst direction
    inputs_excited: bool  # the inputs do not follow from the rest of z

    @property
    def complete(self) -> bool:
        return len(self.span) == len(self.theta)

    @property
    def stable(self) -> bool:
        A = self.theta[: len(self.sigma)]
        return self.inputs_excited and bool(np.abs(np.linalg.eigvals(A)).max() < 1 - 1e-6)

    def covers(self, z: Array) -> bool:
        """Whether the samples so far determine where z leads."""
        scaled = z / self.scale
        unseen = scaled - scaled @ self.span.T @ self.span
        return bool(np.linalg.norm(unseen) <= 1e-6 * np.linalg.norm(scaled))


def fit_episodes(episodes: Sequence[Episode], *, lags: int, affine: bool) -> Fit | None:
    """The fit with `lags` earlier inputs; None if no episode is longer than that."""
    usable = [episode for episode in episodes if len(episode.u) > lags]
    if not usable:
        return None
    Z = np.vstack([_regressors(episode, lags, affine) for episode in usable])
    Y = np.vstack([episode.x[lags + 1 :] for episode in usable])
    scale, size = _peak(Z), _peak(Y)
    Z, Y = Z / scale, Y / size
    left, values, right = np.linalg.svd(Z, full_matrices=False)
    rank = int(np.sum(values > _RANK * values[0]))
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    explained = left.T @ Y
    spare = len(Z) - rank
    sigma = np.linalg.norm(Y - left @ explained, axis=0) / np.sqrt(max(spare, 1))
    first = usable[0].x.shape[1] + usable[0].w.shape[1]
    m = usable[0].u.shape[1]
    inputs = right[:, first : first + m]
    theta = (right.T / values) @ explained * size / scale[:, None]
    return Fit(
        theta=theta,
        input_rows=theta[first : first + m * (lags + 1)],
        scale=scale,
        span=right,
        sigma=sigma * size,
        spare=spare,
        noise_free=bool(sigma.max() < CONSISTENCY),
        uncertainty=float(sigma.max() / values[-1]) if rank else np.inf,
        inputs_excited=bool(np.all(np.sum(inputs**2, axis=0) > 1 - 1e-6)),
    )


def _regressors(episode: Episode, lags: int, affine: bool) -> Array:
    steps = len(episode.u)
    inputs = [episode.u[lags - age : steps - age] for age in range(lags + 1)]
    constant = np.ones((steps - lags, int(affine)))
    return np.hstack([episode.x[lags:-1], episode.w[lags:], *inputs, constant])


def _peak(columns: Array) -> Array:
    peak: Array = np.abs(columns).max(axis=0)
    return np.where(peak > 0, peak, 1.0)
