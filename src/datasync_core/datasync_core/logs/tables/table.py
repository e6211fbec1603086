"""Delimited text to cells, once its header and its delimiter are known."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.text import folded, quoted

_BATCH = 1000  # rows that are held as separate cells at a time
NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d")
_SHEET_ERROR = re.compile(r"#[A-Z/0]{3,}[!?]|#N/A|#NV")  # cells, and not comments
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty texts where the file has no header
    line: int  # 0 in that case
    delimiter: str
    start: int  # the first line that may hold data
    notes: tuple[str, ...] = ()

    def label(self, position: int) -> str:
        return self.names[position] or f"column {position + 1}"


@dataclass(frozen=True)
class Column:
    name: str
    position: int
    text: str  # a cell on each line; a fifth of the memory of a list, and searched in one call
    lines: Sequence[int]
    path: Path

    @cached_property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    def error(self, row: int, cause: str) -> InputError:
        cause = f"column {quoted(self.name) if self.name else self.position + 1}: {cause}"
        return InputError(cause, file=self.path, line=self.lines[row])


@dataclass(frozen=True)
class Table:
    columns: dict[int, Column]  # by position in the header
    restarts: list[int]  # rows above which the header is repeated, as in files joined end to end
    short: list[int]  # rows that end before the last wanted column
    notes: list[str]


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%")) and not _SHEET_ERROR.match(line)


def is_data(cells: list[str], width: int) -> bool:
    return 2 * sum(bool(NUMERIC.match(cell)) for cell in cells) > width


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(_reader([line], delimiter), [])
    except csv.Error:
        return []


def read_table(lines: list[str], header: Header, wanted: Sequence[int], path: Path) -> Table:
    """The `wanted` columns, without empty rows, comments, a row of units or one of totals."""
    width = len(header.names)
    batch: list[list[str]] = []
    texts: list[list[str]] = []
    numbers: list[int] = []
    restarts, short, notes = [], [], list(header.notes)
    # Between spaces a lost cell leaves no trace, and moves all that follow it.
    needed = width if header.delimiter == " " and not header.line else max(wanted) + 1
    for number, cells in _rows(lines, header, path):
        if (length := len(cells)) != width:
            if "".join(cells[width:]).strip():
                raise InputError(_too_wide(cells, header), file=path, line=number)
            cells += [""] * (width - len(cells))
        first = cells[0].strip()
        if not first[:1].isdigit():  # most rows begin with a digit and need none of this
            if [name.strip() for name in (first.lstrip("#%"), *cells[1:width])] == header.names:
                restarts.append(len(numbers))
                continue
            if folded(first).rstrip(":") in _SUMMARIES:
                notes.append(f"line {number} is skipped: {quoted(first)}")
                continue
            if not numbers and _are_units([cells[i] for i in wanted]):
                notes.append(f"line {number} is skipped as a row of units")
                continue
        if length < needed:
            short.append(len(numbers))
        if len(batch) == _BATCH:
            texts.append(_column_texts(batch, wanted))
            batch = []
        batch.append(cells)
        numbers.append(number)
    if not numbers:
        raise InputError("there are no data below the header", file=path, line=header.line)
    texts.append(_column_texts(batch, wanted))
    columns = {
        i: Column(header.names[i], i, "\n".join(parts), numbers, path)
        for i, parts in zip(wanted, zip(*texts, strict=True), strict=True)
    }
    return Table(columns, restarts, short, notes)


def _column_texts(rows: list[list[str]], wanted: Sequence[int]) -> list[str]:
    return ["\n".join([row[i] for row in rows]) for i in wanted]


def _rows(lines: list[str], header: Header, path: Path) -> Iterator[tuple[int, list[str]]]:
    number = header.start - 1
    names = lines[header.line - 1] if header.line else None

    def uncommented() -> Iterator[str]:
        nonlocal number
        for line in islice(lines, header.start - 1, None):
            number += 1
            yield "" if is_comment(line) and line != names else line + "\n"

    start = number + 1
    try:
        for cells in _reader(uncommented(), header.delimiter):
            if number > start:
                if len(cells) < len(header.names) or _swallows(cells, header):
                    raise csv.Error
                cells = [cell.replace("\n", " ") for cell in cells]
            if any(map(str.strip, cells)):
                cells[-1] = cells[-1].rstrip()  # the last line may end inside a quote
                yield start, cells
            start = number + 1
    except csv.Error:
        cause = "a quote is not closed, or a cell is over the limit of 131,072 characters"
        raise InputError(cause, file=path, line=start) from None


def _swallows(cells: list[str], header: Header) -> bool:
    """Whether a cell that spans lines holds rows of data, as after a stray quote."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(is_data(line.split(header.delimiter), len(header.names)) for line in inner)


def _are_units(cells: list[str]) -> bool:
    numeric = (NUMERIC.match(cell) and not cell.startswith("1/") for cell in cells)
    unknown = (folded(cell) in ("nan", "inf", "-inf") for cell in cells)
    return sum(bool(cell.strip()) for cell in cells) > 1 and not any(numeric) and not any(unknown)


def _too_wide(cells: list[str], header: Header) -> str:
    others = "the header has" if header.line else "the others have"
    cause = f"the row has {len(cells)} cells, but {others} {len(header.names)}"
    if header.delimiter == ",":
        cause += "; if commas are also decimal marks, save the file with semicolons"
    return cause
