"""Any recording of ROS 2 or ROS 1, sound or not, as a stream of messages."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from datasync_core.errors import InputError
from datasync_core.logs.bags import mcap_reader, sqlite_reader
from datasync_core.logs.bags.compression import ZSTD_MAGIC, decompress, unpack_file
from datasync_core.logs.bags.layout import contents, locate
from datasync_core.logs.bags.storage import CDR, BagChannel, Storage

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore


_LISTED_TOPICS = 40


@dataclass(frozen=True)
class Topic:
    type: str
    count: int


class Bag:
    """A bag folder, a run folder, or one .mcap, .db3 or .bag file. It holds no file open.

    `warnings` tells what was damaged or missing, and can grow while messages are read.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        with self._reading():
            self.path = locate(self.path)
            files, types = (
                contents(self.path, self.warn) if self.path.is_dir() else ([self.path], {})
            )
            self._files = [storage for file in files if (storage := self._open(file))]
        # Those that have messages, by topic and type.
        self._channels: dict[str, dict[str, BagChannel]] = {}
        counts: Counter[str] = Counter()
        for storage in self._files:
            for number, channel in storage.channels.items():
                if not counts[channel.topic]:
                    types[channel.topic] = channel.type
                if count := storage.counts.get(number, 0):
                    self._channels.setdefault(channel.topic, {}).setdefault(channel.type, channel)
                    counts[channel.topic] += count
        if not counts.total():
            why = "".join(f"; {text.removeprefix(f'{self.path}: ')}" for text in self.warnings)
            raise InputError(f"the bag is empty: it holds no whole message{why}", file=self.path)
        self.topics = {name: Topic(types[name], counts[name]) for name in sorted(types)}
        self.start_ns = min(file.start for file in self._files if file.start is not None)

    def messages(self, topics: Iterable[str] | None = None) -> Iterator[tuple[str, int, Any]]:
        """Topic, receive time in nanoseconds and decoded message, in the order of recording.

        A topic that the bag lacks gives nothing. Arrays of numbers are read-only numpy arrays.
        """
        from datasync_core.logs.bags.decoding import decoder

        seen: Counter[str] = Counter()
        failed: Counter[str] = Counter()
        decoders: dict[int, Callable[[bytes], Any]] = {}  # by id, as a channel is slow to hash
        for channel, ns, data in self.rows(topics):
            if id(channel) not in decoders:
                decoders[id(channel)] = decoder(self.typestore(channel.topic, channel), channel)
            seen[channel.topic] += 1
            try:
                message = decoders[id(channel)](data)
            except Exception:  # generated code on arbitrary bytes
                failed[channel.topic] += 1
            else:
                yield channel.topic, ns, message
        for topic, count in failed.items():
            if count == seen[topic]:
                cause = f"no message of {topic} decodes as {self.topics[topic].type}"
                raise InputError(cause, file=self.path)
            self.warn(f"{count} of {seen[topic]} messages of {topic} are damaged, and left out")

    def raw_messages(self, topics: Iterable[str] | None = None) -> Iterator[tuple[str, int, bytes]]:
        """Like `messages`, but still serialised."""
        return ((channel.topic, ns, data) for channel, ns, data in self.rows(topics))

    def rows(self, topics: Iterable[str] | None = None) -> Iterator[tuple[BagChannel, int, bytes]]:
        """Like `raw_messages`, with all that the file says of each message's topic."""
        wanted = set(self.topics if topics is None else topics)
        with self._reading():
            for file in self._files:
                channels = {n: each for n, each in file.channels.items() if each.topic in wanted}
                for number, ns, data in file.rows(channels) if channels else ():
                    # CDR begins with a zero byte, so a packed message shows without any metadata.
                    if data.startswith(ZSTD_MAGIC) and channels[number].serialization == CDR:
                        data = decompress(data, "zstd")
                    yield channels[number], ns, data

    def require(self, topic: str) -> Topic:
        """Raise InputError, with what the bag does have, unless a topic has messages."""
        if topic in self.topics and self.topics[topic].count:
            return self.topics[topic]
        lack = "messages on" if topic in self.topics else "topic"
        cause = f"the bag has no {lack} {topic}. It has:\n{self.listing(near=topic)}"
        raise InputError(cause, file=self.path)

    def listing(self, near: str = "") -> str:
        """The topics that have messages, one a line; those most like `near` first."""
        names = [name for name, topic in self.topics.items() if topic.count]
        names = list(dict.fromkeys(get_close_matches(near, names) + names))
        lines = [
            f"  {name} ({self.topics[name].type}, {self.topics[name].count} messages)"
            for name in names[:_LISTED_TOPICS]
        ]
        if len(names) > len(lines):
            lines.append(f"  and {len(names) - len(lines)} more")
        return "\n".join(lines)

    def typestore(self, topic: str, channel: BagChannel | None = None) -> Typestore:
        """The definitions of a topic's type, or of one of its channels', with those it uses."""
        from datasync_core.logs.bags.decoding import typestore_for

        self.require(topic)
        try:
            return typestore_for(channel or self.channels(topic)[0])
        except InputError as error:
            raise InputError(f"{topic} cannot be read: {error}", file=self.path) from None

    def channels(self, topic: str) -> list[BagChannel]:
        """A channel for each type that a topic has messages of; mostly there is just one."""
        return list(self._channels.get(topic, {}).values())

    def warn(self, text: str, file: Path | None = None) -> None:
        warning = f"{file or self.path}: {text}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _open(self, file: Path) -> Storage | None:
        def warn(text: str) -> None:
            self.warn(text, file)

        content = file
        if _magic(file).startswith(ZSTD_MAGIC):
            content = self._scratch() / "unpacked"
            unpack_file(file, content)
        magic = _magic(content)
        if magic and mcap_reader.MAGIC.startswith(magic[: len(mcap_reader.MAGIC)]):
            return mcap_reader.McapFile(content, warn)
        if magic and sqlite_reader.MAGIC.startswith(magic):
            return sqlite_reader.SqliteFile(content, warn, self._scratch)
        if magic.startswith(b"#ROSBAG"):
            from datasync_core.logs.bags.ros1_reader import Ros1File

            return Ros1File(content, warn)
        if magic and file == self.path:
            raise InputError("is not a bag: it is neither MCAP nor SQLite, nor of ROS 1", file=file)
        warn("is neither MCAP nor SQLite, and is left out" if magic else "is cut short to nothing")
        return None

    def _scratch(self) -> Path:
        """A new temporary folder that lasts as long as this object."""
        folder = tempfile.mkdtemp(prefix="datasync-bag-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot be read: {error.strerror or error}"
            raise InputError(cause, file=error.filename or self.path) from None


def _magic(file: Path) -> bytes:
    with open(file, "rb") as handle:
        return handle.read(len(sqlite_reader.MAGIC))
