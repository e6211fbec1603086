"""Which column of a header is which state, input or disturbance."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.logs.tables.numbered import chosen_columns, is_number
from datasync_core.logs.tables.table import Header
from datasync_core.model.fleet import DataSource
from datasync_core.text import folded, listed, quoted, suggestion

_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")
_STANDARD = re.compile(r"([xuw])(\d{0,6})")
_TIME_NAME = re.compile(r"(t|time|timestamp)(_?/?(s|secs?|ms|us|ns))?")


@dataclass(frozen=True)
class Roles:
    """Positions in the header."""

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
        """As written; failing that in any case and spacing; failing that without its unit."""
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
        """x1, x2 and so on. With `lone`, a plain x counts as x1."""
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
