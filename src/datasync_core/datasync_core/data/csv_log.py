"""One CSV file to samples."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from datasync_core.arrays import Array
from datasync_core.data.cells import Notation, numbers
from datasync_core.data.columns import Roles, assign_roles, count_recognised
from datasync_core.data.rows import Rows, as_steps, by_stamps
from datasync_core.data.stamps import seconds
from datasync_core.data.steps import Mask, unwrapped
from datasync_core.data.table import Table, find_header, read_table
from datasync_core.errors import InputError
from datasync_core.samples import Samples
from datasync_core.spec import DataSource
from datasync_core.text import folded, read_text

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
    rows = Rows(values, links, tuple(names), n, len(roles.inputs))
    if roles.time is None or t is None or not source.resample:
        samples = as_steps(rows)
    else:
        samples = by_stamps(rows, t, table.columns[roles.time], source, period)
    if not samples.episodes:
        raise InputError(
            "there is no whole step: that needs a row with every state and input, and the states "
            f"one period ({period:g} s) later{_units_hint(t, period)}",
            file=path,
            line=header.line,
        )
    return replace(samples, notes=(*roles.notes, *table.notes, *samples.notes))


def _same_recording(table: Table, roles: Roles) -> Mask:
    """Whether each row and the next belong together. An empty episode cell repeats the last."""
    links = np.ones(len(table.columns[roles.states[0]].lines) - 1, dtype=bool)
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
    values = np.column_stack([*states, *held])
    # There is no telling which cell a short row has lost, so the rest may be in the wrong columns.
    values[[row for row in table.short if row not in last_rows]] = np.nan
    return values


def _units_hint(t: Array | None, period: float) -> str:
    if t is None or (span := np.nanmax(t) - np.nanmin(t)) >= 2 * period:
        return ""
    return f"; the stamps span {span:.3g} s, so check 'time_unit' under 'data'"
