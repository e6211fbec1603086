"""Reading an MCAP file, one chunk in memory at a time.

The libraries give up on a file without its end, and on the chunk that was being written. This
reader uses the summary where there is a sound one, and otherwise walks through the records.
"""

from __future__ import annotations

import struct
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from io import SEEK_END
from pathlib import Path
from typing import BinaryIO

from datasync_core.logs.bags.compression import MAX_BYTES, decompress
from datasync_core.logs.bags.layout import portable_qos
from datasync_core.logs.bags.storage import BagChannel, Row, Storage

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<BQH4xQ8x")  # opcode, length, channel, log time
_END = struct.Struct("<BQQQI8s")  # opcode, length, summary, summary offsets, checksum, magic
_MALFORMED = (struct.error, ValueError)


class McapFile(Storage):
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._schemas: dict[int, tuple[str, str, str]] = {}  # type, language, definition
        self._chunks: list[tuple[int, array[int]]] = []  # offset, channels if they are known
        with open(path, "rb") as file:
            self._size = file.seek(0, SEEK_END)
            summarised = self._read_summary(file)
        if not summarised:
            for channel, ns, _ in self.rows(range(1 << 16)):
                self._count(channel, ns)
            if self.counts.keys() - self.channels.keys():
                warn("is damaged: messages of unknown topics are left out")

    def rows(self, wanted: Collection[int]) -> Iterator[Row]:
        with open(self._path, "rb") as file:
            if self._chunks:
                for offset, channels in self._chunks:
                    if not channels or any(channel in wanted for channel in channels):
                        yield from self._walk(file, offset, offset + 1, wanted)
            else:
                yield from self._walk(file, len(MAGIC), self._size, wanted)

    def _read_summary(self, file: BinaryIO) -> bool:
        file.seek(max(0, self._size - _END.size))
        end = file.read(_END.size).rjust(_END.size)
        opcode, _, start, _, crc, magic = _END.unpack(end)
        if (opcode, magic) != (_FOOTER, MAGIC):
            self._warn("is cut short; what is whole has been read")
            return False
        if start == 0:  # a summary is optional
            return False
        try:
            return self._take_summary(file, start, crc, end[:-12])
        except _MALFORMED:
            self._warn("has a damaged index, and has been read without it")
            self.channels, self._schemas = {}, {}
            return False

    def _take_summary(self, file: BinaryIO, offset: int, crc: int, footer: bytes) -> bool:
        chunks, statistics, found = [], b"", 0
        stop = self._size - _END.size
        file.seek(min(offset, stop))
        while offset != stop:
            head = file.read(_RECORD.size)
            opcode, length = _RECORD.unpack(head)
            offset += len(head) + length
            if offset > stop or length > MAX_BYTES or opcode == 0:
                raise ValueError("not a record of the summary")
            body = file.read(length)
            found = zlib.crc32(body, zlib.crc32(head, found))
            if opcode == _CHUNK_INDEX:
                pairs = struct.iter_unpack("<HQ", _sized(body, 32)[0])
                channels = array("H", [channel for channel, _ in pairs])
                chunks.append((struct.unpack_from("<Q", body, 16)[0], channels))
            elif opcode == _STATISTICS:
                statistics = body
            else:
                self._define(opcode, body)
        if crc and crc != zlib.crc32(footer, found):
            raise ValueError("wrong checksum")
        if not statistics:
            return False
        total, chunk_count, start = struct.unpack_from("<Q14xIQ", statistics)
        counts = Counter(dict(struct.iter_unpack("<HQ", _sized(statistics, 42)[0])))
        # Writers may leave out any part of the summary.
        if total != sum(counts[n] for n, channel in self.channels.items() if channel.type):
            return False
        self.counts, self.start = counts, start if total else None
        if len(chunks) == chunk_count:
            self._chunks = sorted(dict(chunks).items())
        return True

    def _walk(
        self, file: BinaryIO, offset: int, stop: int, wanted: Collection[int]
    ) -> Iterator[Row]:
        """The messages in the records that begin from `offset` up to `stop`."""
        while offset < stop and offset + _RECORD.size <= self._size:
            file.seek(offset)
            head = file.read(_RECORD.size)
            opcode, length = _RECORD.unpack(head.ljust(_RECORD.size, b"\0"))
            if opcode in (_DATA_END, _FOOTER) and not self._chunks:
                return
            offset += _RECORD.size + length
            if opcode == 0 or length > MAX_BYTES or (self._chunks and opcode != _CHUNK):
                break
            if opcode in (_CHUNK, _MESSAGE, _SCHEMA, _CHANNEL):
                body = file.read(length)
                whole = len(body) == length
                content = self._unpack(body, whole) if opcode == _CHUNK else head + body
                yield from self._scan(content, wanted, whole)
        else:
            # A file that simply ends early has been warned of already.
            file.seek(max(0, self._size - len(MAGIC)))
            if file.read() != MAGIC or (self._chunks and stop <= offset <= self._size):
                return
        self._warn("is damaged; what is whole has been read")

    def _unpack(self, chunk: bytes, whole: bool) -> bytes:
        try:
            size, crc = struct.unpack_from("<QI", chunk, 16)
            name, at = _sized(chunk, 28)
            (length,) = struct.unpack_from("<Q", chunk, at)
        except _MALFORMED:
            content, sound = b"", False
        else:
            if size > MAX_BYTES:
                self._warn(f"chunks of more than {MAX_BYTES >> 20} MiB are left out")
                return b""
            content = decompress(chunk[at + 8 : at + 8 + length], name.decode("latin-1"), size)
            sound = len(content) == size and crc in (0, zlib.crc32(content))
        if whole and not sound:
            self._warn("has damaged chunks, which are left out")
            return b""
        return content

    def _scan(self, content: bytes, wanted: Collection[int], whole: bool) -> Iterator[Row]:
        """The messages in a run of records. Nearly all the time of reading is spent here."""
        at, size = 0, len(content)
        message_start, fields = _MESSAGE_START.unpack_from, _MESSAGE_START.size
        try:
            while at < size:
                if content[at] == _MESSAGE:
                    _, length, channel, ns = message_start(content, at)
                    end = at + 9 + length
                    if not at + fields <= end <= size:
                        break
                    if channel in wanted:
                        yield channel, ns, content[at + fields : end]
                else:
                    opcode, length = _RECORD.unpack_from(content, at)
                    end = at + 9 + length
                    if end > size or opcode == 0:
                        break
                    self._define(opcode, content[at + 9 : end])
                at = end
        except _MALFORMED:
            pass
        if whole and at != size:
            self._warn("has damaged records, which are left out")

    def _define(self, opcode: int, body: bytes) -> None:
        if opcode == _SCHEMA:
            name, language, definition = _texts(body, 2, 3)
            self._schemas[struct.unpack_from("<H", body)[0]] = name, language, definition
        elif opcode == _CHANNEL:
            number, schema = struct.unpack_from("<HH", body)
            topic, serialization = _texts(body, 4, 2)
            name, language, definition = self._schemas.get(schema, ("", "", ""))
            if number not in self.channels or not self.channels[number].type:
                qos = portable_qos(body.decode("latin-1"))
                channel = BagChannel(topic, name, definition, language, serialization, qos)
                self.channels[number] = channel


def _sized(body: bytes, at: int) -> tuple[bytes, int]:
    """A field that begins with its length, and where the next one begins."""
    end = at + 4 + struct.unpack_from("<I", body, at)[0]
    if end > len(body):
        raise ValueError("a field is longer than its record")
    return body[at + 4 : end], end


def _texts(body: bytes, at: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        text, at = _sized(body, at)
        texts.append(text.decode(errors="replace"))
    return texts
