"""Files of named arrays, numpy's and MATLAB's, read within limits. Nothing is ever unpickled."""

from __future__ import annotations

import math
import os
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from io import BytesIO
from typing import IO, Any, BinaryIO

from numpy.lib import format as npy

from datasync_core.errors import InputError

MAX_BYTES = 256 * 2**20  # of the chosen variables together, once they are unpacked
MAX_VALUES = MAX_BYTES // 8
MAX_VARIABLES = 20_000

_MAX_HEADER_BYTES = 1 << 16

HOW_TO_SAVE = "in MATLAB or Octave, load it and save it again with save('log.mat', '-v7')"
PLAIN_ARRAYS = "save its numbers as plain arrays, as in x = ts.Data or x = table2array(T)"
_HEADER_BYTES = 128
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
