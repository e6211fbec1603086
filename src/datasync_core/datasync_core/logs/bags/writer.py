"""Recording a rosbag2 folder from a thread that must not wait for the disk."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.logs.bags import metadata
from datasync_core.logs.bags.mcap_writer import McapWriter
from datasync_core.logs.bags.storage import Channel

FLUSH_INTERVAL = 0.2  # seconds: what a kill can cost
QUEUE_BYTES = 32 << 20
CHUNK_BYTES = 1 << 20
MAX_TOPICS = 0xFFFF  # MCAP numbers channels with 16 bits
_OVERHEAD = 160  # bytes of memory that a queued message takes besides its data

_Message = tuple[int, int, bytes]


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
        self._channels: list[Channel] = []
        self._topics: dict[str, int] = {}  # channel numbers
        self._queue: list[_Message] = []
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
        qos = metadata.LATCHED_QOS if latched else ""
        with self._lock:
            if name not in self._topics:
                self._topics[name] = self._numbered(Channel(name, type_name, definition, qos=qos))

    def add_channel(self, channel: Channel) -> int:
        """Declare a topic as another bag has it, for `write_to`. Its name may come again."""
        with self._lock:
            return self._numbered(channel)

    def write(self, topic: str, ns: int, data: bytes) -> None:
        """Queue a serialised message, received `ns` nanoseconds after the epoch."""
        self.write_to(self._topics[topic], ns, data)

    def write_to(self, channel: int, ns: int, data: bytes) -> None:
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

    def _numbered(self, channel: Channel) -> int:
        if len(self._channels) == MAX_TOPICS:
            raise InputError(f"a bag holds at most {MAX_TOPICS} topics", file=self.folder)
        self._channels.append(channel)
        return len(self._channels)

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

    def _store(self, channels: list[Channel], batch: list[_Message]) -> None:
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

    def _finish(self, file: McapWriter, channels: list[Channel]) -> None:
        topics = [(channel, file.counts[number]) for number, channel in enumerate(channels, 1)]
        description = metadata.describe(file.path.name, file.start, file.end, topics)
        try:
            file.finish(description)
            metadata.write_metadata(self.folder, description)
        except (OSError, InputError) as error:
            cause = error.cause if isinstance(error, InputError) else error.strerror
            self._warn_once("end", f"the bag is unfinished ({cause}); datasync still reads it")

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            with suppress(Exception):  # the log may be on the same full disk, or already closed
                self._warn(f"{self.folder}: {text}")


def _chunks(batch: list[_Message]) -> Iterator[list[_Message]]:
    """Cut a backlog into chunks that readers can afford to hold."""
    first = size = 0
    for end, (_, _, data) in enumerate(batch, 1):
        size += len(data) + _OVERHEAD
        if size >= 2 * CHUNK_BYTES or end == len(batch):
            yield batch[first:end]
            first, size = end, 0
