"""A quick least-squares fit that steers an experiment. Gains are never made from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.noise_free import CONSISTENCY
from datasync_core.model.samples import Episode

_RANK = 1e-9  # singular values below this share of the largest count as zero
_ORDERS = (2, 3, 4, 6, 8)
_HIDDEN = 0.65  # share of the residual that the past may leave; of sensor noise it leaves over 0.7


@dataclass(frozen=True, eq=False)
class Fit:
    """x+ = z theta, where z holds x, w, the inputs from the newest to the oldest, and maybe 1.

    Where x is not the whole state, `order` is above 1, and z ends with the earlier x and w.
    """

    theta: Array
    input_rows: Array  # the part of theta that takes the inputs
    scale: Array  # of each entry of z
    span: Array  # orthonormal rows: the directions of the scaled z that were seen
    sigma: Array  # standard deviation of each state's residual
    spare: int  # samples beyond those that the fit used up
    noise_free: bool
    uncertainty: float  # relative standard error of theta in its worst direction
    inputs_excited: bool  # the inputs do not follow from the rest of z
    lags: int
    affine: bool
    order: int

    @property
    def complete(self) -> bool:
        return len(self.span) == len(self.theta)

    @property
    def stable(self) -> bool:
        n, earlier = len(self.sigma), self.order - 1
        each = (len(self.theta) - len(self.input_rows) - self.affine) // self.order
        starts = [0, *(len(self.theta) - each * age for age in range(earlier, 0, -1))]
        newest = np.vstack([self.theta[start : start + n] for start in starts]).T
        A = np.vstack([newest, np.eye(n * earlier, n * self.order)])
        # A fit to past values puts an integrator's pole only roughly at 1.
        radius = 1 - (2e-3 if earlier else 1e-6)
        return self.inputs_excited and bool(np.abs(np.linalg.eigvals(A)).max() < radius)

    def regressor(self, x: list[Array], w: list[Array], u: list[Array]) -> Array:
        """z for an episode so far. Before it began, the plant is taken to have stood still."""
        steps = self.lags + self.order
        x, w = ([part[0]] * steps + part[-steps:] for part in (x, w))
        u = [0 * u[0]] * steps + u[-steps:]
        episode = Episode(
            np.array([*x[-steps:], x[-1]]), np.array(u[-steps:]), np.array(w[-steps:])
        )
        z: Array = _regressors(episode, self.lags, self.affine, self.order)[0]
        return z

    def covers(self, z: Array) -> bool:
        """Whether the samples so far determine where z leads."""
        scaled = z / self.scale
        unseen = scaled - scaled @ self.span.T @ self.span
        return bool(np.linalg.norm(unseen) <= 1e-6 * np.linalg.norm(scaled))


def fit_episodes(
    episodes: Sequence[Episode], *, lags: int, affine: bool, order: int = 1
) -> Fit | None:
    """The fit with `lags` earlier inputs; None if no episode is longer than that.

    It takes in past measurements too if they explain much of what the present ones leave.
    No fewer than `order` of them are tried.
    """
    best = plain = _fit(episodes, lags, affine, 1)
    if plain is None or plain.noise_free:
        return plain
    for tried in (each for each in _ORDERS if each >= order):
        fit = _fit(episodes, lags, affine, tried)
        if fit is None or fit.spare < len(fit.theta) + 5:
            break
        if fit.noise_free:
            return fit
        if (fit.sigma < _HIDDEN * plain.sigma).any():
            best = fit
        elif tried >= 4:
            break
    return best


def _fit(episodes: Sequence[Episode], lags: int, affine: bool, order: int) -> Fit | None:
    history = lags + order - 1
    usable = [episode for episode in episodes if len(episode.u) > history]
    if not usable:
        return None
    Z = np.vstack([_regressors(episode, lags, affine, order) for episode in usable])
    Y = np.vstack([episode.x[history + 1 :] for episode in usable])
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
        input_rows=theta[first : first + m * (history + 1)],
        scale=scale,
        span=right,
        sigma=sigma * size,
        spare=spare,
        noise_free=bool(sigma.max() < CONSISTENCY),
        uncertainty=float(sigma.max() / values[-1]) if rank else np.inf,
        inputs_excited=bool(np.all(np.sum(inputs**2, axis=0) > 1 - 1e-6)),
        lags=lags,
        affine=affine,
        order=order,
    )


def _regressors(episode: Episode, lags: int, affine: bool, order: int) -> Array:
    steps, history = len(episode.u), lags + order - 1

    def aged(signal: Array, age: int) -> Array:
        return signal[history - age : steps - age]

    inputs = [aged(episode.u, age) for age in range(history + 1)]
    x, w, *earlier = (aged(s, age) for age in range(order) for s in (episode.x, episode.w))
    return np.hstack([x, w, *inputs, np.ones((len(x), int(affine))), *earlier])


def _peak(columns: Array) -> Array:
    peak: Array = np.abs(columns).max(axis=0)
    return np.where(peak > 0, peak, 1.0)
