"""A column of time stamps, as numbers in some unit or as dates, to seconds."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np

from datasync_core.arrays import Array
from datasync_core.logs.tables.cells import Notation, numbers
from datasync_core.logs.tables.table import Column
from datasync_core.model.fleet import DataSource
from datasync_core.text import folded, quoted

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
_ASK = "give 'time_format' under 'data', such as '%d/%m/%Y %H:%M:%S'"


def seconds(column: Column, notation: Notation, source: DataSource) -> Array:
    """Seconds from an arbitrary origin; NaN where the cell is empty."""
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
    """The unit of the stamps in a column or variable of this name."""
    return _UNITS[source.time_unit or _unit(name)]


def _unit(name: str) -> str:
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
            raise column.error(row, f"the time {quoted(cell)} is ambiguous or invalid; {_ASK}")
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
    """Days since the first date. Day and month may be in doubt where that changes nothing."""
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
        raise column.error(row, f"{quoted(column.cells[row])} {cause} {_ASK}")
    day_of = dict(zip(distinct, readings.pop(), strict=True))
    return np.array([day_of[date] for date in dates], dtype=float)
