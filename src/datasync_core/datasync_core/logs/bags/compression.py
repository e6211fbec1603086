"""Decompression that gives what is whole of a damaged stream, and never more than was promised."""

from __future__ import annotations

import bz2
import shutil
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import lz4.frame  # type: ignore[import-untyped]
import zstandard

from datasync_core.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_BYTES = 1 << 29  # of one chunk or message
SPARE_DISK_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 17  # zstd's largest block: an error costs no more than the block that it is in


def decompress(data: bytes, compression: str, limit: int = MAX_BYTES) -> bytes:
    """Up to `limit` bytes of the content; fewer if the data end early or are damaged."""
    if compression == "zstd":
        return b"".join(_zstd_blocks(BytesIO(data), limit))
    if compression == "lz4":
        try:
            return bytes(lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=limit))
        except RuntimeError:
            return b""
    if compression == "bz2":
        try:
            return bz2.BZ2Decompressor().decompress(data, max_length=limit)
        except OSError:
            return b""
    return data if compression == "" else b""


def unpack_file(source: Path, target: Path) -> None:
    """Unpack a .zstd file. If it is cut short, so is the result, and its reader says so."""
    try:
        room = shutil.disk_usage(target.parent).free - SPARE_DISK_BYTES
        with open(source, "rb") as packed, open(target, "wb") as unpacked:
            if sum(map(unpacked.write, _zstd_blocks(packed, room))) >= room:
                raise OSError("there is no room; set TMPDIR to a folder on a larger disk")
    except OSError as error:
        cause = f"cannot be unpacked into {target.parent}: {error.strerror or error}"
        raise InputError(cause, file=source) from None


def _zstd_blocks(source: BinaryIO, limit: int) -> Iterator[bytes]:
    reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
    try:
        while limit > 0 and (block := reader.read(min(limit, _BLOCK_BYTES))):
            limit -= len(block)
            yield block
    except zstandard.ZstdError:
        return
