"""Finding the header and the delimiter among whatever else is at the top of a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.logs.tables.table import NUMERIC, Header, is_data, split

MAX_PREAMBLE = 200  # lines that may stand above the header
MAX_COLUMNS = 20_000
DELIMITERS = ",;\t| "

_LOOK_AHEAD = 2000  # lines in which a header that comes too late is still noticed


def filled_lines(lines: list[str]) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip(DELIMITERS))


def too_many_titles(path: Path, line: int) -> InputError:
    return InputError(
        f"the title is over the limit of {MAX_PREAMBLE} lines above the header or the data; "
        "remove some of its lines",
        file=path,
        line=line,
    )


def find_header(lines: list[str], recognised: Callable[[list[str]], int], path: Path) -> Header:
    """The line and delimiter under which most names are `recognised`, above the first data."""
    best, best_score = None, (0, False, 0)
    filled = filled_lines(lines)
    for number, line in islice(filled, MAX_PREAMBLE + 1):
        if best and best_score[0] and is_data(split(line, best.delimiter), len(best.names)):
            break
        for delimiter in DELIMITERS:
            names = _names(line, delimiter)
            if len(names) > MAX_COLUMNS:
                cause = f"the line is over the limit of {MAX_COLUMNS:,} columns"
                raise InputError(cause, file=path, line=number)
            words = sum(bool(name) and not NUMERIC.match(name) for name in names)
            score = (recognised(names), delimiter != " " and len(names) > 1, words)
            if score > best_score and (words or score[0]):
                best, best_score = Header(names, number, delimiter, number + 1), score
    if best_score[0] < 2 and _title_goes_on(list(islice(filled, _LOOK_AHEAD)), recognised):
        raise too_many_titles(path, number)
    if best is None:
        cause = (
            "no header: choose the columns by number under 'data', from 1, as in "
            "{time: 1, states: [2], inputs: [3]}"
        )
        empty = not any(filled_lines(lines))
        raise InputError("the file is empty" if empty else cause, file=path, line=1)
    return best


def _names(line: str, delimiter: str) -> list[str]:
    return [name.strip() for name in split(line.lstrip("#%"), delimiter)]


def _title_goes_on(rest: list[tuple[int, str]], recognised: Callable[[list[str]], int]) -> bool:
    """Whether the header is further down, or there is nothing but words as far as one looks."""
    numbers = False
    for _, line in rest:
        if NUMERIC.match(line):
            numbers = True
            continue
        for cells in (_names(line[:2000], delimiter) for delimiter in DELIMITERS):
            if recognised(cells) >= 2:
                return True
            numbers |= len(cells) > 2 and is_data(cells, len(cells))
    return len(rest) == _LOOK_AHEAD and not numbers
