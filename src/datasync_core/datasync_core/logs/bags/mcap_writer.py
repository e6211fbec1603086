"""Appending chunks to an indexed MCAP file.

The `mcap` library's writer keeps the index of every chunk in memory until the end, and cannot go
on after a failed write. This one uses the library's records, but keeps the index in a nameless
file, and takes a failed chunk back.
"""

from __future__ import annotations

import os
import struct
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from datasync_core.logs.bags.storage import Channel

_MESSAGE = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log and publish time
_LENGTH_OF_FIELDS = _MESSAGE.size - 9
_COPY_BYTES = 1 << 18


class McapWriter:
    """Every method raises OSError if the disk does, and then leaves the file as it was."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[int] = Counter()
        self.start = self.end = 0
        self._file = open(path, "xb", buffering=0)  # noqa: SIM115
        self._index = tempfile.TemporaryFile(dir=path.parent, buffering=0)  # noqa: SIM115
        self._size = self._index_size = self._chunks = 0
        self._schemas: dict[tuple[str, str], records.Schema] = {}
        self._channels: list[records.Channel] = []
        self._unwritten = MCAP0_MAGIC + _encode([records.Header("ros2", "datasync")])
        self._compressor = zstandard.ZstdCompressor(level=1)

    def add_channel(self, channel: Channel) -> None:
        """Channels are numbered from 1, in the order in which they are added."""
        key = channel.type, channel.definition
        if key not in self._schemas:
            self._schemas[key] = records.Schema(
                id=len(self._schemas) + 1,
                name=channel.type,
                encoding=channel.language,
                data=channel.definition.encode(),
            )
            self._unwritten += _encode([self._schemas[key]])
        record = records.Channel(
            id=len(self._channels) + 1,
            schema_id=self._schemas[key].id,
            topic=channel.topic,
            message_encoding=channel.serialization,
            metadata={"offered_qos_profiles": channel.qos},
        )
        self._channels.append(record)
        self._unwritten += _encode([record])

    def add_chunk(self, messages: Sequence[tuple[int, int, bytes]]) -> None:
        """Hand messages (channel, time, data) to the operating system, which outlives a kill."""
        content = bytearray()
        places: defaultdict[int, list[int]] = defaultdict(list)
        for channel, ns, data in messages:
            places[channel] += ns, len(content)
            length = _LENGTH_OF_FIELDS + len(data)
            content += _MESSAGE.pack(Opcode.MESSAGE, length, channel, 0, ns, ns)
            content += data
        times = [ns for _, ns, _ in messages]
        chunk = records.Chunk(
            compression="zstd",
            data=self._compressor.compress(content),
            message_start_time=min(times),
            message_end_time=max(times),
            uncompressed_crc=zlib.crc32(content),
            uncompressed_size=len(content),
        )
        self._append(*self._with_indexes(chunk, places))
        self.start = min(self.start, *times) if self._chunks else min(times)
        self.end = max(self.end, *times)
        self._chunks += 1
        self.counts.update({channel: len(pairs) // 2 for channel, pairs in places.items()})

    def finish(self, description: str) -> None:
        """Write the summary, which other tools need, and close the file."""
        with self._file, self._index:
            whole = self._size
            # Jazzy and later take the version, and so the form of the QoS profiles, from this.
            metadata = _encode([records.Metadata("rosbag2", {"serialized_metadata": description})])
            entry = records.MetadataIndex(whole + len(self._unwritten), len(metadata), "rosbag2")
            try:
                self._append(metadata + _encode([records.DataEnd(0)]))
                self._append_summary(entry)
                os.fsync(self._file.fileno())
            except OSError:
                self._file.truncate(whole)
                raise

    def _with_indexes(
        self, chunk: records.Chunk, places: dict[int, list[int]]
    ) -> tuple[bytes, bytes]:
        """The chunk with its message indexes, and its entry for the summary."""
        offset = self._size + len(self._unwritten)
        block = bytearray(_encode([chunk]))
        length = len(block)
        offsets = {}
        for channel, pairs in places.items():
            offsets[channel] = offset + len(block)
            size = 8 * len(pairs)
            layout = f"<BQHI{len(pairs)}Q"
            block += struct.pack(layout, Opcode.MESSAGE_INDEX, 6 + size, channel, size, *pairs)
        entry = records.ChunkIndex(
            chunk_length=length,
            chunk_start_offset=offset,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            message_start_time=chunk.message_start_time,
            message_end_time=chunk.message_end_time,
            message_index_length=len(block) - length,
            message_index_offsets=offsets,
            uncompressed_size=chunk.uncompressed_size,
        )
        return bytes(block), _encode([entry])

    def _append_summary(self, metadata: records.MetadataIndex) -> None:
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self.counts,
            chunk_count=self._chunks,
            message_count=self.counts.total(),
            message_start_time=self.start,
            message_end_time=self.end,
            metadata_count=1,
            schema_count=len(self._schemas),
        )
        index = (
            os.pread(self._index.fileno(), min(_COPY_BYTES, self._index_size - at), at)
            for at in range(0, self._index_size, _COPY_BYTES)
        )
        groups: dict[Opcode, Iterable[bytes]] = {
            Opcode.SCHEMA: [_encode(self._schemas.values())],
            Opcode.CHANNEL: [_encode(self._channels)],
            Opcode.STATISTICS: [_encode([statistics])],
            Opcode.CHUNK_INDEX: index,
            Opcode.METADATA_INDEX: [_encode([metadata])],
        }
        summary_start, crc, offsets = self._size, 0, []
        for opcode, blocks in groups.items():
            start = self._size
            for block in blocks:
                self._append(block)
                crc = zlib.crc32(block, crc)
            if self._size > start:
                offsets.append(records.SummaryOffset(opcode, start, self._size - start))
        # The checksum is the footer's last field, and covers the fields before it.
        tail = _encode([*offsets, records.Footer(summary_start, self._size, 0)])[:-4]
        self._append(tail + struct.pack("<I", zlib.crc32(tail, crc)) + MCAP0_MAGIC)

    def _append(self, block: bytes, index_entry: bytes = b"") -> None:
        block = self._unwritten + block
        try:
            _write_at(self._index.fileno(), index_entry, self._index_size)
            _write_at(self._file.fileno(), block, self._size)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._size)
            raise
        self._unwritten = b""
        self._size += len(block)
        self._index_size += len(index_entry)


def _encode(items: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, memoryview(data)[done:], offset + done)
