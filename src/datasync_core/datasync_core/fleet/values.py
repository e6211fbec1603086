"""The kinds of value in a fleet file, each with the spellings that it accepts."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from datasync_core.arrays import Array
from datasync_core.text import plain_number, quoted

MAX_SIZE = 500  # rows or columns of a matrix
MAX_MAGNITUDE = 1e100  # products of a few such numbers still fit a float

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def described(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else quoted(value)


def number(value: Any) -> float:
    if isinstance(value, str):
        if _THOUSANDS.fullmatch(value.strip()):
            whole, fraction = value.replace(",", ""), value.replace(",", ".")
            raise ValueError(f"{quoted(value)} is ambiguous; write {whole} or {fraction}")
        parsed = plain_number(value.replace(",", "."))
        if parsed is None and value.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
            raise ValueError(f"expected a finite number, got {value} (NaN or infinite)")
        value = value if parsed is None else parsed
    if type(value) not in (int, float):
        raise ValueError(f"expected a number, got {described(value)}")
    if not math.fabs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"expected a finite number up to {MAX_MAGNITUDE:g}, got {value}")
    return float(value)


def whole(value: Any) -> int:
    if type(value) is int:
        return value
    if not number(value).is_integer():
        raise ValueError(f"expected a whole number, got {described(value)}")
    return int(number(value))


def flag(value: Any) -> bool:
    word = str(value).strip().lower() if isinstance(value, bool | str) else ""
    if word not in _FLAGS:
        raise ValueError(f"expected true or false, got {described(value)}")
    return _FLAGS[word]


def text(value: Any) -> str:
    if type(value) is int:
        return str(value)
    if not isinstance(value, str) or not value.strip():
        hint = "; put it in quotes" if isinstance(value, float | bool) else ""
        raise ValueError(f"expected text, got {described(value)}{hint}")
    return value.strip()


def keyword(value: Any) -> str:
    """A key or a choice, without regard to case or to what separates its words."""
    return text(value).lower().replace("-", "_").replace(" ", "_")


def texts(value: Any) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list) else [value]))


def array(value: Any) -> Array:
    """A number, a list or a list of rows, as an array of 0, 1 or 2 dimensions."""
    if not isinstance(value, list):
        return np.array(number(value))
    if not any(isinstance(row, list) for row in value):
        return np.array(_row(value), dtype=float)
    if not all(isinstance(row, list) for row in value):
        raise ValueError("numbers stand beside rows; write a matrix as [[1, 2], [3, 4]]")
    lengths = sorted({len(row) for row in value})
    if len(lengths) > 1:
        raise ValueError(f"the rows differ in length: {lengths[0]} and {lengths[-1]} entries")
    _check_size(value)
    return np.array([_row(row) for row in value], dtype=float)


def _row(entries: list[Any]) -> list[float]:
    _check_size(entries)
    return [number(entry) for entry in entries]


def _check_size(entries: list[Any]) -> None:
    if len(entries) > MAX_SIZE:
        raise ValueError(f"{len(entries)} rows or columns are over the limit of {MAX_SIZE}")


def one_of(choices: Collection[str]) -> BeforeValidator:
    """Accept a word that is among `choices` when the file is read, so a registry may still grow."""

    def chosen(value: Any) -> str:
        if keyword(value) not in choices:
            raise ValueError(f"expected {' or '.join(map(repr, choices))}, got {described(value)}")
        return keyword(value)

    return BeforeValidator(chosen)


def or_auto(convert: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(
        lambda value: (
            "auto" if isinstance(value, str) and value.lower() == "auto" else convert(value)
        )
    )


_NUMBER = {"type": "number"}
_NUMBERS = {"type": "array", "items": _NUMBER}
_TEXT = {"type": "string"}
_COLUMN = {"type": ["string", "integer"]}  # by its name or its number

_number = BeforeValidator(number)
_whole = BeforeValidator(whole)
Word = BeforeValidator(keyword)

Number = Annotated[float, _number]
Positive = Annotated[float, Field(gt=0), _number]
NonNegative = Annotated[float, Field(ge=0), _number]
Probability = Annotated[float, Field(ge=0, le=1), _number]
Drift = Annotated[float, Field(ge=-0.5, le=0.5), _number]
Confidence = Annotated[float, Field(ge=0.5, lt=1), _number]
Period = Annotated[float, Field(ge=1e-6, le=1e6), _number]
Weight = Annotated[float, Field(ge=1e-9, le=1e9), _number]
Seed = Annotated[int, Field(ge=0, lt=2**63), _whole]
Size = Annotated[int, Field(ge=0, le=MAX_SIZE), _whole]
Delay = Annotated[int, Field(ge=0, le=1000), _whole]
Steps = Annotated[int, Field(ge=1, le=10_000_000), _whole]
Flag = Annotated[bool, BeforeValidator(flag)]
Text = Annotated[str, BeforeValidator(text)]
Texts = Annotated[
    tuple[str, ...],
    PlainValidator(texts),
    WithJsonSchema({"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]}),
]
Column = Annotated[str, BeforeValidator(text), WithJsonSchema(_COLUMN)]
Columns = Annotated[
    tuple[str, ...],
    PlainValidator(texts),
    WithJsonSchema({"anyOf": [_COLUMN, {"type": "array", "items": _COLUMN}]}),
]
Vector = Annotated[Any, PlainValidator(array), WithJsonSchema({"anyOf": [_NUMBER, _NUMBERS]})]
Matrix = Annotated[
    Any,
    PlainValidator(array),
    WithJsonSchema({"anyOf": [_NUMBER, _NUMBERS, {"type": "array", "items": _NUMBERS}]}),
]
