"""Files of named arrays, numpy's and MATLAB's, to samples by choices such as `log.v` or `data(2)`.

They are read within limits, and nothing is ever unpickled.
"""

from __future__ import annotations

import math
import os
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from io import BytesIO
from itertools import count, takewhile
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.align import Rows, Stamps, episodes_of
from datasync_core.logs.text_layout import is_number
from datasync_core.logs.text_values import MAX_MAGNITUDE, unit_seconds
from datasync_core.model.fleet import DataSource
from datasync_core.model.samples import Samples
from datasync_core.model.values import MAX_SIZE
from datasync_core.text import folded, listed, plain_number, quoted, suggestion

MAX_BYTES = 256 * 2**20  # of the chosen variables together, once they are unpacked
MAX_VALUES = MAX_BYTES // 8
MAX_VARIABLES = 20_000

_MAX_HEADER_BYTES = 1 << 16  # of a .npy array

HOW_TO_SAVE = "in MATLAB or Octave, load it and save it again with save('log.mat', '-v7')"
PLAIN_ARRAYS = "save its numbers as plain arrays, as in x = ts.Data or x = table2array(T)"
_HEADER_BYTES = 128  # of a .mat file
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_ELEMENTS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the other types of element
_CHAR, _SPARSE, _OPAQUE = 4, 5, 17  # classes of matrix
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_MAX_DEPTH = 32
_MAX_PARTS = 100_000  # fields and cells of one variable

# The names in an open file, and a function that unpacks one of them to a numpy array, whose fields
# are those of a struct.
Variables = tuple[list[str], Callable[[str], Any]]

_COLUMN = re.compile(r"(.+?)\((?::,)? ?([0-9]{1,9})\)")


class Budget:
    """Counts what variables say that they hold, before any of it is unpacked."""

    def __init__(self) -> None:
        self._bytes = self._values = 0

    def spend(self, name: str, *, size: int = 0, values: int = 0) -> None:
        self._bytes += size
        self._values += values
        if self._bytes > MAX_BYTES or self._values > MAX_VALUES:
            raise InputError(
                f"with {name!r} the variables unpack to more than the limit of {MAX_BYTES >> 20} "
                f"MB or {MAX_VALUES:,} values; save a shorter stretch, or only the signals needed"
            )


def require_few(count: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(f"the file is over the limit of {MAX_VARIABLES:,} variables")


def open_variables(file: BinaryIO, suffix: str) -> Variables:
    """Tell a file's format by its content, and read its names."""
    header, budget = file.read(_HEADER_BYTES), Budget()
    file.seek(0)
    if header.startswith(b"\x93NUMPY"):  # one array, which has no name
        return ["data"], lambda name: _array(file, name, budget)
    if header.startswith(b"PK"):
        return _open_npz(zipfile.ZipFile(file), budget)
    if suffix.lower() != ".mat":
        raise InputError("is not a file of numpy's; save arrays with numpy.savez(file, x=x, u=u)")
    if header.startswith(b"\x89HDF") or header[124:] in (b"\0\2IM", b"\2\0MI"):
        raise InputError(f"is of version 7.3 (HDF5), which is not read; {HOW_TO_SAVE}")
    if header[124:] in (b"\0\1IM", b"\1\0MI"):
        mat = MatFile(file, header)
        return mat.names, mat.load
    if 0 in header[:4]:
        return _open_old_mat(file, budget)
    raise InputError(f"is not in MATLAB's binary format; {HOW_TO_SAVE}")


def _open_npz(archive: zipfile.ZipFile, budget: Budget) -> Variables:
    def load(name: str) -> Any:
        member = archive.getinfo(f"{name}.npy")
        # Python unpacks the other methods without regard to the size that the archive declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name!r} is packed in an unusual way; save it with numpy.savez")
        with archive.open(member) as file:
            return _array(file, name, budget)

    require_few(len(members := archive.namelist()))
    return [name.removesuffix(".npy") for name in members if name.endswith(".npy")], load


def _array(file: IO[bytes], name: str, budget: Budget) -> Any:
    read: Any = npy  # its functions are typed in some releases of numpy only
    version = read.read_magic(file)
    length = file.read(2 if version == (1, 0) else 4)
    if int.from_bytes(length, "little") > _MAX_HEADER_BYTES:
        raise ValueError("the header is too long")
    file.seek(read.MAGIC_LEN)
    header = read.read_array_header_1_0 if version == (1, 0) else read.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(
            f"{name!r} holds pickled Python objects, which are never loaded, as that can run "
            "code; save plain arrays, as in numpy.savez(file, x=numpy.asarray(x, dtype=float))"
        )
    values = math.prod(shape)
    budget.spend(name, size=values * dtype.itemsize, values=values)
    file.seek(0)
    return read.read_array(file, allow_pickle=False)


# MATLAB's files, up to version 7.2.
#
# scipy makes the arrays. It unpacks without a limit and trusts every size and type code, so that a
# damaged file can crash it: each variable is unpacked and checked here before scipy sees it.


def _open_old_mat(file: BinaryIO, budget: Budget) -> Variables:
    """Open a file of version 4, which holds plain matrices and packs nothing."""
    import scipy.io

    def load(name: str) -> Any:
        budget.spend(name, values=math.prod(map(int, shapes[name])))
        return _loaded(file, name)

    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    require_few(len(shapes))
    return list(shapes), load


class MatFile:
    def __init__(self, file: BinaryIO, header: bytes) -> None:
        self._file, self._header = file, header
        self._order = "<" if header.endswith(b"IM") else ">"
        self._budget = Budget()
        self._parts = 0
        self._places: dict[str, tuple[int, int]] = {}  # offset, and size when unpacked
        offset, end, count = _HEADER_BYTES, file.seek(0, os.SEEK_END), 0
        while offset < end:
            require_few(count := count + 1)
            start = self._unpacked(offset, 512)
            size = 8 + struct.unpack_from(f"{self._order}I", start, 4)[0]
            if name := self._name(memoryview(start)[8:]):  # MATLAB's own workspace has none
                self._places[name] = offset, size
            offset += 8 + self._tag(offset)[1]
        if offset > end:
            raise ValueError("it is cut short")
        self.names = list(self._places)

    def load(self, name: str) -> Any:
        offset, size = self._places[name]
        self._budget.spend(name, size=size)
        content = self._unpacked(offset, size + 1)  # to the end, where zlib checks its sum
        if len(content) != size:
            raise ValueError(f"{name!r} has not the size that it declares")
        self._parts = 0
        if not self._check(memoryview(content)[8:], name, 0):
            raise InputError(f"{name!r} is an object, such as a table; {PLAIN_ARRAYS}")
        return _loaded(BytesIO(self._header + content), name)

    def _tag(self, offset: int) -> tuple[int, int]:
        self._file.seek(offset)
        kind, length = struct.unpack(f"{self._order}II", self._file.read(8))
        return kind, length

    def _unpacked(self, offset: int, limit: int) -> bytes:
        """Up to `limit` bytes of the variable at an offset, with its tag."""
        kind, length = self._tag(offset)
        if kind == _COMPRESSED:
            packed = self._file.read(min(length, 2 * limit + 4096))  # packing adds less than this
            return zlib.decompressobj().decompress(packed, limit)
        if kind != _MATRIX:
            raise ValueError("it holds something other than variables")
        self._file.seek(offset)
        return self._file.read(min(8 + length, limit))

    def _elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(content):
            kind, length = struct.unpack_from(f"{self._order}II", content, at)
            if kind >> 16:  # up to four bytes share the tag
                kind, start, length, at = kind & 0xFFFF, at + 4, kind >> 16, at + 8
            else:
                start, at = at + 8, at + 8 + length + -length % 8
            if start + length > min(at, len(content)) or kind not in _NUMERIC_ELEMENTS | {_MATRIX}:
                raise ValueError("an element is damaged")
            yield kind, content[start : start + length]

    def _flags(self, matrix: memoryview) -> int:
        return int(struct.unpack_from(f"{self._order}I", matrix, 8)[0])

    def _name(self, matrix: memoryview) -> str:
        elements = self._elements(matrix[16:])
        if self._flags(matrix) & 0xFF != _OPAQUE:
            next(elements)  # the dimensions
        return bytes(next(elements)[1]).decode("latin-1")

    def _check(self, matrix: memoryview, name: str, depth: int) -> bool:
        """Count a matrix against the limits, and tell whether it is a plain one or a struct."""
        self._parts += 1
        if depth > _MAX_DEPTH or self._parts > _MAX_PARTS:
            limits = f"{_MAX_PARTS:,} fields and cells, {_MAX_DEPTH} deep"
            raise InputError(f"{name!r} is over the limit of {limits}; {PLAIN_ARRAYS}")
        if not len(matrix):
            return True
        flags = self._flags(matrix)
        kind, elements = flags & 0xFF, self._elements(matrix[16:])
        if kind != _OPAQUE:
            sizes = next(elements)[1]
            shape = struct.unpack(f"{self._order}{len(sizes) // 4}I", sizes)
            if len(shape) < 2:
                raise ValueError("a matrix has no shape")
            self._budget.spend(name, values=math.prod(shape))
        numbers = matrices = 0
        for element, content in elements:
            if element == _MATRIX:
                self._check(content, name, depth + 1)
            matrices += element == _MATRIX
            numbers += element != _MATRIX
        if kind in (*_NUMERIC, _CHAR, _SPARSE):
            due = (4 if kind == _SPARSE else 2) + bool(flags & _COMPLEX)  # the name is one
            if (numbers, matrices) != (due, 0):
                raise ValueError("a matrix is damaged")
        return kind <= _NUMERIC[-1]


def _loaded(file: BinaryIO, name: str) -> Any:
    import scipy.io  # slow to import, and numpy's files do not need it

    with warnings.catch_warnings():
        warnings.simplefilter("error")  # scipy warns of a variable that it cannot read
        return scipy.io.loadmat(file, variable_names=[name])[name]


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
