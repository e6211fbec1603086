"""One file of named arrays to samples."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count, takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.rows import Rows, Stamps, episodes_of
from datasync_core.logs.tables.cells import MAX_MAGNITUDE
from datasync_core.logs.tables.stamps import unit_seconds
from datasync_core.logs.variables import npz
from datasync_core.logs.variables.choice import Chooser
from datasync_core.logs.variables.source import Variables
from datasync_core.model.fleet import DataSource
from datasync_core.model.samples import Samples
from datasync_core.model.values import MAX_SIZE
from datasync_core.text import folded, listed, plain_number, quoted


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
        chooser = Chooser(_opened(file, path))
        roles = {
            role: [_Variable(name, chooser.matrix(name)) for name in names]
            for role, names in _choices(source, chooser.names).items()
        }
    notes = _turn_upright(roles, n)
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


def _opened(file: BinaryIO, path: Path) -> Variables:
    magic = file.read(len(npz.NPY_MAGIC))
    file.seek(0)
    if magic == npz.NPY_MAGIC:
        return npz.NpyFile(file)
    if magic.startswith(npz.ZIP_MAGIC):
        return npz.NpzFile(file)
    if path.suffix.lower() != ".mat":
        raise InputError("is not a file of numpy's; save arrays with numpy.savez(file, x=x, u=u)")
    from datasync_core.logs.variables.mat import open_mat  # scipy.io is slow to import

    return open_mat(file)


def _standard(letter: str, names: Sequence[str]) -> list[str]:
    """x, or else x1, x2 and so on, in either case."""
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


def _turn_upright(roles: dict[str, list[_Variable]], n: int) -> list[str]:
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
    turning = [
        bool(angles & {folded(each.name), folded(name), f"{folded(each.name)}{i + 1}"})
        for each in roles["states"]
        for i, name in enumerate(each.column_names)
    ]
    labels = (*names["states"], *names["inputs"], *names["disturbances"])
    return Rows(values, links, labels, n, len(names["inputs"]), tuple(np.flatnonzero(turning)))


def _stamps(time: _Variable, steps: int, source: DataSource) -> Stamps:
    t = _padded(time, steps, source)[:, 0] * unit_seconds(time.name, source)
    if np.isnan(t).all():
        raise InputError(f"{quoted(time.name)} holds no time stamps")
    return Stamps(t, lambda row, cause: InputError(f"{time.name}, row {row + 1}: {cause}"))


def _padded(variable: _Variable, steps: int, source: DataSource) -> Array:
    """With NaN for what is missing."""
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
