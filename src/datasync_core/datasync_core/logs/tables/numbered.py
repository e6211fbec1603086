"""Logs whose columns are chosen by number: where the data begin, with no names to look for."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.logs.tables.header import (
    DELIMITERS,
    MAX_COLUMNS,
    MAX_PREAMBLE,
    filled_lines,
    too_many_titles,
)
from datasync_core.logs.tables.table import Header, is_comment, split
from datasync_core.model.fleet import DataSource
from datasync_core.text import folded, plain_number, quoted

_SAMPLE = 50  # rows from which the delimiter and the kind of each column are taken
_NUMBER = r"[-+\u2212\u2013]?(?:\d[\d.,']*\d|\d\.?|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"{_NUMBER}|\d[-\d/.]*[ T]?\d:[\d:.]+(?: ?[APap][Mm]|Z|[-+][\d:]+)?")
_SPACED = re.compile(r"[-+\u2212]?\d{1,3}( \d{3})+[.,]\d+")  # 1 234,5
_NO_VALUE = {"", "nan", "inf", "-inf"}
_SPLIT_DECIMAL = re.compile(r"-0|0\d+")  # what is left of -0,5 or 1,05 if commas separate cells


def chosen_columns(source: DataSource) -> list[str]:
    """All that `source` names or numbers."""
    single = (column for column in (source.time, source.episode) if column)
    return [*(source.states or ()), *(source.inputs or ()), *(source.disturbances or ()), *single]


def is_number(column: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,9}", column) is not None


def by_number(source: DataSource) -> bool:
    return bool(source.states and source.inputs) and all(map(is_number, chosen_columns(source)))


def find_data(lines: list[str], source: DataSource, path: Path) -> Header:
    """The shape of the rows, the first of them, and the names above it if there are any."""
    top = list(islice(filled_lines(lines), MAX_PREAMBLE + 2 + _SAMPLE))
    if not top:
        raise InputError("the file is empty", file=path, line=1)
    body = [line for _, line in top if not is_comment(line) and re.search(r"\d", line)][-_SAMPLE:]
    delimiter, width, kinds = _shape(body, path)
    rows = [(number, _cells(line, delimiter)) for number, line in top]
    data = (
        at
        for at, (_, cells) in enumerate(rows)
        if not is_comment(top[at][1]) and _is_row(cells, kinds, source)
    )
    first = next(data, None)
    if first is None and len(rows) <= MAX_PREAMBLE:
        cause = "no row of numbers in two or more columns was found"
        raise InputError(cause, file=path, line=top[0][0])
    if first is None or first > MAX_PREAMBLE + 1:
        raise too_many_titles(path, top[MAX_PREAMBLE][0])
    if _holds_labels(rows[first][1], [cells for _, cells in rows[first + 1 :]], source):
        first += 1
    if delimiter == "," and source.decimal != ".":
        _require_decimal_points(rows[first:], path)
    header = _header(rows, first, delimiter, width)
    notes = [
        f"line {number} is skipped as a title: {quoted(line)}"
        for number, line in top[max(first - 1, 0) : first]
        if number != header.line
        and not is_comment(line)
        and any(map(_is_value, rows[first - 1][1]))
    ]
    for column in range(min(max(map(int, chosen_columns(source))), width)):
        if not any(any(cells[column : column + 1]) for _, cells in rows[first:]):
            notes.append(f"column {column + 1} is empty, and counts all the same")
    return replace(header, notes=tuple(notes))


def _cells(line: str, delimiter: str) -> list[str]:
    return [
        cell.strip() for cell in split(line.lstrip("#%") if is_comment(line) else line, delimiter)
    ]


def _is_value(cell: str) -> bool:
    if len(cell) >= 400:
        return False
    return bool(_VALUE.fullmatch(cell) or _SPACED.fullmatch(cell)) or plain_number(cell) is not None


def _shape(body: Sequence[str], path: Path) -> tuple[str, int, list[bool]]:
    """The delimiter that makes most cells numbers, the usual width, and which columns they fill."""
    best: tuple[str, int, list[bool]] = (",", 0, [])
    best_share = 0.0
    for delimiter in sorted(DELIMITERS, key=", ".find):  # a comma may be a decimal mark as well
        rows = [_cells(line, delimiter) for line in body]
        if max(map(len, rows), default=0) > MAX_COLUMNS:
            raise InputError(f"a line is over the limit of {MAX_COLUMNS:,} columns", file=path)
        rows = [cells for cells in rows if len(cells) > 1 and any(map(_is_value, cells))]
        widths = Counter(map(len, rows))
        width = max(widths, key=lambda each: (widths[each], each), default=0)
        columns = list(zip(*(cells for cells in rows if len(cells) == width), strict=True))
        values = [sum(map(_is_value, column)) for column in columns]
        filled = [sum(map(bool, column)) for column in columns]
        share = widths[width] * sum(values) / max(sum(filled), 1)
        if share > best_share:
            kinds = [2 * some > all_ for some, all_ in zip(values, filled, strict=True)]
            best, best_share = (delimiter, width, kinds), share
    return best


def _is_row(cells: list[str], kinds: list[bool], source: DataSource) -> bool:
    """Whether there are numbers where the rows below have them."""
    due = {i: cell for i, cell in enumerate(cells[: len(kinds)]) if kinds[i]}
    values = sum(map(_is_value, due.values()))
    blanks = _NO_VALUE | set(map(folded, source.missing))
    words = [i for i, cell in due.items() if not _is_value(cell) and folded(cell) not in blanks]
    if not values or len(due) < sum(kinds):
        return False
    # One word among numbers may be a damaged first row, which must not vanish as a title.
    damaged = len(words) == 1 and values > 1 and str(words[0] + 1) in chosen_columns(source)
    return not words or (damaged and not _counts(cells))


def _counts(cells: list[str]) -> bool:
    """Whether whole numbers from 0 or 1 upwards fill all cells, or all but one."""
    numbers = [int(cell) for cell in cells if is_number(cell)]
    runs = (list(range(start, start + len(numbers))) for start in (0, 1))
    return len(numbers) >= len(cells) - 1 and numbers in runs


def _holds_labels(cells: list[str], below: list[list[str]], source: DataSource) -> bool:
    """Whether a row of numbers is a header: channel numbers, or the 0, 1, 2 that pandas writes."""
    labels = [cell for cell in cells if cell]
    if not all(map(is_number, labels)):
        return False
    chosen = chosen_columns(source)
    if set(chosen) <= set(labels) and not all(0 < int(each) <= len(cells) for each in chosen):
        return True
    whole_below = all(is_number(cell) for row in below for cell in row if cell)
    return _counts(cells) and not whole_below


def _require_decimal_points(rows: list[tuple[int, list[str]]], path: Path) -> None:
    if any(mark in cell for _, cells in rows for cell in cells for mark in ".,"):
        return
    for number, cells in rows:
        if any(_SPLIT_DECIMAL.fullmatch(cell) for cell in cells[1:]):
            raise InputError(
                "commas seem to be decimal marks as well as separators, so the columns cannot be "
                "counted; save the file with semicolons, or give decimal: '.' under 'data'",
                file=path,
                line=number,
            )


def _header(rows: list[tuple[int, list[str]]], first: int, delimiter: str, width: int) -> Header:
    start = rows[first][0] if first < len(rows) else rows[-1][0] + 1
    # Names may have a row of units below them.
    above = [(n, cells) for n, cells in rows[max(first - 2, 0) : first] if len(cells) == width]
    for number, cells in above:
        if 2 * sum(map(bool, cells)) > width and above[-1][0] == rows[first - 1][0]:
            return Header(cells, number, delimiter, start)
    return Header([""] * width, 0, delimiter, start)
