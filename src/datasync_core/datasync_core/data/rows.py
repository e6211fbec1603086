"""A log's rows of numbers to episodes: as they stand if they are steps, otherwise resampled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.data.align import align
from datasync_core.data.steps import Mask, split_episodes, step_links
from datasync_core.data.table import Column
from datasync_core.errors import InputError
from datasync_core.samples import Episode, Samples
from datasync_core.signals import Signal
from datasync_core.spec import DataSource


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array  # n states, m inputs, then the disturbances; NaN for an empty cell
    links: Mask  # whether a row and the next belong to one recording
    names: tuple[str, ...]
    n: int
    m: int

    @property
    def parts(self) -> tuple[slice, slice, slice]:
        return slice(self.n), slice(self.n, self.n + self.m), slice(self.n + self.m, None)

    def samples(self, episodes: tuple[Episode, ...], notes: list[str]) -> Samples:
        x, u, w = (self.names[part] for part in self.parts)
        return Samples(episodes, x, u, w, tuple(dict.fromkeys(notes)))


def as_steps(rows: Rows) -> Samples:
    x, u, w = (rows.values[:, part] for part in rows.parts)
    episodes = split_episodes(x, u, w, rows.links)
    steps = int(rows.links.sum())
    lost = steps - sum(len(episode.u) for episode in episodes)
    notes = [f"{lost} of {steps} steps are left out for missing cells"] if lost else []
    return rows.samples(episodes, notes)


def by_stamps(rows: Rows, t: Array, column: Column, source: DataSource, period: float) -> Samples:
    """`t` holds the seconds that `column` gives."""
    steps = np.diff(t)[rows.links]
    repeats = np.count_nonzero(steps == 0) > 0.3 * len(steps)
    if repeats and not _several_rates(rows):
        raise column.error(
            int(np.flatnonzero(np.diff(t) == 0)[0]) + 1,
            "stamps repeat, so they are too coarse to tell the rows' times; save more digits, "
            "or give 'resample: false' under 'data' if the rows are one period apart",
        )
    notes = []
    if np.count_nonzero(steps < 0) > 0.9 * np.count_nonzero(np.abs(steps) > 0):
        rows, t = replace(rows, values=rows.values[::-1], links=rows.links[::-1]), t[::-1]
        column = replace(column, lines=column.lines[::-1])
        notes.append("the rows are read from the bottom up, in the order of their stamps")
    links = None if _several_rates(rows) else step_links(t, period, rows.links)
    if links is None:
        samples = _resampled(rows, t, column, source, period)
    else:
        if odd := np.count_nonzero(rows.links & ~links):
            notes.append(f"episodes are split at {odd} rows that are not one period apart")
        samples = as_steps(replace(rows, links=links))
    return replace(samples, notes=(*notes, *samples.notes))


def _several_rates(rows: Rows) -> bool:
    """Whether cells are empty because each column was logged at times of its own."""
    filled = np.isfinite(rows.values)
    return bool(filled.mean(axis=0).min() < 0.45 or np.mean(filled.all(axis=1)) < 0.05)


def _resampled(rows: Rows, t: Array, column: Column, source: DataSource, period: float) -> Samples:
    stamped = np.flatnonzero(np.isfinite(t))
    same = np.diff(np.concatenate([[0], np.cumsum(~rows.links)])[stamped]) == 0
    back = same & (np.diff(t[stamped]) < 0)
    if back.sum() > max(0.3 * len(stamped), 1):
        row = int(stamped[back.argmax() + 1])
        raise column.error(row, "time goes back again and again; sort the rows")
    notes = [f"{len(stamped)} rows are resampled to the period of {period:g} s"]
    if several_rates := _several_rates(rows):
        notes.append("through empty cells, inputs are held and states are interpolated")
    episodes: list[Episode] = []
    for piece in np.split(stamped, np.flatnonzero(back | ~same) + 1):
        signals = [_signal(rows, i, t, piece, several_rates) for i in range(len(rows.names))]
        x, u, w = (signals[part] for part in rows.parts)
        try:
            found = align(x, u, w, period, max_gap=source.max_gap, max_hold=source.max_hold)
        except InputError as error:
            if len(piece) < min(10, len(stamped) / 2) and episodes:
                continue  # a stray stamp says nothing about the rate of the log
            raise column.error(
                int(piece[0]),
                f"{error.cause}. If the stamps are not seconds give 'time_unit' under 'data', "
                "and if they count steps give 'resample: false'",
            ) from None
        episodes += found.episodes
        notes += found.notes
    return rows.samples(tuple(episodes), notes)


def _signal(rows: Rows, i: int, t: Array, piece: NDArray[np.intp], skip_empty: bool) -> Signal:
    if skip_empty:
        piece = piece[np.isfinite(rows.values[piece, i])]
    return Signal(rows.names[i], t[piece], rows.values[piece, i])
