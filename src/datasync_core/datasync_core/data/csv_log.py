"""One CSV file to samples."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.data.align import align
from datasync_core.data.cells import Notation, numbers
from datasync_core.data.columns import Roles, assign_roles, count_recognised
from datasync_core.data.stamps import seconds
from datasync_core.data.steps import Mask, split_episodes, step_links, unwrapped
from datasync_core.data.table import Column, Table, find_header, read_table
from datasync_core.errors import InputError
from datasync_core.samples import Episode, Samples
from datasync_core.signals import Signal
from datasync_core.spec import DataSource
from datasync_core.text import folded, quoted, read_text

MAX_BYTES = 256 * 2**20


def read_csv(path: Path, source: DataSource, n: int, period: float) -> Samples:
    lines = read_text(path, encoding=source.encoding, max_bytes=MAX_BYTES).split("\n")
    header = find_header(lines, partial(count_recognised, source), path)
    roles = assign_roles(header, source, n, path)
    table = read_table(lines, header, roles.all, path)
    numeric = [table.columns[i] for i in roles.all if i != roles.episode]
    notation = Notation.of(numeric, header.delimiter, source.decimal, source.missing)
    links = _same_recording(table, roles)
    t = None if roles.time is None else seconds(table.columns[roles.time], notation, source)
    values = _values(table, roles, notation, source, links, t)
    names = [header.names[i] for i in roles.values]
    log = _Log(names, values, links, n, len(roles.inputs), [*roles.notes, *table.notes])
    if roles.time is None or t is None or not source.resample:
        episodes = log.rows_as_steps(links)
    else:
        episodes = log.stamped(t, table.columns[roles.time], source, period)
    if not episodes:
        raise InputError(
            "there is no whole step: that needs a row with every state and input, and the states "
            f"one period ({period:g} s) later{_units_hint(t, period)}",
            file=path,
            line=header.line,
        )
    states, inputs, disturbances = (tuple(names[part]) for part in log.parts)
    return Samples(episodes, states, inputs, disturbances, tuple(dict.fromkeys(log.notes)))


def _same_recording(table: Table, roles: Roles) -> Mask:
    """Whether each row and the next belong together. An empty episode cell repeats the last."""
    links = np.ones(len(table.columns[roles.states[0]].cells) - 1, dtype=bool)
    links[[row - 1 for row in table.restarts if 0 < row <= len(links)]] = False
    if roles.episode is not None:
        current = ""
        for row, label in enumerate(map(str.strip, table.columns[roles.episode].cells)):
            if label and label != current:
                links[max(row - 1, 0) : row] &= folded(label) == folded(current)
                current = label
    return links


def _values(
    table: Table, roles: Roles, notation: Notation, source: DataSource, links: Mask, t: Array | None
) -> Array:
    # numpy has no empty cell, so it writes NaN for the input that an episode's last row lacks.
    ends = ~links if t is None else ~links | (np.diff(t) < 0)
    last_rows = {*np.flatnonzero(ends).tolist(), len(links)}
    states = [numbers(table.columns[i], notation) for i in roles.states]
    names = source.states or [f"x{i + 1}" for i in range(len(states))]
    angles = set(map(folded, source.angles))
    bounds = np.flatnonzero(ends) + 1
    for state, name in zip(states, names, strict=True):
        if folded(name) in angles:
            state[:] = np.concatenate([unwrapped(part) for part in np.split(state, bounds)])
    held = [numbers(table.columns[i], notation, last_rows) for i in roles.values[len(states) :]]
    for i, column in zip(roles.values, [*states, *held], strict=True):
        if np.isnan(column).all():
            raise table.columns[i].error(0, "every cell is empty")
    return np.column_stack([*states, *held])


def _units_hint(t: Array | None, period: float) -> str:
    if t is None or (span := np.nanmax(t) - np.nanmin(t)) >= 2 * period:
        return ""
    return f"; the stamps span {span:.3g} s, so check 'time_unit' under 'data'"


class _Log:
    """A file's rows of x, u and w, and the notes that arise from turning them into episodes."""

    def __init__(
        self, names: list[str], values: Array, links: Mask, n: int, m: int, notes: list[str]
    ) -> None:
        self.names, self.values, self.links, self.notes = names, values, links, notes
        self.parts = (slice(0, n), slice(n, n + m), slice(n + m, None))

    def rows_as_steps(self, links: Mask) -> tuple[Episode, ...]:
        x, u, w = (self.values[:, part] for part in self.parts)
        episodes = split_episodes(x, u, w, links)
        if lost := int(links.sum()) - sum(len(episode.u) for episode in episodes):
            self.notes.append(f"{lost} of {links.sum()} steps are left out for missing cells")
        return episodes

    def stamped(
        self, t: Array, column: Column, source: DataSource, period: float
    ) -> tuple[Episode, ...]:
        t = self._in_order(t)
        steps = np.diff(t)[self.links]
        # A column that is mostly empty was logged at a rate of its own, or only when it changed.
        sparse = np.isfinite(self.values).mean(axis=0) < 0.45
        if not sparse.any() and np.count_nonzero(steps == 0) > 0.3 * len(steps):
            row = int(np.flatnonzero(np.diff(t) == 0)[0]) + 1
            raise column.error(
                row,
                "stamps repeat, so they are too coarse to tell the rows' times; save them with more "
                "digits, or give 'resample: false' under 'data' if the rows are one period apart",
            )
        links = None if sparse.any() else step_links(t, period, self.links)
        if links is None:
            return self._resampled(t, sparse, column, source, period)
        if odd := np.count_nonzero(self.links & ~links & ~(np.diff(t) < 0)):
            self.notes.append(f"episodes are split at {odd} rows that are not one period apart")
        return self.rows_as_steps(links)

    def _in_order(self, t: Array) -> Array:
        """Turn round a file that lists the newest row first."""
        steps = np.diff(t)[self.links]
        if np.count_nonzero(steps < 0) <= 0.9 * np.count_nonzero(np.abs(steps) > 0):
            return t
        self.values, self.links = self.values[::-1], self.links[::-1]
        self.notes.append("the rows are read from the bottom up, in the order of their stamps")
        return t[::-1]

    def _resampled(
        self, t: Array, sparse: Mask, column: Column, source: DataSource, period: float
    ) -> tuple[Episode, ...]:
        rows = np.flatnonzero(np.isfinite(t))
        recording = np.concatenate([[0], np.cumsum(~self.links)])[rows]
        starts = np.flatnonzero((np.diff(recording) > 0) | (np.diff(t[rows]) < 0)) + 1
        if len(starts) > max(0.3 * len(rows), 1) and np.all(self.links):
            raise column.error(
                int(rows[starts[0]]), "time goes back again and again; sort the rows"
            )
        episodes: list[Episode] = []
        for piece in np.split(rows, starts):
            signals = [
                self._signal(i, t, piece, drop_empty=bool(sparse[i])) for i in range(len(sparse))
            ]
            x, u, w = (signals[part] for part in self.parts)
            try:
                found = align(x, u, w, period, max_gap=source.max_gap, max_hold=source.max_hold)
            except InputError as error:
                if len(piece) < min(10, len(rows) / 2):
                    continue  # a stray stamp says nothing about the rate of the log
                raise column.error(
                    int(piece[0]),
                    f"{error.cause}. If the stamps are not seconds give 'time_unit' under 'data', "
                    "and if they count steps give 'resample: false'",
                ) from None
            episodes += found.episodes
            self.notes += found.notes
        self.notes.append(f"{len(rows)} rows are resampled to the period of {period:g} s")
        for name, rare in zip(
            self.names[self.parts[1].start :], sparse[self.parts[1].start :], strict=True
        ):
            if rare:
                self.notes.append(f"{quoted(name)} is held through its empty cells")
        return tuple(episodes)

    def _signal(self, i: int, t: Array, rows: NDArray[np.intp], *, drop_empty: bool) -> Signal:
        if drop_empty:
            rows = rows[np.isfinite(self.values[rows, i])]
        return Signal(self.names[i], t[rows], self.values[rows, i])
