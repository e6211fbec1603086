"""The forms of a fitted plant, each with its uncertainty, and the least squares that gives them.

`Model` is a state-space fit, `Arx` a regression on past signals, and `Nominal` the model with its
sensor that controllers are designed for.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.transitions import Lags, Scales, Transitions

RANK_TOLERANCE = 1e-11  # singular values below this share of the largest count as zero

_RIDGE = 1e-13  # above rounding, and below any noise that keeps data from being exact
NOISE_FLOOR = 1e-9  # residuals below this, in scaled units, tell two models apart by rounding only
LASTING = 3.0  # an oscillation lasts if its time constant exceeds the number of samples over this

# Slow plants need many low frequencies.
_ANGLES = np.concatenate([[0.0], np.geomspace(1e-4, 0.3, 36), np.linspace(0.36, np.pi, 40)])
CIRCLE = np.exp(1j * _ANGLES)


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
        """Return A, the B of all lags side by side, and E."""
        start = len(self.theta)
        A, B, E = np.hsplit(self.theta, [start, start + m * len(self.lags)])
        return A, B, E

    def describe(self, scales: Scales, affine: bool) -> dict[str, Any]:
        """Return the matrices as plain JSON, in the user's units. B is the sum over the lags."""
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
    """Return R of the blocks' QR decomposition: all that least squares needs of their rows."""
    parts = [
        np.linalg.qr(np.hstack([block[start : start + 2048] for block in blocks]), mode="r")
        for start in range(0, len(blocks[0]), 2048)  # pieces that stay in the processor's cache
    ]
    return np.asarray(parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts), mode="r"))


def least_squares(Z: Array, Y: Array, lags: Lags) -> Model:
    """Return the least-norm fit to Y = Z theta'. `noise` is a root of the residuals' Gramian."""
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


# A term is a signal's index in (x, u, w) and its age in steps. The next x has age -1.
Term = tuple[int, int]
CONSTANT: Term = (-1, 0)


def terms(
    table: Transitions, x: Iterable[int], u: Iterable[int], w: Iterable[int] = ()
) -> list[Term]:
    """Return a term for every measured signal, input and disturbance at the given ages."""
    found, start = [], 0
    for part, ages in ((table.x, x), (table.u, u), (table.w, w)):
        found += [(start + i, age) for age in ages for i in range(part.shape[1])]
        start += part.shape[1]
    return found


def past(table: Transitions, order: int, inputs: range) -> list[Term]:
    """Return the terms of an ARX model: `order` past x and w, and u at the ages in `inputs`."""
    return terms(table, range(order), inputs, range(order))


def columns(table: Transitions, rows: np.ndarray, chosen: Sequence[Term]) -> Array:
    """Return the regressor matrix: the value of each chosen term at each of the rows."""
    signals, ages = np.reshape(chosen, (-1, 2)).astype(int).T
    width = table.signals.shape[1]
    signals = np.where(ages < 0, signals + width - 1 - table.x.shape[1], signals % width)
    places = (rows[:, None] - np.maximum(ages, 0)) * width + signals
    return np.asarray(table.signals.take(places))


@dataclass(frozen=True, eq=False)
class Arx:
    """x+ = (theta + noise Delta spread) z + noise e, where z holds the `terms`.

    For an estimate, the entries of Delta and e are standard normal.
    """

    terms: Sequence[Term]
    theta: Array
    noise: Array
    spread: Array
    spare: int  # samples beyond those that the fit uses up
    m: int  # the number of inputs

    @classmethod
    def of(cls, model: Model, m: int, affine: bool) -> Arx:
        """The same plant as a model whose state is measured."""
        n, width = model.theta.shape
        inputs = [(n + i, lag) for lag in model.lags for i in range(m)]
        others = [(n + m + i, 0) for i in range(width - n - len(inputs) - affine)]
        chosen = [(i, 0) for i in range(n)] + inputs + others + [CONSTANT] * affine
        return cls(chosen, model.theta, model.noise, model.spread, model.spare, m)

    @property
    def n(self) -> int:
        return len(self.theta)

    def along(self, matrix: Array, z: np.ndarray) -> np.ndarray:
        """Return, for each z, the map from the amplitudes of (x, u) to `matrix` times the terms."""
        signals, ages = np.array(self.terms).T
        shifts = (z[:, None] ** -np.arange(ages.max() + 1))[:, ages]
        parts = [shifts[:, signals == i] @ matrix.T[signals == i] for i in range(self.n + self.m)]
        return np.stack(parts, axis=2)

    def equation(self, z: np.ndarray) -> np.ndarray:
        """[A(z), -B(z)], for the plant A(z) x = B(z) u."""
        ahead = z[:, None, None] * np.eye(self.n, self.n + self.m)
        return np.asarray(ahead - self.along(self.theta, z))

    def state_space(self) -> tuple[Array, Array]:
        """A and B in observer form, then a queue for the oldest inputs. The state starts with x."""
        n, m = self.n, self.m
        signals, ages = np.array(self.terms).T
        used = (signals >= 0) & (signals < n + m)
        order = ages[used & (signals < n)].max() + 1
        depth = ages[used].max() + 1
        by_age = np.zeros((depth, n, n + m))
        by_age[ages[used], :, signals[used]] = self.theta.T[used]
        size, queue = order * n, (depth - order) * m
        A, B = np.zeros((size + queue, size + queue)), np.zeros((size + queue, m))
        A[:size, :size], A[size:, size:] = np.eye(size, k=n), np.eye(queue, k=-m)
        A[:size, :n], B[:size] = np.hsplit(by_age[:order].reshape(size, -1), [n])
        A[size - n : size, size:] = by_age[order:, :, n:].transpose(1, 0, 2).reshape(n, queue)
        B[size:] = np.eye(queue, m)
        return A, B


class CompressedRows:
    """The rows that can look back far enough, reduced by one QR for all fits among the terms.

    A column of the triangle has the same inner products as its term has over the samples.
    """

    def __init__(
        self,
        table: Transitions,
        chosen: Sequence[Term],
        weights: Array,
        rows: np.ndarray | None = None,
    ) -> None:
        self.table, self.weights = table, weights
        self.rows = table.rows(max(age for _, age in chosen)) if rows is None else rows
        self.ahead = terms(table, [-1], [])
        every = list(dict.fromkeys([CONSTANT, *chosen, *self.ahead]))
        self._place = {term: index for index, term in enumerate(every)}
        # The faintest ridge makes the uncertainty huge, not undefined, where the data never went.
        self._ridge = _RIDGE * float(np.linalg.norm(table.signals * weights, axis=0).max())
        triangle = self._ridge * np.eye(len(every))
        for rows in self.pieces():
            piece = columns(table, rows, every) * weights[rows]
            triangle = np.asarray(np.linalg.qr(np.vstack([piece, triangle]), mode="r"))
        self._triangle = triangle

    def pieces(self) -> list[np.ndarray]:
        """The rows in pieces, so that memory does not grow with their number."""
        return np.array_split(self.rows, 1 + len(self.rows) // 4096)

    def take(self, chosen: Sequence[Term]) -> Array:
        """Return columns with the terms' inner products. Their first row holds the mean."""
        return self._triangle[:, [self._place[term] for term in chosen]]

    def fit(self, chosen: Sequence[Term]) -> Arx:
        count, m = len(chosen), self.table.u.shape[1]
        triangle = compress(self.take([*chosen, *self.ahead]))
        square, explained = np.hsplit(triangle[:count], [count])
        spread, spare = np.asarray(np.linalg.inv(square).T), len(self.rows) - count
        if np.abs(spread).max() * self._ridge < 0.03:
            theta = np.asarray(np.linalg.solve(square, explained).T)
        else:  # dependent terms would fit rounding errors
            left, sizes, right = np.linalg.svd(square)
            theta = (explained.T @ left * (sizes > 3 * self._ridge) / sizes) @ right
        return Arx(chosen, theta, per_sample(triangle[count:, count:].T, spare), spread, spare, m)

    def misfits(
        self, groups: Sequence[Sequence[Term]], target: Sequence[Term] | None = None
    ) -> Array:
        """Return log det of the residuals' covariance after each group joins the regression."""
        target = self.ahead if target is None else target
        chosen = [term for group in groups for term in group]
        left = compress(self.take([*chosen, *target]))[:, len(chosen) :]
        floor = NOISE_FLOOR * np.linalg.norm(self.weights[self.rows]) * np.eye(len(target))
        starts = np.cumsum([len(group) for group in groups])
        remaining = np.arange(len(left)) >= starts[:, None]
        floors = np.broadcast_to(floor, (len(starts), *floor.shape))
        roots = np.linalg.qr(np.hstack([remaining[:, :, None] * left, floors]), mode="r")
        return np.asarray(2 * np.log(np.abs(np.diagonal(roots, axis1=1, axis2=2))).sum(axis=1))


def whitener(noise: Array, floor: float = _RIDGE) -> Array:
    """Return the inverse of a root of the covariance, kept finite for signals without noise."""
    floor = max(floor, 1e-6 * float(np.linalg.norm(noise)))
    root = compress(np.vstack([noise.T, floor * np.eye(len(noise))])).T
    return np.asarray(np.linalg.inv(root))


def chi_squared_quantile(freedom: float, deviations: float) -> float:
    """Return the chi-squared that is as rare as so many normal deviations (Wilson-Hilferty)."""
    share = 2 / (9 * freedom)
    return float(freedom * (1 - share + deviations * np.sqrt(share)) ** 3)


def lasting_oscillations(poles: np.ndarray, samples: int) -> np.ndarray:
    """Return a mask of the poles that oscillate for about as long as the data last."""
    return np.asarray((abs(abs(poles) - 1) < LASTING / samples) & (abs(np.angle(poles)) > 0.1))


@dataclass(frozen=True, eq=False)
class Sensor:
    """The measured x = H s + level, in scaled units, of a state s that is partly hidden."""

    H: Array
    level: Array


@dataclass(frozen=True, eq=False)
class Nominal:
    """s+ = theta (s, u at each lag, w). With a constant offset, the last entry of w is 1.

    A sensor's delay counts as the input's: the loop is the same.
    """

    model: Model
    sensor: Sensor | None = None  # None: s is x, and is fed back as it is

    @property
    def hidden(self) -> int:
        """How many more states there are than measured signals."""
        return 0 if self.sensor is None else max(0, self.sensor.H.shape[1] - len(self.sensor.H))

    def plant(self, m: int) -> tuple[Array, Array, Array]:
        """A, B and H, with the inputs that have yet to act as further states."""
        A, B = Arx.of(self.model, m, affine=False).state_space()
        states = np.eye(len(self.model.theta), len(A))
        return A, B, states if self.sensor is None else self.sensor.H @ states

    def response(self, z: np.ndarray, m: int) -> np.ndarray:
        """Return the transfer matrix from u to x at each z."""
        A, B, _ = self.model.parts(m)
        by_lag = B.reshape(len(A), -1, m)
        drive = np.einsum("zl,slm->zsm", z[:, None] ** -np.array(self.model.lags), by_lag)
        states = np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, drive)
        return np.asarray(states if self.sensor is None else self.sensor.H @ states)

    def describe(self, scales: Scales, affine: bool) -> dict[str, Any]:
        """Plain JSON, for x, u and w in the user's units."""
        n = len(scales.x)
        if self.sensor is None:
            sensor = {"H": np.eye(n).tolist(), "level": [0.0] * n}
            return self.model.describe(scales, affine) | sensor
        H, level = scales.x[:, None] * self.sensor.H, scales.x * self.sensor.level
        states = Scales(np.ones(H.shape[1]), scales.u, scales.w)
        return self.model.describe(states, affine) | {"H": H.tolist(), "level": level.tolist()}
