"""Recording a rosbag2 folder of one MCAP file, from a thread that must not wait for the disk."""

from __future__ import annotations

import os
import struct
import tempfile
import threading
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from datasync_core.errors import InputError
from datasync_core.logs.bags.layout import LATCHED_QOS, describe, write_metadata
from datasync_core.logs.bags.storage import BagChannel, Row

FLUSH_INTERVAL = 0.2  # seconds: what a kill can cost
QUEUE_BYTES = 32 << 20
CHUNK_BYTES = 1 << 20
MAX_TOPICS = 0xFFFF  # MCAP numbers channels with 16 bits
_OVERHEAD = 160  # bytes of memory that a queued message takes besides its data


_MESSAGE = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log and publish time
_LENGTH_OF_FIELDS = _MESSAGE.size - 9
_COPY_BYTES = 1 << 18


class BagWriter:
    """Queues messages for a thread that writes them. No trouble with the disk raises.

    When the queue is full `write` drops the message, or waits if `lossless`. Messages that the
    disk refuses are dropped either way. `warn` is called from either thread, once for each kind
    of trouble, and by `close` with the number of messages lost.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        warn: Callable[[str], object],
        *,
        lossless: bool = False,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        self.folder = Path(folder)
        self.dropped = 0
        self._warn = warn
        self._warned: set[str] = set()
        self._lossless = lossless
        self._limit = queue_bytes
        self._batch_bytes = min(CHUNK_BYTES, queue_bytes // 2)
        self._channels: list[BagChannel] = []
        self._numbers: dict[Hashable, int] = {}  # of the channels, by their keys
        self._queue: list[Row] = []
        self._queued = 0
        self._closed = False
        self._lock = threading.Lock()
        self._room = threading.Condition(self._lock)
        self._due = threading.Event()
        self._file = self._create()
        self._thread = threading.Thread(target=self._run, name="bag writer", daemon=True)
        self._thread.start()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add_topic(
        self, name: str, type_name: str, definition: str, *, latched: bool = False
    ) -> None:
        """Declare a topic, at any time before its first message. A second time changes nothing."""
        qos = LATCHED_QOS if latched else ""
        self.add_channel(name, BagChannel(name, type_name, definition, qos=qos))

    def add_channel(self, key: Hashable, channel: BagChannel) -> None:
        """Like `add_topic`, with another key for `write`: a bag may have a name several times."""
        with self._lock:
            if key not in self._numbers:
                if len(self._channels) == MAX_TOPICS:
                    raise InputError(f"a bag holds at most {MAX_TOPICS} topics", file=self.folder)
                self._channels.append(channel)
                self._numbers[key] = len(self._channels)

    def write(self, topic: Hashable, ns: int, data: bytes) -> None:
        """Queue a serialised message, received `ns` nanoseconds after the epoch."""
        channel = self._numbers[topic]
        # What is latched is said only once, and the rest makes no sense without it.
        limit = self._limit * (2 if self._channels[channel - 1].qos else 1)
        with self._lock:
            while self._lossless and self._queued >= limit and not self._closed:
                self._room.wait()
            if self._closed:
                return
            if self._queued < limit:
                self._queue.append((channel, ns, data))
                self._queued += len(data) + _OVERHEAD
                if self._queued >= self._batch_bytes and not self._due.is_set():
                    self._due.set()
                return
            self.dropped += 1
        self._warn_once("slow", "the disk is too slow, so messages are left out of the bag")

    def close(self) -> None:
        """Write what is queued, then the index and the metadata. Later messages are ignored."""
        with self._lock:
            self._closed = True
            self._room.notify_all()
        self._due.set()
        self._thread.join()
        if self.dropped:
            self._warn_once("lost", f"{self.dropped} messages are missing from the bag")

    def _create(self) -> McapWriter | None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            return McapWriter(self.folder / f"{self.folder.resolve().name}_0.mcap")
        except OSError as error:
            self._warn_once("disk", f"nothing is recorded: {error.strerror or error}")
            return None

    def _run(self) -> None:
        known, closed = 0, False
        while not closed:
            self._due.wait(FLUSH_INTERVAL)
            with self._lock:
                self._due.clear()
                batch, self._queue, self._queued = self._queue, [], 0
                channels, known = self._channels[known:], len(self._channels)
                closed = self._closed
                self._room.notify_all()
            self._store(channels, batch)
        if self._file:
            self._finish(self._file, self._channels[:known])

    def _store(self, channels: list[BagChannel], batch: list[Row]) -> None:
        lost = len(batch)
        if self._file:
            try:
                for channel in channels:
                    self._file.add_channel(channel)
                for chunk in _chunks(batch):
                    self._file.add_chunk(chunk)
                    lost -= len(chunk)
            except Exception as error:  # were this thread to die, a lossless writer would hang
                cause = getattr(error, "strerror", None) or error
                self._warn_once("disk", f"messages are left out of the bag: {cause}")
        with self._lock:
            self.dropped += lost

    def _finish(self, file: McapWriter, channels: list[BagChannel]) -> None:
        topics = [(channel, file.counts[number]) for number, channel in enumerate(channels, 1)]
        description = describe(file.path.name, file.start, file.end, topics)
        try:
            file.finish(description)
            write_metadata(self.folder, description)
        except (OSError, InputError) as error:
            cause = error.cause if isinstance(error, InputError) else error.strerror
            self._warn_once("end", f"the bag is unfinished ({cause}); datasync still reads it")

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            with suppress(Exception):  # the log may be on the same full disk, or already closed
                self._warn(f"{self.folder}: {text}")


def _chunks(batch: list[Row]) -> Iterator[list[Row]]:
    """Cut a backlog into chunks that readers can afford to hold."""
    first = size = 0
    for end, (_, _, data) in enumerate(batch, 1):
        size += len(data) + _OVERHEAD
        if size >= 2 * CHUNK_BYTES or end == len(batch):
            yield batch[first:end]
            first, size = end, 0


# The `mcap` library's writer keeps the index of every chunk in memory until the end, and cannot go
# on after a failed write. This one uses the library's records, but keeps the index in a nameless
# file, and takes a failed chunk back.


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

    def add_channel(self, channel: BagChannel) -> None:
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
