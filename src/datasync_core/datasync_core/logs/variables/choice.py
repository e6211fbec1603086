"""From what a user writes, such as `log.speed` or `data(2)`, to a matrix of numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.tables.numbered import is_number
from datasync_core.logs.variables.source import Variables
from datasync_core.text import folded, listed, quoted, suggestion

_COLUMN = re.compile(r"(.+?)\((?::,)? ?([0-9]{1,9})\)")


class Chooser:
    def __init__(self, variables: Variables) -> None:
        self.names = variables.names
        self._variables = variables
        self._loaded: dict[str, Any] = {}

    def matrix(self, choice: str) -> Array:
        """As it was saved, but a vector always as a column."""
        if choice not in self.names:
            if is_number(choice):
                return self._column(self._only_variable(choice), int(choice))
            if column := _COLUMN.fullmatch(choice):
                return self._column(column[1], int(column[2]))
        return _numbers(self._value(choice), choice)

    def _only_variable(self, choice: str) -> str:
        if len(self.names) != 1:
            raise InputError(
                f"say which variable column {choice} is of, as in NAME({choice}). The file has "
                f"{listed(self.names, 30) or 'none'}"
            )
        return self.names[0]

    def _column(self, name: str, number: int) -> Array:
        matrix = _numbers(self._value(name), name)
        if matrix.shape[1] > matrix.shape[0]:  # as Simulink writes: a row for each signal
            matrix = matrix.T
        if not 1 <= number <= matrix.shape[1]:
            raise InputError(f"{quoted(name)} has columns 1 to {matrix.shape[1]}, but no {number}")
        return matrix[:, number - 1 : number]

    def _value(self, choice: str) -> Any:
        first, *fields = [choice] if choice in self.names else choice.split(".")
        name = _find(first, self.names, "the file has no variable")
        if name not in self._loaded:
            self._loaded[name] = self._variables.load(name)
        value = self._loaded[name]
        for field in fields:
            known = getattr(value.dtype, "names", None) or ()
            value = value[_find(field, list(known), f"{quoted(name)} has no field")]
            if value.dtype == object and value.size == 1:  # how scipy wraps a struct's field
                value = value.item()
            name += f".{field}"
        return value


def _find(wanted: str, names: list[str], lack: str) -> str:
    if wanted in names:
        return wanted
    alike = [name for name in names if folded(name) == folded(wanted)]
    if len(alike) == 1:
        return alike[0]
    cause = f"{lack} {quoted(wanted)}{suggestion(wanted, names) or '.'}"
    if "[" in wanted:
        cause += " One column of a matrix is NAME(2), counted from 1."
    raise InputError(f"{cause} It has {listed(names, 30) or 'none'}")


def _numbers(value: Any, name: str) -> Array:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{quoted(name)} is sparse; save it as a full matrix")
    if value.dtype.kind == "M":
        value = (value - value.ravel()[:1]) / np.timedelta64(1, "s")
    if value.dtype.kind not in "biuf":
        raise InputError(f"{quoted(name)} {_what_instead(value, name)}")
    if value.ndim > 2:
        value = value.squeeze()
    if value.ndim > 2 or value.size < 2:
        size = " by ".join(map(str, value.shape)) or "one number"
        raise InputError(f"{quoted(name)} is {size}; expected a row for each step")
    matrix: Array = np.asarray(value, dtype=float)
    return matrix.reshape(-1, 1) if value.size in value.shape else matrix


def _what_instead(value: Any, name: str) -> str:
    if type(value).__name__ != "MatlabOpaque" and value.dtype.names:
        return f"has fields; choose one: {listed(f'{name}.{each}' for each in value.dtype.names)}"
    kinds = {"c": "complex numbers", "U": "text", "S": "text"}
    what = kinds.get(value.dtype.kind, "cells or objects")
    return f"holds {what}; save it as a plain array of real numbers"
