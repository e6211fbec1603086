"""A file of named arrays to samples, by choices such as `log.speed` or `data(2)`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.align import Rows, Stamps, episodes_of
from datasync_core.logs.array_files import open_variables
from datasync_core.logs.text_layout import is_number
from datasync_core.logs.text_values import MAX_MAGNITUDE, unit_seconds
from datasync_core.model.fleet import DataSource
from datasync_core.model.samples import Samples
from datasync_core.model.values import MAX_SIZE
from datasync_core.text import folded, listed, plain_number, quoted, suggestion

_COLUMN = re.compile(r"(.+?)\((?::,)? ?([0-9]{1,9})\)")


class VariableChooser:
    def __init__(self, names: list[str], load: Callable[[str], Any]) -> None:
        self.names, self._load = names, cache(load)

    def matrix(self, choice: str) -> Array:
        """Return the chosen variable or column as a matrix. A vector becomes a column."""
        if choice not in self.names:
            if is_number(choice):
                return self._column(self._only_variable(choice), int(choice))
            if column := _COLUMN.fullmatch(choice):
                return self._column(column[1], int(column[2]))
        return _as_matrix(self._value(choice), choice)

    def _only_variable(self, choice: str) -> str:
        if len(self.names) != 1:
            raise InputError(
                f"say which variable column {choice} is of, as in NAME({choice}). The file has "
                f"{listed(self.names, 30) or 'none'}"
            )
        return self.names[0]

    def _column(self, name: str, number: int) -> Array:
        matrix = _as_matrix(self._value(name), name)
        if matrix.shape[1] > matrix.shape[0]:  # as Simulink writes: a row for each signal
            matrix = matrix.T
        if not 1 <= number <= matrix.shape[1]:
            raise InputError(f"{quoted(name)} has columns 1 to {matrix.shape[1]}, but no {number}")
        return matrix[:, number - 1 : number]

    def _value(self, choice: str) -> Any:
        first, *fields = [choice] if choice in self.names else choice.split(".")
        name = _find(first, self.names, "the file has no variable")
        value = self._load(name)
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


def _as_matrix(value: Any, name: str) -> Array:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{quoted(name)} is sparse; save it as a full matrix")
    if value.dtype.kind == "M":
        value = (value - value.ravel()[:1]) / np.timedelta64(1, "s")
    if value.dtype.kind not in "biuf":
        raise InputError(f"{quoted(name)} {_why_not_numbers(value, name)}")
    if value.ndim > 2:
        value = value.squeeze()
    if value.ndim > 2 or value.size < 2:
        size = " by ".join(map(str, value.shape)) or "one number"
        raise InputError(f"{quoted(name)} is {size}; expected a row for each step")
    matrix: Array = np.asarray(value, dtype=float)
    return matrix.reshape(-1, 1) if value.size in value.shape else matrix


def _why_not_numbers(value: Any, name: str) -> str:
    if type(value).__name__ != "MatlabOpaque" and value.dtype.names:
        return f"has fields; choose one: {listed(f'{name}.{each}' for each in value.dtype.names)}"
    kinds = {"c": "complex numbers", "U": "text", "S": "text"}
    what = kinds.get(value.dtype.kind, "cells or objects")
    return f"holds {what}; save it as a plain array of real numbers"


@dataclass(frozen=True, eq=False)
class _Variable:
    name: str
    values: Array  # a row for each step

    @property
    def column_names(self) -> list[str]:
        width = self.values.shape[1]
        return [self.name] if width == 1 else [f"{self.name}({i + 1})" for i in range(width)]


def read_variables(path: Path, source: DataSource, n: int, period: float) -> Samples:
    with _reading(path), open(path, "rb") as file:
        chooser = VariableChooser(*open_variables(file, path.suffix))
        roles = {
            role: [_Variable(name, chooser.matrix(name)) for name in names]
            for role, names in _choices(source, chooser.names).items()
        }
    notes = _transpose_wide(roles, n)
    rows = _rows(roles, source, n)
    stamps = _stamps(roles["time"][0], len(rows.values), source) if roles["time"] else None
    if stamps is None and (times := _standard("t", chooser.names)):
        notes.append(f"rows are taken as consecutive steps; to use {times[0]!r}, give it as 'time'")
    samples = episodes_of(rows, stamps, source, period)
    return replace(samples, notes=(*notes, *samples.notes))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not os.path.isfile(path):  # opening a pipe could block for ever
        raise InputError("this is not a regular file")
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib, numpy and scipy each have errors of their own
        raise InputError(f"is damaged: {str(error)[:200] or type(error).__name__}") from None


def _standard(letter: str, names: Sequence[str]) -> list[str]:
    """Return the variable x, or else x1, x2 and so on, in either case."""
    spelled = {folded(name): name for name in names} | {name: name for name in names}
    for whole in ("t", "time", "timestamp") if letter == "t" else (letter,):
        if whole in spelled:
            return [spelled[whole]]
    numbered = takewhile(spelled.__contains__, (f"{letter}{i}" for i in count(1)))
    return [] if letter == "t" else [spelled[name] for name in numbered]


def _choices(source: DataSource, names: Sequence[str]) -> dict[str, Sequence[str]]:
    given = {
        "states": source.states,
        "inputs": source.inputs,
        "disturbances": source.disturbances,
        "time": [source.time] if source.time else [] if source.states else None,
        "episode": [source.episode] if source.episode else None,
    }
    taken = {name for each in given.values() for name in each or ()}
    free = [name for name in names if name not in taken]
    letters = ("x", "u", "w", "t", "episode")
    choices: dict[str, Sequence[str]] = {
        role: _standard(letter, free) if chosen is None else chosen
        for (role, chosen), letter in zip(given.items(), letters, strict=True)
    }
    for role, letter in (("states", "x"), ("inputs", "u")):
        if not choices[role]:
            raise InputError(
                f"no variable {letter}; the file has {listed(names, 30) or 'none'}. List the "
                f"variables as '{role}' under 'data'"
            )
    return choices


def _transpose_wide(roles: dict[str, list[_Variable]], n: int) -> list[str]:
    """Transpose matrices with a column for each step, as the paper writes them."""
    lengths = [len(each.values) for variables in roles.values() for each in variables]
    fits = sum(each.values.shape[1] for each in roles["states"]) == n
    if fits and max(lengths) - min(lengths) <= 1:
        return []
    turned = []
    for variables in roles.values():
        for i, each in enumerate(variables):
            if each.values.shape[1] > len(each.values):
                variables[i] = _Variable(each.name, each.values.T)
                turned.append(each.name)
    return [f"{listed(turned)}: each column is taken as a step"] if turned else []


def _rows(roles: dict[str, list[_Variable]], source: DataSource, n: int) -> Rows:
    names = {
        role: [name for each in variables for name in each.column_names]
        for role, variables in roles.items()
    }
    if len(names["states"]) != n:
        found = listed(names["states"])
        raise InputError(f"wrong shape: C has {n} columns, but the states here are {found}")
    for role, columns in names.items():
        if len(columns) > (most := 1 if role in ("time", "episode") else MAX_SIZE):
            raise InputError(f"'{role}' has {len(columns)} columns, over the limit of {most}")
    first = roles["states"][0]
    steps = len(first.values)
    for role, variables in roles.items():
        for each in variables:  # nothing acts after the last state, so others may be one short
            if not steps - (role != "states") <= len(each.values) <= steps:
                raise InputError(
                    f"{quoted(each.name)} has {len(each.values)} rows, but {quoted(first.name)} "
                    f"has {steps}; each variable needs a row for each step"
                )
    links = np.ones(steps - 1, dtype=bool)
    for episode in roles["episode"]:
        links[: len(episode.values) - 1] = ~(np.abs(np.diff(episode.values[:, 0])) > 0)
    signals = [*roles["states"], *roles["inputs"], *roles["disturbances"]]
    values = np.hstack([_padded(each, steps, source) for each in signals])
    angles = set(map(folded, source.angles))
    is_angle = [
        bool(angles & {folded(each.name), folded(name), f"{folded(each.name)}{i + 1}"})
        for each in roles["states"]
        for i, name in enumerate(each.column_names)
    ]
    labels = (*names["states"], *names["inputs"], *names["disturbances"])
    return Rows(values, links, labels, n, len(names["inputs"]), tuple(np.flatnonzero(is_angle)))


def _stamps(time: _Variable, steps: int, source: DataSource) -> Stamps:
    t = _padded(time, steps, source)[:, 0] * unit_seconds(time.name, source)
    if np.isnan(t).all():
        raise InputError(f"{quoted(time.name)} holds no time stamps")
    return Stamps(t, lambda row, cause: InputError(f"{time.name}, row {row + 1}: {cause}"))


def _padded(variable: _Variable, steps: int, source: DataSource) -> Array:
    """Return the variable with `steps` rows, and NaN for the values that are missing."""
    values = np.full((steps, variable.values.shape[1]), np.nan)
    values[: len(variable.values)] = variable.values
    for word in source.missing:
        infinite = folded(word).lstrip("+-") == "inf"
        values[np.isinf(values) if infinite else values == plain_number(word)] = np.nan
    for row, column in np.argwhere(np.abs(values) > MAX_MAGNITUDE)[:1]:
        raise InputError(
            f"{variable.column_names[column]}, row {row + 1}: {values[row, column]:g} is over the "
            f"limit of {MAX_MAGNITUDE:g}; if it stands for no value, list it as 'missing'"
        )
    return values
