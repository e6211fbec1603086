"""Reading a ROS 1 bag, one chunk in memory at a time.

`rosbags` reads the index. The chunks are read here, since it refuses a bag whose recorder was
killed, unpacks without a limit, and sorts by time, which shuffles a clock that was set back.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, Reader, ReaderError, RecordType, read_uint32

from datasync_core.errors import InputError
from datasync_core.logs.bags.compression import MAX_BYTES, decompress
from datasync_core.logs.bags.storage import ROS1, BagChannel, Row, Storage

_MAGIC = b"#ROSBAG V2.0\n"
_MAX_HEADER_BYTES = 1 << 22  # a connection's header holds the definition of its type


class Ros1File(Storage):
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self._chunks: dict[int, set[int]] = {}  # the channels at each offset; empty without index
        with open(path, "rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                cause = "is a ROS 1 bag from before format 2.0; update it with `rosbag fix`"
                raise InputError(cause, file=path)
        if not self._read_index():
            warn("has no sound index; what is whole has been read")
            for channel, ns, _ in self.rows(range(1 << 32)):
                self._count(channel, ns)

    def rows(self, wanted: Collection[int]) -> Iterator[Row]:
        with open(self._path, "rb") as file:
            if not self._chunks:
                size = os.fstat(file.fileno()).st_size
                yield from self._walk(file, len(_MAGIC), size, wanted)
            for offset, channels in sorted(self._chunks.items()):
                if any(channel in wanted for channel in channels):
                    yield from self._walk(file, offset, offset + 1, wanted)

    def _read_index(self) -> bool:
        try:
            with Reader(self._path) as reader:
                for each in reader.connections:
                    self._define(each.id, each.topic, each.msgtype, each.msgdef.data)
                    self.counts[each.id] = each.msgcount
                self._chunks = {c.pos: set(c.connection_counts) for c in reader.chunk_infos}
                self.start = reader.start_time if self.counts.total() else None
        except Exception as error:  # the library asserts and indexes its way through the index
            if "encryption" in str(error):
                cause = "is encrypted; decrypt it with `rosbag decrypt`"
                raise InputError(cause, file=self._path) from None
            return False
        return True

    def _walk(
        self, file: BinaryIO, offset: int, stop: int, wanted: Collection[int]
    ) -> Iterator[Row]:
        """The messages in the records that begin from `offset` up to `stop`."""
        file.seek(offset)
        try:
            while file.tell() < stop:
                header, body = _header(file), _body(file)
                kind = header.get_uint8("op")
                if kind == RecordType.MSGDATA and header.get_uint32("conn") in wanted:
                    yield header.get_uint32("conn"), header.get_time("time"), body
                elif kind == RecordType.CONNECTION:
                    self._take_connection(header, body)
                elif kind == RecordType.CHUNK and not isinstance(file, BytesIO):
                    content = self._unpack(header, body)
                    yield from self._walk(BytesIO(content), 0, len(content), wanted)
        except (ReaderError, UnicodeDecodeError):
            if self._chunks:
                self._warn("is damaged; what is whole has been read")

    def _unpack(self, header: Header, body: bytes) -> bytes:
        size = header.get_uint32("size")
        if size > MAX_BYTES:
            self._warn(f"chunks of more than {MAX_BYTES >> 20} MiB are left out")
            return b""
        compression = header.get_string("compression")
        content = decompress(body, "" if compression == "none" else compression, size)
        if len(content) != size:
            self._warn("has damaged chunks, which are left out")
            return b""
        return content

    def _take_connection(self, header: Header, body: bytes) -> None:
        fields = _header(BytesIO(len(body).to_bytes(4, "little") + body))
        self._define(
            header.get_uint32("conn"),
            header.get_string("topic"),
            fields.get_string("type"),
            fields.get_string("message_definition"),
        )

    def _define(self, number: int, topic: str, type_name: str, definition: str) -> None:
        self.channels.setdefault(number, BagChannel(topic, type_name, definition, "ros1msg", ROS1))


def _header(file: BinaryIO) -> Header:
    if read_uint32(file) > _MAX_HEADER_BYTES:
        raise ReaderError("not a header")
    file.seek(-4, os.SEEK_CUR)
    return Header.read(file)


def _body(file: BinaryIO) -> bytes:
    length = read_uint32(file)
    if length > MAX_BYTES or len(body := file.read(length)) != length:
        raise ReaderError("not a whole record")
    return body
