"""Samples as one table of transitions, in units that the data themselves set."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.samples import Samples, names_of

Lags = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scales:
    """A typical size of each signal. The design divides by these, so units cannot matter."""

    x: Array
    u: Array
    w: Array

    def inverse(self) -> Scales:
        return Scales(1 / self.x, 1 / self.u, 1 / self.w)

    def with_constant(self, affine: bool) -> Scales:
        """Return the scales with a 1 for the constant column of w, if `affine`."""
        return replace(self, w=np.append(self.w, 1.0)) if affine else self


@dataclass(frozen=True, eq=False)
class Transitions:
    """Row k takes x[k] to x_next[k]. Under `affine`, the last column of w is 1."""

    x: Array
    u: Array
    w: Array
    x_next: Array
    age: np.ndarray  # how many rows of the same episode come before
    index: np.ndarray  # which transition of the samples it is

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def signals(self) -> Array:
        """x, u, w, x_next and a constant, side by side."""
        parts = [self.x, self.u, self.w, self.x_next, np.ones((len(self), 1))]
        return np.ascontiguousarray(np.hstack(parts))

    def count(self, history: int) -> int:
        """Return the number of rows that can look back `history` steps."""
        return int(np.count_nonzero(self.age >= history))

    def rows(self, history: int) -> np.ndarray:
        """Return the indices of the rows that can look back `history` steps."""
        return np.flatnonzero(self.age >= history)

    def regressors(self, rows: np.ndarray, lags: Lags) -> Array:
        """z = (x, u at each lag, w): the columns of the paper's [X-; U-; W-], one a row."""
        return np.hstack([self.x[rows], *(self.u[rows - lag] for lag in lags), self.w[rows]])

    def only(self, kept: np.ndarray) -> Transitions:
        """Return the rows that the mask keeps. An episode ends wherever one is left out."""
        rows = np.flatnonzero(kept)
        starts = (self.age[rows] == 0) | (np.diff(rows, prepend=-2) > 1)
        places = np.arange(len(rows))
        age = places - np.maximum.accumulate(places * starts)
        x, u, w, x_next = (part[rows] for part in (self.x, self.u, self.w, self.x_next))
        return Transitions(x, u, w, x_next, age, self.index[rows])

    def head(self, count: int) -> Transitions:
        return self if len(self) <= count else self.only(np.arange(len(self)) < count)

    def with_next_input(self) -> Transitions:
        """Return the table with u moved up a row, for logs that record an input after it acted."""
        return replace(self, u=np.roll(self.u, -1, axis=0)).only(np.roll(self.age, -1) > 0)

    def with_constant(self, affine: bool) -> Transitions:
        return replace(self, w=np.hstack([self.w, np.ones((len(self), 1))])) if affine else self

    def scaled(self, scales: Scales) -> Transitions:
        x, x_next = self.x / scales.x, self.x_next / scales.x
        return replace(self, x=x, u=self.u / scales.u, w=self.w / scales.w, x_next=x_next)


def tabulate(samples: Samples, affine: bool = False) -> Transitions:
    episodes = [episode for episode in samples.episodes if len(episode.u)]
    w = np.vstack([episode.w for episode in episodes])
    table = Transitions(
        x=np.vstack([episode.x[:-1] for episode in episodes]),
        u=np.vstack([episode.u for episode in episodes]),
        w=w,
        x_next=np.vstack([episode.x[1:] for episode in episodes]),
        age=np.concatenate([np.arange(len(episode.u)) for episode in episodes]),
        index=np.arange(len(w)),
    )
    return table.with_constant(affine)


def choose_scales(table: Transitions) -> Scales:
    """Return each signal's root mean square, unless the state has outgrown the input.

    The late samples of an unstable plant dwarf the early ones, which alone show what the input
    does. The scales then come from the samples in which the input is largest against the state.
    """
    n, m = table.x.shape[1], table.u.shape[1]
    states = np.maximum(np.abs(table.x), np.abs(table.x_next))
    sizes = np.hstack([states, np.abs(table.u), np.abs(table.w)])
    peak = sizes.max(axis=0)
    peak[peak == 0] = 1.0
    sizes /= peak
    scale = np.sqrt(np.einsum("ij,ij->j", sizes, sizes) / len(sizes))
    scale[scale == 0] = 1.0

    state_size = sizes[:, :n].max(axis=1)
    ratio = sizes[:, n : n + m].max(axis=1) / np.where(state_size > 0, state_size, np.inf)
    informative = sizes[np.argsort(-ratio, kind="stable")[: sizes.shape[1] + 2]]
    small = np.array([_nonzero_median(*pair) for pair in zip(informative.T, scale, strict=True)])
    if (small[:n] < 1e-3 * scale[:n]).any():
        scale = small
    return Scales(*np.split(scale * peak, [n, n + m]))


def _nonzero_median(values: Array, default: float) -> float:
    """The median of the entries that are not zero."""
    values = np.sort(values[values > 0])
    return float(values[len(values) // 2]) if len(values) else default


def sample_weights(Z: Array, Y: Array, knee: float) -> Array:
    """Return a column of weights that shrinks every sample larger than `knee` to that size."""
    size = np.maximum(np.abs(Z).max(axis=1), np.abs(Y).max(axis=1))
    return np.asarray(knee / np.maximum(size, knee))[:, None]


@dataclass(frozen=True)
class SignalNames:
    x: tuple[str, ...]
    u: tuple[str, ...]
    w: tuple[str, ...]


def signal_names(samples: Samples) -> SignalNames:
    """Return the names in backticks, for messages."""
    return SignalNames(
        *(tuple(f"`{name}`" for name in names_of(samples, letter)) for letter in "xuw")
    )
