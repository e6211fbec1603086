"""numpy's files. Nothing in them is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from typing import IO, Any, BinaryIO

from numpy.lib import format as npy

from datasync_core.errors import InputError
from datasync_core.logs.variables.source import Budget, require_few

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK"
_MAX_HEADER_BYTES = 1 << 16


class NpzFile:
    def __init__(self, file: BinaryIO) -> None:
        self._archive = zipfile.ZipFile(file)
        self._budget = Budget()
        members = self._archive.namelist()
        require_few(len(members))
        self.names = [name.removesuffix(".npy") for name in members if name.endswith(".npy")]

    def load(self, name: str) -> Any:
        member = self._archive.getinfo(f"{name}.npy")
        # Python unpacks the other methods without regard to the size that the archive declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name!r} is packed in an unusual way; save it with numpy.savez")
        with self._archive.open(member) as file:
            return _array(file, name, self._budget)


class NpyFile:
    """One array, which has no name."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.names = ["data"]

    def load(self, name: str) -> Any:
        return _array(self._file, name, Budget())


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
