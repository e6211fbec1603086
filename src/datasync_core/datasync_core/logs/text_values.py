"""Cells of text to numbers and to seconds, in the notation that the file shows itself to use."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone

import numpy as np

from datasync_core.arrays import Array
from datasync_core.logs.text_layout import Column
from datasync_core.model.fleet import DataSource
from datasync_core.text import folded, plain_number, quoted

MAX_MAGNITUDE = 1e150  # its square still fits a float

_OTHER = {".": ",", ",": "."}
_NUMERAL_BYTES = b"-+0123456789eE. \n"
_AMBIGUOUS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 or 1234?
_SMALL_INTEGER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}")
_LAST_MARK = re.compile(r"[-+\u2212]?[\d.,' ]*([.,])\d+([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}([ '\u2019{other}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_FLAGS = {"true": 1.0, "false": 0.0}

_DAY = 86400.0
_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": _DAY}
_SPELLED = {"μs": "us", "msec": "ms", "millis": "ms", "usec": "us", "nsec": "ns", "hours": "h"}
_SPELLED |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns", "minutes": "min"}

_UNIT_IN_NAME = re.compile(r"[ _/(\[]([^\W\d_]+)[)\]]?$")
_LOOKS_DATED = re.compile(r"\d:\d|\d[-/]\w+[-/]\d|\d\.\d\d?\.\d|\d{8}T\d{6}|[A-Za-z]{3}.*\d{4}")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?([ap]\.?m\.?)? ?"
    r"(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y"),
    *(f"%{a}{s}%{b}{s}%{y}" for a, b in ("dm", "md") for s in "/-" for y in "Yy"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y", "%d-%b-%y"),
)

_GIVE_FORMAT = "give 'time_format' under 'data', such as '%d/%m/%Y %H:%M:%S'"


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
    """Return the decimal mark of the first cell that allows only one reading, or None."""
    if "." not in column.text and "," not in column.text:
        return None
    for line in re.finditer(".+", column.text):
        cell = line[0].strip()
        if (
            len(cell) < 400
            and (last := _LAST_MARK.fullmatch(cell))
            and not _AMBIGUOUS.fullmatch(cell)
        ):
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
        if _OTHER[mark] in cell and _AMBIGUOUS.fullmatch(cell):
            raise column.error(
                row,
                f"{quoted(cell)} is ambiguous: is that a decimal mark or a thousands separator? "
                "Give decimal: '.' or decimal: ',' under 'data'",
            )
    return mark


def numbers(column: Column, notation: Notation, nan_rows: Collection[int] = ()) -> Array:
    """Return a column's numbers, with NaN for empty cells. Only `nan_rows` may spell out NaN."""
    mark = _decimal_mark(column, notation)
    values = None if notation.missing else _plain_numbers(column, mark)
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


def _plain_numbers(column: Column, mark: str) -> Array | None:
    """Convert a column in one go if all its cells are plain numerals or empty; else None."""
    text = column.text.replace(",", ".")
    if (
        _OTHER[mark] in column.text
        or not text.isascii()
        or text.encode().translate(None, _NUMERAL_BYTES)
    ):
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


def seconds(column: Column, notation: Notation, source: DataSource) -> Array:
    """Return a column of stamps as seconds from an arbitrary origin; NaN for an empty cell."""
    cells = {row: cell for row, cell in enumerate(map(str.strip, column.cells)) if cell}
    if notation.missing:
        cells = {row: cell for row, cell in cells.items() if folded(cell) not in notation.missing}
    if not cells:
        raise column.error(0, "there are no time stamps")
    t = np.full(len(column.cells), np.nan)
    if source.time_format:
        t[list(cells)] = _formatted(column, cells, source.time_format)
    elif _LOOKS_DATED.search(next(iter(cells.values()))[:100]):
        t[list(cells)] = _dated(column, cells)
    else:
        t = numbers(column, notation) * unit_seconds(column.name, source)
    return t


def unit_seconds(name: str, source: DataSource) -> float:
    """Return the seconds in one unit of the stamps in a column or variable of this name."""
    return _UNITS[source.time_unit or _unit_in_name(name)]


def _unit_in_name(name: str) -> str:
    match = _UNIT_IN_NAME.search(name)
    word = folded(match[1] if match else name)
    word = _SPELLED.get(word, word)
    return word if word in _UNITS and (match or word != folded(name)) else "s"


def _formatted(column: Column, cells: dict[int, str], pattern: str) -> list[float]:
    moments = []
    for row, cell in cells.items():
        try:
            moment = datetime.strptime(cell, pattern)
        except (ValueError, re.error):
            cause = f"{quoted(cell)} does not fit the time_format {quoted(pattern)}"
            raise column.error(row, cause) from None
        moments.append(moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc))
    return [(moment - moments[0]).total_seconds() for moment in moments]


def _dated(column: Column, cells: dict[int, str]) -> Array:
    dates, clocks = [], []
    for row, cell in cells.items():
        match = _CLOCK.search(cell) if len(cell) < 100 else None
        date = (cell[: match.start()] if match else cell).replace(",", "").rstrip("Tt _")
        clock = _clock(match, dated=bool(date)) if match else 0.0
        if clock is None:
            raise column.error(
                row, f"the time {quoted(cell)} is ambiguous or invalid; {_GIVE_FORMAT}"
            )
        dates.append(date)
        clocks.append(clock)
    t = np.array(clocks)
    if any(dates):
        return np.asarray(t + _DAY * _days(column, list(cells), dates))
    midnights = np.cumsum(np.diff(t, prepend=t[0]) < -0.9 * _DAY)
    return np.asarray(t + _DAY * midnights)


def _clock(match: re.Match[str], *, dated: bool) -> float | None:
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    if third is not None or (not fraction and (dated or half)):
        hours, minutes, whole = int(first), int(second), int(third or 0)
    elif fraction and not dated:  # how spreadsheets shorten a time
        hours, minutes, whole = 0, int(first), int(second)
    else:
        return None
    if int(second) > 59 or whole > 60 or (dated and hours > 24):
        return None
    if half:
        hours = hours % 12 + 12 * (half[0] in "pP")
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return 3600 * hours + 60 * (minutes - zone) + whole + float(f"0.{(fraction or '.0')[1:]}")


def _days(column: Column, rows: list[int], dates: list[str]) -> Array:
    """Return days since the first date. Day and month may be ambiguous if that changes nothing."""
    distinct = list(dict.fromkeys(dates))
    readings, furthest = set(), 0
    for pattern in _DATES:
        days = []
        with suppress(ValueError):
            for date in distinct:
                days.append(datetime.strptime(date, pattern).toordinal())
            readings.add(tuple(day - days[0] for day in days))
        furthest = max(furthest, len(days))
    if len(readings) != 1:
        date = distinct[-1 if readings else furthest]
        row = rows[dates.index(date)]
        cause = "is ambiguous: day or month first?" if readings else "is not a known form of time:"
        raise column.error(row, f"{quoted(column.cells[row])} {cause} {_GIVE_FORMAT}")
    day_of = dict(zip(distinct, readings.pop(), strict=True))
    return np.array([day_of[date] for date in dates], dtype=float)
