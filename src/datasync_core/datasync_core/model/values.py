"""The types of value in a fleet file: the spellings that each accepts, and what it turns them into.

A reader takes a value as YAML gives it, and raises ValueError with the cause if it is wrong.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.geometry import Box
from datasync_core.text import plain_number, quoted

MAX_SIZE = 500  # rows or columns of a matrix
MAX_MAGNITUDE = 1e100  # products of a few such numbers still fit a float
MAX_NAME = 80  # a fleet's and a follower's name must together fit DDS's 255-character topics

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_ROS_TOKEN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")

Place = tuple[str | int, ...]  # the keys and list indices that lead to a value


class PlacedError(ValueError):
    """Something is wrong at a place in the file. The loader adds the file's name and the line."""

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place: Place = place


@dataclass(frozen=True, eq=False)
class ValueType:
    label: str  # what the manual calls it
    read: Callable[[Any], Any]
    schema: Mapping[str, Any]  # JSON Schema of its standard spelling

    def then(self, convert: Callable[[Any], Any], label: str = "") -> ValueType:
        """Return a type that reads as this one does, and passes the result through `convert`."""
        return replace(self, label=label or self.label, read=lambda v: convert(self.read(v)))


def described(value: Any) -> str:
    """Return how an error message refers to a value from the file."""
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
    """Return a key or a choice in lower case, with underscores between its words."""
    return text(value).lower().replace("-", "_").replace(" ", "_")


def texts(value: Any) -> tuple[str, ...]:
    return tuple(map(text, value if isinstance(value, list) else [value]))


def array(value: Any) -> Array:
    """Return a number, a list or a list of rows as an array of 0, 1 or 2 dimensions."""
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


def matrix(value: Array, rows: int | None, columns: int | None, why: str, *place: str) -> Array:
    """Return the value as a matrix of this shape; None allows any size. `why` explains the shape.

    A number is 1 by 1. A flat list is a row, or a column where only that fits.
    """
    if value.ndim < 2:
        value = value.reshape((-1, 1) if rows not in (None, 1) or columns == 1 else (1, -1))
    if value.size == 0:
        raise PlacedError("the matrix is empty", *place)
    wanted = (rows or value.shape[0], columns or value.shape[1])
    if value.shape != wanted:
        raise PlacedError(
            f"wrong shape: expected {wanted[0]} by {wanted[1]} ({why}), "
            f"got {value.shape[0]} by {value.shape[1]}",
            *place,
        )
    return value


def vector(value: Array | None, size: int | None, why: str, *place: str) -> Array:
    """Return a number, a list, a row or a column as a flat array, and None as zeros."""
    if value is None:
        return np.zeros(size or 0)
    if value.size == 0 or (value.ndim == 2 and 1 not in value.shape):
        raise PlacedError("wrong shape: expected a list of numbers", *place)
    if size is not None and value.size != size:
        raise PlacedError(
            f"wrong shape: expected a list of {size} ({why}), got {value.size}", *place
        )
    return value.ravel()


def weight(value: Array, size: int | None, why: str, *place: str, definite: bool) -> Array:
    """Return a cost matrix from a number, a diagonal or the matrix itself."""
    if value.ndim == 0:
        value = value * np.eye(size or 1)
    elif value.ndim == 1:
        value = np.diag(vector(value, size, why, *place))
    size = size or len(value)
    value = matrix(value, size, size, why, *place)
    if np.abs(value - value.T).max() > 1e-9 * np.abs(value).max():
        raise PlacedError("a weight must be symmetric", *place)
    value = (value + value.T) / 2
    spectrum = np.linalg.eigvalsh(value)
    if spectrum[0] <= 0 if definite else spectrum[0] < -1e-12 * abs(spectrum[-1]):
        kind = "definite" if definite else "semidefinite"
        raise PlacedError(f"this weight must be positive {kind}", *place)
    return value


def check_name(name: str, *place: str) -> None:
    if len(name) > MAX_NAME:
        raise PlacedError(f"the name is over the limit of {MAX_NAME} characters", *place)
    if not _ROS_TOKEN.fullmatch(name) or "__" in name:
        raise PlacedError(
            f"{quoted(name)} is not a valid ROS name: use ASCII letters, digits and single "
            "underscores, and do not begin with a digit",
            *place,
        )


def _absolute_topic(topic: str) -> str:
    """A robot's topic must not depend on the namespace of the node that opens it."""
    tokens = topic.removeprefix("/").split("/")
    if len(topic) > 240 or not all(_ROS_TOKEN.fullmatch(token) for token in tokens):
        raise ValueError(f"{quoted(topic)} is not a valid ROS topic name, such as /tb1/odom")
    return "/" + "/".join(tokens)


def _box(value: Array, what: str = "box") -> Box:
    order = "x min, x max, y min, y max"
    area = Box(*vector(value.ravel(), 4, order).tolist())
    if area.x_min >= area.x_max or area.y_min >= area.y_max:
        raise ValueError(f"the {what} is empty; the order is {order}")
    return area


def bounded(
    low: float, high: float = math.inf, *, ends: str = "[]", integer: bool = False
) -> ValueType:
    """Return the type of a number in an interval. A round bracket in `ends` excludes that end."""
    open_low, open_high = ends[0] == "(", ends[1] == ")"

    def read(written: Any) -> float:
        value = whole(written) if integer else number(written)
        if value < low or (open_low and value == low):
            wanted = f"greater than {'' if open_low else 'or equal to '}{low}"
        elif value > high or (open_high and value == high):
            wanted = f"less than {'' if open_high else 'or equal to '}{high}"
        else:
            return value
        raise ValueError(f"must be {wanted}, got {described(written)}")

    noun = "integer" if integer else "number"
    schema = {"type": noun, "exclusiveMinimum" if open_low else "minimum": low}
    if high == math.inf:
        return ValueType(f"{noun} {'>' if open_low else '≥'} {low:g}", read, schema)
    schema["exclusiveMaximum" if open_high else "maximum"] = high
    return ValueType(f"{noun} in {ends[0]}{low:g}, {high:g}{ends[1]}", read, schema)


def alternatives(words: list[str]) -> str:
    """Return the words as "a, b or c"."""
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def one_of(*choices: str) -> ValueType:
    def read(value: Any) -> str:
        if keyword(value) not in choices:
            wanted = alternatives([repr(choice) for choice in choices])
            raise ValueError(f"expected {wanted}, got {described(value)}")
        return keyword(value)

    return ValueType(alternatives([f"`{c}`" for c in choices]), read, {"enum": list(choices)})


def or_auto(other: ValueType) -> ValueType:
    """Return a type that also takes the word `auto`, which it reads as None."""
    return ValueType(
        f"{other.label}, or `auto`",
        lambda value: None if str(value).lower() == "auto" else other.read(value),
        {"anyOf": [other.schema, {"enum": ["auto"]}]},
    )


def _one_or_many(schema: Mapping[str, Any]) -> dict[str, Any]:
    return {"anyOf": [schema, {"type": "array", "items": schema}]}


NUMBER = ValueType("number", number, {"type": "number"})
POSITIVE = bounded(0, ends="()")
NON_NEGATIVE = bounded(0)
SIZE = bounded(0, MAX_SIZE, integer=True)
DELAY = bounded(0, 1000, integer=True)
STEPS = bounded(1, 10_000_000, integer=True)
FLAG = ValueType("boolean", flag, {"type": "boolean"})
TEXT = ValueType("text", text, {"type": "string"})
TEXTS = ValueType("text or list", texts, _one_or_many(TEXT.schema))
TOPIC = TEXT.then(_absolute_topic, "topic")
COLUMN = ValueType("name or number", text, {"type": ["string", "integer"]})
COLUMNS = ValueType("names or numbers", texts, _one_or_many(COLUMN.schema))
# The shapes of these two depend on other keys, so `vector` and `matrix` check them later.
VECTOR = ValueType("vector", array, _one_or_many(NUMBER.schema))
MATRIX = ValueType("matrix", array, _one_or_many(VECTOR.schema))
POSE = VECTOR.then(lambda value: tuple(vector(value, 3, "x, y, yaw").tolist()), "[x, y, yaw]")
BOX = MATRIX.then(_box, "[x min, x max, y min, y max]")
ARENA = MATRIX.then(lambda value: _box(value, "arena"), BOX.label)
ODOM_TYPE = one_of("auto", "odometry", "pose")
