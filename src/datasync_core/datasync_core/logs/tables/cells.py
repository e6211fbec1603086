"""Cells to numbers, with the decimal mark that the file shows itself to use."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.logs.tables.table import Column
from datasync_core.text import folded, plain_number, quoted

MAX_MAGNITUDE = 1e150  # its square still fits a float

_OTHER = {".": ",", ",": "."}
_USUAL = b"-+0123456789eE. \n"
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 or 1234?
_SMALL_INTEGER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}")
_LAST_MARK = re.compile(r"[-+\u2212]?[\d.,' ]*([.,])\d+([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}([ '\u2019{other}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_FLAGS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers."""

    stated: str | None  # the decimal mark that the user gave
    shown: str | None  # the one that its cells prove, if they agree
    delimiter: str
    missing: frozenset[str]

    @classmethod
    def of(
        cls, columns: Iterable[Column], delimiter: str, stated: str | None, missing: Collection[str]
    ) -> Notation:
        marks = {_proven_mark(column) for column in columns} - {None}
        shown = marks.pop() if len(marks) == 1 else None
        return cls(stated, shown, delimiter, frozenset(map(folded, missing)))


def _proven_mark(column: Column) -> str | None:
    if "." not in column.text and "," not in column.text:
        return None
    for line in re.finditer(".+", column.text):
        cell = line[0].strip()
        if len(cell) < 400 and (last := _LAST_MARK.fullmatch(cell)) and not _EITHER.fullmatch(cell):
            return last[1] if cell.count(last[1]) == 1 else _OTHER[last[1]]
    return None


def _decimal_mark(column: Column, notation: Notation) -> str:
    if notation.stated:
        return notation.stated
    own = _proven_mark(column)
    # Spreadsheets separate with semicolons where the comma is the decimal mark.
    mark = own or notation.shown or ("," if notation.delimiter == ";" else ".")
    if _OTHER[mark] not in column.text:
        return mark
    cells = [cell.strip() for cell in column.cells]
    # Cells such as 1.234,5, or 987 beside 1.234 in a file with decimal commas, show grouping.
    if own and any("." in cell and "," in cell for cell in cells):
        return mark
    if not own and notation.shown and any(_SMALL_INTEGER.fullmatch(cell) for cell in cells):
        return mark
    for row, cell in enumerate(cells):
        if _OTHER[mark] in cell and _EITHER.fullmatch(cell):
            raise column.error(
                row,
                f"{quoted(cell)} is ambiguous: is that a decimal mark or a thousands separator? "
                "Give decimal: '.' or decimal: ',' under 'data'",
            )
    return mark


def numbers(column: Column, notation: Notation, nan_rows: Collection[int] = ()) -> Array:
    """NaN for an empty or `missing` cell. The text NaN is accepted only in `nan_rows`."""
    mark = _decimal_mark(column, notation)
    values = None if notation.missing else _quickly(column, mark)
    if values is None:
        parsed = (_cell(column, row, mark, notation, nan_rows) for row in range(len(column.cells)))
        values = np.fromiter(parsed, float, len(column.cells))
    for word in notation.missing:  # -999 is also written -999.0
        if (marker := plain_number(word)) is not None:
            values[values == marker] = np.nan
    for row in np.flatnonzero(np.abs(values) > MAX_MAGNITUDE)[:1]:
        cause = f"{quoted(column.cells[row])} is over the limit of {MAX_MAGNITUDE:g}"
        raise column.error(int(row), cause)
    return values


def _quickly(column: Column, mark: str) -> Array | None:
    """Without a look at each cell, if all are plain numerals or empty."""
    text = column.text.replace(",", ".")
    if _OTHER[mark] in column.text or not text.isascii() or text.encode().translate(None, _USUAL):
        return None
    with suppress(ValueError):
        return np.fromiter(map(float, [cell or "nan" for cell in text.split("\n")]), float)
    return None


def _cell(
    column: Column, row: int, mark: str, notation: Notation, nan_rows: Collection[int]
) -> float:
    cell = column.cells[row].strip()
    if not cell or (notation.missing and folded(cell) in notation.missing):
        return np.nan
    digits = (
        re.sub(f"[ '\u2019{_OTHER[mark]}]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
    )
    # A lone mark of the other kind that cannot be a thousands separator is a decimal mark too.
    value = plain_number(digits.replace(",", "."))
    if value is not None:
        return value
    word = cell.lower()
    if word in _FLAGS:
        return _FLAGS[word]
    if word == "nan" and row in nan_rows:
        return np.nan
    raise column.error(
        row,
        f"expected a number, got {quoted(cell)}; if that stands for no value, empty the cell or "
        "list the text as 'missing' under 'data'",
    )
