"""The layout of a log that is delimited text: its delimiter, its header, and its cells.

A header is found by the names that it is expected to hold. Where columns are chosen by number there
are no names to look for, and the first row of data is found by its shape instead.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.model.fleet import DataSource
from datasync_core.text import folded, plain_number, quoted

_BATCH = 1000  # rows that are held as separate cells at a time
NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d")
_SHEET_ERROR = re.compile(r"#[A-Z/0]{3,}[!?]|#N/A|#NV")  # cells, and not comments
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}

MAX_PREAMBLE = 200  # lines that may stand above the header
MAX_COLUMNS = 20_000
DELIMITERS = ",;\t| "

_LOOK_AHEAD = 2000  # lines in which a header that comes too late is still noticed

_SAMPLE = 50  # rows from which the delimiter and the kind of each column are taken
_NUMERAL = r"[-+\u2212\u2013]?(?:\d[\d.,']*\d|\d\.?|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"{_NUMERAL}|\d[-\d/.]*[ T]?\d:[\d:.]+(?: ?[APap][Mm]|Z|[-+][\d:]+)?")
_SPACED = re.compile(r"[-+\u2212]?\d{1,3}( \d{3})+[.,]\d+")  # 1 234,5
_NO_VALUE = {"", "nan", "inf", "-inf"}
_SPLIT_DECIMAL = re.compile(r"-0|0\d+")  # what is left of -0,5 or 1,05 if commas separate cells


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
    """Return the `wanted` columns, without empty rows, comments, and rows of units or totals."""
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
                if len(cells) < len(header.names) or _spans_data_rows(cells, header):
                    raise csv.Error
                cells = [cell.replace("\n", " ") for cell in cells]
            if any(map(str.strip, cells)):
                cells[-1] = cells[-1].rstrip()  # the last line may end inside a quote
                yield start, cells
            start = number + 1
    except csv.Error:
        cause = "a quote is not closed, or a cell is over the limit of 131,072 characters"
        raise InputError(cause, file=path, line=start) from None


def _spans_data_rows(cells: list[str], header: Header) -> bool:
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
    """Return the header: the line and delimiter that give the most `recognised` names."""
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


def chosen_columns(source: DataSource) -> list[str]:
    """Return every column that `source` chooses, by name or by number."""
    single = (column for column in (source.time, source.episode) if column)
    return [*(source.states or ()), *(source.inputs or ()), *(source.disturbances or ()), *single]


def is_number(column: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,9}", column) is not None


def by_number(source: DataSource) -> bool:
    return bool(source.states and source.inputs) and all(map(is_number, chosen_columns(source)))


def find_data(lines: list[str], source: DataSource, path: Path) -> Header:
    """Return the layout of a log whose columns are chosen by number, with its names if any."""
    top = list(islice(filled_lines(lines), MAX_PREAMBLE + 2 + _SAMPLE))
    if not top:
        raise InputError("the file is empty", file=path, line=1)
    body = [line for _, line in top if not is_comment(line) and re.search(r"\d", line)][-_SAMPLE:]
    delimiter, width, numeric_columns = _shape(body, path)
    rows = [(number, _cells(line, delimiter)) for number, line in top]
    data = (
        at
        for at, (_, cells) in enumerate(rows)
        if not is_comment(top[at][1]) and _is_row(cells, numeric_columns, source)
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
    """Return the delimiter that gives most numbers, the usual width, and the numeric columns."""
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
            numeric_columns = [2 * some > all_ for some, all_ in zip(values, filled, strict=True)]
            best, best_share = (delimiter, width, numeric_columns), share
    return best


def _is_row(cells: list[str], numeric_columns: list[bool], source: DataSource) -> bool:
    """Whether there are numbers where the rows below have them."""
    due = {i: cell for i, cell in enumerate(cells[: len(numeric_columns)]) if numeric_columns[i]}
    values = sum(map(_is_value, due.values()))
    blanks = _NO_VALUE | set(map(folded, source.missing))
    words = [i for i, cell in due.items() if not _is_value(cell) and folded(cell) not in blanks]
    if not values or len(due) < sum(numeric_columns):
        return False
    # One word among numbers may be a damaged first row, which must not vanish as a title.
    damaged = len(words) == 1 and values > 1 and str(words[0] + 1) in chosen_columns(source)
    return not words or (damaged and not _counts_upwards(cells))


def _counts_upwards(cells: list[str]) -> bool:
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
    return _counts_upwards(cells) and not whole_below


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
