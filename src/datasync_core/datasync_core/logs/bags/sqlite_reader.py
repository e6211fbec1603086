"""Reading a .db3 file, sound or damaged, without writing to it or beside it."""

from __future__ import annotations

import shutil
import sqlite3
import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from io import SEEK_END
from pathlib import Path
from typing import BinaryIO

from datasync_core.logs.bags.compression import MAX_BYTES
from datasync_core.logs.bags.layout import portable_qos
from datasync_core.logs.bags.storage import BagChannel, Row, Storage

MAGIC = b"SQLite format 3\0"
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)  # the last for a row's wild length
_DAMAGED = "is damaged; what is whole has been read"

HEADER_BYTES = 100
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_MALFORMED = (IndexError, ValueError, struct.error)

Value = int | str | bytes | None


class SqliteFile(Storage):
    def __init__(
        self, path: Path, warn: Callable[[str], None], scratch: Callable[[], Path]
    ) -> None:
        super().__init__(_with_journal_applied(path, warn, scratch), warn)
        self._sound = False
        if _is_cut_short(self._path):
            warn("is cut short; what is whole has been read")
        else:
            try:
                self._query_contents()
                self._sound = True
            except _DAMAGE:
                warn(_DAMAGED)
        if not self._sound:
            self._salvage_contents()
        if self.counts.keys() - self.channels.keys():
            warn("is damaged: messages of unknown topics are left out")

    def rows(self, wanted: Collection[int]) -> Iterator[Row]:
        last = -1
        if self._sound:
            query = (
                "SELECT id, topic_id, timestamp, data FROM messages NOT INDEXED"
                f" WHERE topic_id IN ({','.join(map(str, wanted))}) ORDER BY id"
            )
            try:
                with closing(self._connect()) as database:
                    for row_id, channel, ns, data in database.execute(query):
                        if not (isinstance(ns, int) and isinstance(data, bytes)):
                            raise sqlite3.DataError
                        last = row_id
                        yield channel, ns, data
                return
            except _DAMAGE:
                self._warn(_DAMAGED)
        with open(self._path, "rb") as file:
            for row_id, values in surviving_rows(file):
                match values:
                    case [None, int(channel), int(ns), bytes(data)]:
                        if row_id > last and channel in wanted:
                            yield channel, ns, data

    def _connect(self) -> sqlite3.Connection:
        # `immutable` takes no locks and makes no -shm file, so read-only folders work.
        uri = f"{self._path.resolve().as_uri()}?mode=ro&immutable=1"
        database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        database.execute("PRAGMA cell_size_check = ON")
        return database

    def _query_contents(self) -> None:
        with closing(self._connect()) as database:
            # Not views: a view is a program, and need not end.
            query = "SELECT name FROM sqlite_master WHERE type = 'table'"
            tables = {name for (name,) in database.execute(query)}
            if not {"topics", "messages"} <= tables:
                raise sqlite3.DataError
            rows = list(database.execute("SELECT * FROM topics"))
            if "message_definitions" in tables:
                rows += database.execute("SELECT * FROM message_definitions")
            self._define((row[0], row[1:]) for row in rows)
            query = "SELECT topic_id, count(*), min(timestamp) FROM messages GROUP BY topic_id"
            for channel, count, start in database.execute(query):
                if not (isinstance(channel, int) and isinstance(start, int)):
                    raise sqlite3.DataError
                self._count(channel, start, count)

    def _salvage_contents(self) -> None:
        self.channels, self.counts, self.start = {}, Counter(), None
        others = []
        with open(self._path, "rb") as file:
            for row_id, values in surviving_rows(file):
                match values:
                    case [None, int(channel), int(ns), bytes()]:
                        self._count(channel, ns)
                    case [None, str(), *_]:
                        others.append((row_id, values[1:]))
        self._define(others)

    def _define(self, rows: Iterable[tuple[Value, Sequence[Value]]]) -> None:
        """Take topics and definitions, which salvaged rows tell apart only by their content."""
        topics = {}
        definitions: dict[str, tuple[str, str]] = {}
        for row_id, values in rows:
            match values:
                case [str(name), "ros2msg" | "ros2idl" as language, str(text), *_]:
                    definitions[name] = text, language
                case [str(topic), str(name), str(serialization), *rest] if "/" in name:
                    if isinstance(row_id, int):
                        topics[row_id] = topic, name, serialization, portable_qos(str(rest))
        for number, (topic, name, serialization, qos) in topics.items():
            definition = definitions.get(name, ("", ""))
            self.channels[number] = BagChannel(topic, name, *definition, serialization, qos)


def _is_cut_short(path: Path) -> bool:
    with open(path, "rb") as file:
        header = file.read(HEADER_BYTES)
    pages = int.from_bytes(header[28:32], "big")
    return len(header) < HEADER_BYTES or path.stat().st_size < pages * page_size(header)


def _with_journal_applied(
    path: Path, warn: Callable[[str], None], scratch: Callable[[], Path]
) -> Path:
    """A killed recorder can leave its newest messages in a journal. Merge that into a copy."""
    for ending in ("-wal", "-journal"):
        journal = path.with_name(path.name + ending)
        if journal.is_file() and journal.stat().st_size:
            warn(f"was not closed, and has been read together with {journal.name}")
            copy = scratch() / path.name
            shutil.copyfile(path, copy)
            shutil.copyfile(journal, copy.with_name(journal.name))
            with suppress(*_DAMAGE), closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode = DELETE")
            return copy
    return path


# The rows that survive in a damaged SQLite file, taken straight from its pages.
#
# SQLite finds rows from the root of a table down, so it loses whole pages together with any page
# above them, and it fills a page that is cut short with zeros.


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
