"""One CSV file to samples."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.period import reworded
from datasync_core.logs.rows import Rows, Stamps, ends_of_runs, episodes_of
from datasync_core.logs.steps import Mask
from datasync_core.logs.tables.cells import Notation, numbers
from datasync_core.logs.tables.columns import Roles, assign_roles, count_recognised
from datasync_core.logs.tables.header import find_header
from datasync_core.logs.tables.numbered import by_number, find_data
from datasync_core.logs.tables.stamps import seconds
from datasync_core.logs.tables.table import Table, read_table
from datasync_core.model.fleet import DataSource
from datasync_core.model.samples import Samples
from datasync_core.text import folded, read_text

MAX_BYTES = 256 * 2**20


def read_csv(path: Path, source: DataSource, n: int, period: float) -> Samples:
    lines = read_text(path, encoding=source.encoding, max_bytes=MAX_BYTES).split("\n")
    if by_number(source):
        header = find_data(lines, source, path)
    else:
        header = find_header(lines, partial(count_recognised, source), path)
    roles = assign_roles(header, source, n, path)
    table = read_table(lines, header, roles.all, path)
    numeric = [table.columns[i] for i in roles.all if i != roles.episode]
    notation = Notation.of(numeric, header.delimiter, source.decimal, source.missing)
    links = _same_recording(table, roles)
    stamps = None
    if roles.time is not None:
        column = table.columns[roles.time]
        stamps = Stamps(seconds(column, notation, source), column.error)
    values = _values(table, roles, notation, ends_of_runs(links, stamps.t if stamps else None))
    names = tuple(header.label(i) for i in roles.values)
    states = source.states or [f"x{i + 1}" for i in range(n)]
    angles = [i for i, name in enumerate(states) if folded(name) in map(folded, source.angles)]
    rows = Rows(values, links, names, n, len(roles.inputs), tuple(angles))
    try:
        samples = episodes_of(rows, stamps, source, period)
    except InputError as error:
        raise reworded(error, error.cause, path, error.line or header.line or 1) from None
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


def _values(table: Table, roles: Roles, notation: Notation, ends: Mask) -> Array:
    # numpy has no empty cell, so it writes NaN for the input that an episode's last row lacks.
    last_rows = {*np.flatnonzero(ends).tolist(), len(ends)}
    states = [numbers(table.columns[i], notation) for i in roles.states]
    held = [numbers(table.columns[i], notation, last_rows) for i in roles.values[len(states) :]]
    for i, column in zip(roles.values, [*states, *held], strict=True):
        if np.isnan(column).all():
            raise table.columns[i].error(0, "every cell is empty")
    values = np.column_stack([*states, *held])
    # There is no telling which cell a short row has lost, so the rest may be in the wrong columns.
    values[[row for row in table.short if row not in last_rows]] = np.nan
    return values
