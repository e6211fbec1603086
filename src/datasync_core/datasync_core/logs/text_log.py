"""A log that is delimited text, to samples and back: which column is which signal, and its rows."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.files import write_atomically
from datasync_core.logs.align import Mask, Rows, Stamps, ends_of_runs, episodes_of
from datasync_core.logs.text_layout import (
    Header,
    Table,
    by_number,
    chosen_columns,
    find_data,
    find_header,
    is_number,
    read_table,
)
from datasync_core.logs.text_values import Notation, numbers, seconds
from datasync_core.model.fleet import DataSource
from datasync_core.model.samples import Samples
from datasync_core.text import folded, listed, quoted, read_text, suggestion

_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")
_STANDARD = re.compile(r"([xuw])(\d{0,6})")
_TIME_NAME = re.compile(r"(t|time|timestamp)(_?/?(s|secs?|ms|us|ns))?")

MAX_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Roles:
    """The position in the header of each signal, of the time and of the episode."""

    states: list[int]
    inputs: list[int]
    disturbances: list[int]
    time: int | None
    episode: int | None
    notes: list[str]

    @property
    def values(self) -> list[int]:
        return [*self.states, *self.inputs, *self.disturbances]

    @property
    def all(self) -> list[int]:
        return self.values + [i for i in (self.time, self.episode) if i is not None]


def _bare(name: str) -> str:
    """`X_1 [m]` is `x1`."""
    return _UNIT.sub("", folded(name)).replace("_", "").strip("'")


def count_recognised(source: DataSource, names: list[str]) -> int:
    """How many of the names are ones that `source` is looking for."""
    mapped = (*(source.states or ()), *(source.inputs or ()), source.time or "t", "episode")
    wanted = {_bare(name) for name in mapped}
    return sum(name in wanted or bool(_STANDARD.fullmatch(name)) for name in map(_bare, names))


def assign_roles(header: Header, source: DataSource, n: int, path: Path) -> Roles:
    # Numbers count columns, unless the header has every one of them as a name.
    numbers = set(filter(is_number, chosen_columns(source)))
    finder = _Finder(header, path, counting=not numbers <= set(header.names))
    mapped = {
        letter: None if names is None else [finder.named(name) for name in names]
        for letter, names in (
            ("x", source.states),
            ("u", source.inputs),
            ("w", source.disturbances),
        )
    }
    time = finder.named(source.time) if source.time else None
    episode = finder.named(source.episode) if source.episode else None
    taken = {time, episode, *(i for positions in mapped.values() for i in positions or ())}
    states, inputs, disturbances = (
        finder.numbered(letter, taken, lone=source.states is None)
        if positions is None
        else positions
        for letter, positions in mapped.items()
    )
    if not states or not inputs:
        name, key = ("u1", "inputs") if states else ("x1", "states")
        raise finder.error(
            f"no column {name}; the header has {finder.shown()}. Rename the columns, or list "
            f"them as '{key}' under 'data'"
        )
    if len(states) != n:
        found = listed(map(header.label, states))
        raise finder.error(f"wrong shape: C has {n} columns, but the states here are {found}")
    free = [(i, name) for i, name in enumerate(header.names) if i not in taken]
    if episode is None:
        episode = finder.only([i for i, name in free if _bare(name) == "episode"], "episode")
    notes = []
    if moved := sorted(each for each in numbers if finder.named(each) + 1 != int(each)):
        notes.append(f"{listed(moved)} are taken as names in the header, not as column numbers")
    times = [i for i, name in free if _TIME_NAME.fullmatch(_UNIT.sub("", folded(name)))]
    if time is None and source.states is None:
        time = finder.only([i for i in times if header.names[i] == "t"] or times, "time")
    elif time is None and times:  # among names of the user's own, T may be a temperature
        name = quoted(header.names[times[0]])
        notes.append(f"rows are taken as consecutive steps; to use {name}, give it as 'time'")
    roles = Roles(states, inputs, disturbances, time, episode, notes)
    position, uses = Counter(roles.all).most_common(1)[0]
    if uses > 1:
        raise finder.error(f"column {quoted(header.names[position] or position + 1)} is used twice")
    return roles


class _Finder:
    def __init__(self, header: Header, path: Path, *, counting: bool) -> None:
        self._header = header
        self._counting = counting
        self._path = path

    def error(self, cause: str) -> InputError:
        return InputError(cause, file=self._path, line=self._header.line or self._header.start)

    def shown(self) -> str:
        return listed((name for name in self._header.names if name), 30)

    def only(self, positions: list[int], wanted: str) -> int | None:
        if len(positions) > 1:
            which = listed(f"{quoted(self._header.names[i])} (column {i + 1})" for i in positions)
            raise self.error(f"more than one column could be {quoted(wanted)}: {which}")
        return positions[0] if positions else None

    def named(self, wanted: str) -> int:
        """Return a column's position: by its exact name, in any case, or without its unit."""
        names = self._header.names
        if self._counting and is_number(wanted):
            if not 1 <= int(wanted) <= len(names):
                raise self.error(f"no column {wanted}: the columns are numbered 1 to {len(names)}")
            return int(wanted) - 1
        for form, target in (
            (str, wanted),
            (folded, folded(wanted)),
            (_bare, folded(wanted).replace("_", "")),
        ):
            found = self.only([i for i, name in enumerate(names) if form(name) == target], wanted)
            if found is not None:
                return found
        cause = f"no column {quoted(wanted)}{suggestion(wanted, names) or '.'}"
        cause += f" The header has {self.shown()}"
        if not wanted.isascii() and not "".join(names).isascii():
            cause += ". If letters look wrong, give the file's 'encoding' under 'data'"
        raise self.error(cause)

    def numbered(self, letter: str, taken: set[int | None], *, lone: bool) -> list[int]:
        """Return the positions of x1, x2 and so on. With `lone`, a plain x counts as x1."""
        by_number = defaultdict(list)
        for i, name in enumerate(self._header.names):
            match = _STANDARD.fullmatch(_bare(name))
            if match and match[1] == letter and i not in taken:
                by_number[int(match[2] or -1)].append(i)
        plain = by_number.pop(-1, [])
        if plain and lone and not by_number:
            by_number[1] = plain
        if 0 in by_number:
            raise self.error(f"columns are numbered from {letter}1, but there is a {letter}0")
        positions = []
        for number in range(1, max(by_number, default=0) + 1):
            found = self.only(by_number[number], f"{letter}{number}")
            if found is None:
                raise self.error(f"no column {letter}{number}; the header has {self.shown()}")
            positions.append(found)
        return positions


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
        error.file, error.line = path, error.line or header.line or 1
        raise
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


def write_samples(path: str | PathLike[str], samples: Samples) -> None:
    """Write a file that reads back bit for bit, with no mapping and under any period."""
    header = ["episode"]
    for first in samples.episodes[:1]:
        for letter, values in (("x", first.x), ("u", first.u), ("w", first.w)):
            header += [f"{letter}{i + 1}" for i in range(values.shape[1])]
    with write_atomically(path) as file:
        file.write(",".join(header) + "\n")
        for number, episode in enumerate(samples.episodes):
            rows = np.hstack([episode.x[:-1], episode.u, episode.w]).tolist()
            for row in [*rows, episode.x[-1].tolist()]:
                empty = "," * (len(header) - 1 - len(row))
                file.write(f"{number},{','.join(map(repr, row))}{empty}\n")
