"""Delimited text to cells: finding the header and the delimiter among whatever else is there."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.text import folded, quoted

MAX_PREAMBLE = 200  # lines that may stand above the header
MAX_COLUMNS = 20_000

_BATCH = 1000  # rows that are held as separate cells at a time
_DELIMITERS = ",;\t| "
_NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d")
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


@dataclass(frozen=True)
class Header:
    names: list[str]
    line: int
    delimiter: str


@dataclass(frozen=True)
class Column:
    name: str
    text: str  # a cell on each line; a fifth of the memory of a list, and searched in one call
    lines: Sequence[int]
    path: Path

    @cached_property
    def cells(self) -> list[str]:
        return self.text.split("\n")

    def error(self, row: int, cause: str) -> InputError:
        cause = f"column {quoted(self.name)}: {cause}"
        return InputError(cause, file=self.path, line=self.lines[row])


@dataclass(frozen=True)
class Table:
    columns: dict[int, Column]  # by position in the header
    restarts: list[int]  # rows above which the header is repeated, as in files joined end to end
    short: list[int]  # rows that end before the last wanted column
    notes: list[str]


def find_header(lines: list[str], recognised: Callable[[list[str]], int], path: Path) -> Header:
    """The line and delimiter under which most names are `recognised`, above the first data."""
    best, best_score = None, (0, False, 0)
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip(_DELIMITERS))
    for number, line in islice(filled, MAX_PREAMBLE + 1):
        if best and best_score[0] and _is_data(_split(line, best.delimiter), len(best.names)):
            break
        for delimiter in _DELIMITERS:
            names = [name.strip() for name in _split(line.lstrip("#%"), delimiter)]
            if len(names) > MAX_COLUMNS:
                cause = f"the line is over the limit of {MAX_COLUMNS:,} columns"
                raise InputError(cause, file=path, line=number)
            words = sum(bool(name) and not _NUMERIC.match(name) for name in names)
            score = (recognised(names), delimiter != " " and len(names) > 1, words)
            if score > best_score and (words or score[0]):
                best, best_score = Header(names, number, delimiter), score
    if best is None:
        empty = not any(line.strip(_DELIMITERS) for line in lines)
        cause = "the file is empty" if empty else "no header: add a line that names the columns"
        raise InputError(cause, file=path, line=1)
    return best


def _is_data(cells: list[str], width: int) -> bool:
    return 2 * sum(bool(_NUMERIC.match(cell)) for cell in cells) > width


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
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
    restarts, short, notes = [], [], []
    needed = max(wanted) + 1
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
        i: Column(header.names[i], "\n".join(parts), numbers, path)
        for i, parts in zip(wanted, zip(*texts, strict=True), strict=True)
    }
    return Table(columns, restarts, short, notes)


def _column_texts(rows: list[list[str]], wanted: Sequence[int]) -> list[str]:
    return ["\n".join([row[i] for row in rows]) for i in wanted]


def _rows(lines: list[str], header: Header, path: Path) -> Iterator[tuple[int, list[str]]]:
    number = header.line

    def uncommented() -> Iterator[str]:
        nonlocal number
        for line in islice(lines, header.line, None):
            number += 1
            # Spreadsheets write errors as #N/A or #DIV/0!, which are cells and not comments.
            comment = line.startswith("#") and not re.match(r"#[A-Z/0]{3,}[!?]|#N/A|#NV", line)
            yield "" if comment and line != lines[header.line - 1] else line + "\n"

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
    return any(_is_data(line.split(header.delimiter), len(header.names)) for line in inner)


def _are_units(cells: list[str]) -> bool:
    numeric = (_NUMERIC.match(cell) and not cell.startswith("1/") for cell in cells)
    unknown = (folded(cell) in ("nan", "inf", "-inf") for cell in cells)
    return sum(bool(cell.strip()) for cell in cells) > 1 and not any(numeric) and not any(unknown)


def _too_wide(cells: list[str], header: Header) -> str:
    cause = f"the row has {len(cells)} cells, but the header has {len(header.names)}"
    if header.delimiter == ",":
        cause += "; if commas are also decimal marks, save the file with semicolons"
    return cause
