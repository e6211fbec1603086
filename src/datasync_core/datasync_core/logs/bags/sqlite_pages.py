"""The rows that survive in a damaged SQLite file, taken straight from its pages.

SQLite finds rows from the root of a table down, so it loses whole pages together with any page
above them, and it fills a page that is cut short with zeros.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import SEEK_END
from typing import BinaryIO

from datasync_core.logs.bags.compression import MAX_BYTES

HEADER_BYTES = 100
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_MALFORMED = (IndexError, ValueError, struct.error)

Value = int | str | bytes | None


def page_size(header: bytes) -> int:
    """0 if the header is cut short or names no valid size."""
    size = int.from_bytes(header[16:18], "big") if len(header) >= HEADER_BYTES else 0
    size = 1 << 16 if size == 1 else size
    return size if size >= 512 and size.bit_count() == 1 else 0


def surviving_rows(file: BinaryIO) -> Iterator[tuple[int, list[Value]]]:
    """Row id and values of all whole rows. Tables are mixed, but each one's rows are in order."""
    header = file.read(HEADER_BYTES)
    if not (size := page_size(header)):
        return
    usable, pages = size - header[20], file.seek(0, SEEK_END) // size

    def read_page(number: int) -> bytes:
        if not 1 < number <= pages:
            raise ValueError("no such page")
        file.seek((number - 1) * size)
        return file.read(usable)

    leaves = []
    for number in range(2, pages + 1):
        page = read_page(number)
        with suppress(*_MALFORMED):
            if page[0] == _TABLE_LEAF:
                _, at = _varint(page, _cells(page)[0])
                leaves.append((_varint(page, at)[0], number))
    for _, number in sorted(leaves):
        page = read_page(number)
        for cell in _cells(page):
            with suppress(*_MALFORMED):
                length, at = _varint(page, cell)
                row_id, at = _varint(page, at)
                if length <= min(MAX_BYTES, pages * usable):
                    yield row_id, _values(_payload(page, at, length, read_page))


def _cells(page: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8)


def _payload(page: bytes, at: int, length: int, read_page: Callable[[int], bytes]) -> bytes:
    """A long row keeps a part in its own page, and the rest in a chain of others."""
    usable = len(page)
    if length <= usable - 35:
        return page[at : at + length]
    least = (usable - 12) * 32 // 255 - 23
    local = least + (length - least) % (usable - 4)
    local = local if local <= usable - 35 else least
    payload = bytearray(page[at : at + local])
    (following,) = struct.unpack_from(">I", page, at + local)
    while len(payload) < length:
        page = read_page(following)
        (following,) = struct.unpack_from(">I", page)
        payload += page[4:]
    if following:
        raise ValueError("the chain is longer than the row")
    return bytes(payload[:length])


def _values(record: bytes) -> list[Value]:
    header_end, at = _varint(record, 0)
    start = header_end
    values: list[Value] = []
    while at < min(header_end, 64):  # no table of a bag has more than a few columns
        kind, at = _varint(record, at)
        length = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 0)
        data, start = record[start : start + length], start + length
        if kind >= 12:
            values.append(data.decode() if kind % 2 else data)
        elif length:
            values.append(int.from_bytes(data, "big", signed=True))
        else:
            values.append({8: 0, 9: 1}.get(kind))
    if start != len(record):
        raise ValueError("the values do not fill the row")
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9
