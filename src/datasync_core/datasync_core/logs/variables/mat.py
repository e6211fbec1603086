"""MATLAB's files, up to version 7.2.

scipy makes the arrays. It unpacks without a limit and trusts every size and type code, so that a
damaged file can crash it: each variable is unpacked and checked here before scipy sees it.
"""

from __future__ import annotations

import math
import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import Any, BinaryIO

import scipy.io

from datasync_core.errors import InputError
from datasync_core.logs.variables.source import Budget, require_few

HOW_TO_SAVE = "in MATLAB or Octave, load it and save it again with save('log.mat', '-v7')"
PLAIN_ARRAYS = "save its numbers as plain arrays, as in x = ts.Data or x = table2array(T)"
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the other types of element
_CHAR, _SPARSE, _OPAQUE = 4, 5, 17  # classes of matrix
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_MAX_DEPTH = 32
_MAX_PARTS = 100_000  # fields and cells of one variable


def open_mat(file: BinaryIO) -> MatFile | OldMatFile:
    header = file.read(_HEADER_BYTES)
    if header.startswith(b"\x89HDF") or header[124:] in (b"\0\2IM", b"\2\0MI"):
        raise InputError(f"is of version 7.3 (HDF5), which is not read; {HOW_TO_SAVE}")
    if header[124:] in (b"\0\1IM", b"\1\0MI"):
        return MatFile(file, header)
    if 0 in header[:4]:
        return OldMatFile(file)
    raise InputError(f"is not in MATLAB's binary format; {HOW_TO_SAVE}")


class OldMatFile:
    """Version 4, which holds plain matrices and packs nothing."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._budget = Budget()
        self._shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
        require_few(len(self._shapes))
        self.names = list(self._shapes)

    def load(self, name: str) -> Any:
        self._budget.spend(name, values=math.prod(map(int, self._shapes[name])))
        return _loaded(self._file, name)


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
            if start + length > min(at, len(content)) or kind not in _NUMBERS | {_MATRIX}:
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
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # scipy warns of a variable that it cannot read
        return scipy.io.loadmat(file, variable_names=[name])[name]
