"""A log's rows of numbers to episodes: as they stand if they are steps, otherwise resampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.align import (
    Mask,
    Signal,
    align,
    reworded,
    split_episodes,
    step_links,
    unwrapped,
)
from datasync_core.model.fleet import DataSource
from datasync_core.model.samples import Episode, Samples


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array  # n states, m inputs, then the disturbances; NaN for an empty cell
    links: Mask  # whether a row and the next belong to one recording
    names: tuple[str, ...]
    n: int
    m: int
    angles: tuple[int, ...] = ()  # the columns to unwrap

    @property
    def parts(self) -> tuple[slice, slice, slice]:
        return slice(self.n), slice(self.n, self.n + self.m), slice(self.n + self.m, None)

    def samples(self, episodes: tuple[Episode, ...], notes: list[str]) -> Samples:
        x, u, w = (self.names[part] for part in self.parts)
        return Samples(episodes, x, u, w, tuple(dict.fromkeys(notes)))


@dataclass(frozen=True, eq=False)
class Stamps:
    t: Array  # seconds, for each row
    error: Callable[[int, str], InputError]  # names the place of a row in its file


def episodes_of(rows: Rows, stamps: Stamps | None, source: DataSource, period: float) -> Samples:
    """Return the rows as samples. Raises InputError if there is not one whole step."""
    t = None if stamps is None else stamps.t
    bounds = np.flatnonzero(ends_of_runs(rows.links, t)) + 1
    for i in rows.angles:
        parts = np.split(rows.values[:, i], bounds)
        rows.values[:, i] = np.concatenate([unwrapped(part) for part in parts])
    if stamps is None or not source.resample:
        samples = _as_steps(rows)
    else:
        samples = _by_stamps(rows, stamps, source, period)
    if not samples.episodes:
        raise InputError(
            "there is no whole step: that needs a row with every state and input, and the states "
            f"one period ({period:g} s) later{_units_hint(t, period)}"
        )
    return samples


def ends_of_runs(links: Mask, t: Array | None) -> Mask:
    """Return a mask of the rows after which another recording begins."""
    return ~links if t is None else ~links | (np.diff(t) < 0)


def _units_hint(t: Array | None, period: float) -> str:
    if t is None or (span := np.nanmax(t) - np.nanmin(t)) >= 2 * period:
        return ""
    return f"; the stamps span {span:.3g} s, so check 'time_unit' under 'data'"


def _as_steps(rows: Rows) -> Samples:
    x, u, w = (rows.values[:, part] for part in rows.parts)
    episodes = split_episodes(x, u, w, rows.links)
    steps = int(rows.links.sum())
    lost = steps - sum(len(episode.u) for episode in episodes)
    notes = [f"{lost} of {steps} steps are left out for missing cells"] if lost else []
    return rows.samples(episodes, notes)


def _by_stamps(rows: Rows, stamps: Stamps, source: DataSource, period: float) -> Samples:
    t, error = stamps.t, stamps.error
    steps = np.diff(t)[rows.links]
    repeats = np.count_nonzero(steps == 0) > 0.3 * len(steps)
    if repeats and not _several_rates(rows):
        raise error(
            int(np.flatnonzero(np.diff(t) == 0)[0]) + 1,
            "stamps repeat, so they are too coarse to tell the rows' times; save more digits, "
            "or give 'resample: false' under 'data' if the rows are one period apart",
        )
    notes = []
    if np.count_nonzero(steps < 0) > 0.9 * np.count_nonzero(np.abs(steps) > 0):
        rows, t = replace(rows, values=rows.values[::-1], links=rows.links[::-1]), t[::-1]
        stamps = Stamps(t, lambda row, cause: error(len(t) - 1 - row, cause))
        notes.append("the rows are read from the bottom up, in the order of their stamps")
    links = None if _several_rates(rows) else step_links(t, period, rows.links)
    if links is None:
        samples = _resampled(rows, stamps, source, period)
    else:
        if odd := np.count_nonzero(rows.links & ~links):
            notes.append(f"episodes are split at {odd} rows that are not one period apart")
        samples = _as_steps(replace(rows, links=links))
    return replace(samples, notes=(*notes, *samples.notes))


def _several_rates(rows: Rows) -> bool:
    """Whether cells are empty because each column was logged at times of its own."""
    filled = np.isfinite(rows.values)
    return bool(filled.mean(axis=0).min() < 0.45 or np.mean(filled.all(axis=1)) < 0.05)


def _resampled(rows: Rows, stamps: Stamps, source: DataSource, period: float) -> Samples:
    t = stamps.t
    stamped = np.flatnonzero(np.isfinite(t))
    same = np.diff(np.concatenate([[0], np.cumsum(~rows.links)])[stamped]) == 0
    back = same & (np.diff(t[stamped]) < 0)
    if back.sum() > max(0.3 * len(stamped), 1):
        row = int(stamped[back.argmax() + 1])
        raise stamps.error(row, "time goes back again and again; sort the rows")
    notes = [f"{len(stamped)} rows are resampled to the period of {period:g} s"]
    if several_rates := _several_rates(rows):
        notes.append("through empty cells, inputs are held and states are interpolated")
    episodes: list[Episode] = []
    interval = 0.0
    for piece in np.split(stamped, np.flatnonzero(back | ~same) + 1):
        signals = [_signal(rows, i, t, piece, several_rates) for i in range(len(rows.names))]
        x, u, w = (signals[part] for part in rows.parts)
        try:
            found = align(x, u, w, period, max_gap=source.max_gap, max_hold=source.max_hold)
        except InputError as error:
            if len(piece) < min(10, len(stamped) / 2) and episodes:
                continue  # a stray stamp says nothing about the rate of the log
            placed = stamps.error(
                int(piece[0]),
                f"{error.cause}. If the stamps are not seconds give 'time_unit' under 'data', "
                "and if they count steps give 'resample: false'",
            )
            raise reworded(error, placed.cause, placed.file, placed.line) from None
        episodes += found.episodes
        notes += found.notes
        interval = max(interval, found.interval or 0.0)
    return replace(rows.samples(tuple(episodes), notes), interval=interval or None)


def _signal(rows: Rows, i: int, t: Array, piece: NDArray[np.intp], skip_empty: bool) -> Signal:
    if skip_empty:
        piece = piece[np.isfinite(rows.values[piece, i])]
    return Signal(rows.names[i], t[piece], rows.values[piece, i])
