"""What the storage formats have in common: channels, and the definitions of their messages."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

CDR, ROS1 = "cdr", "ros1"  # the serialisations that can be decoded

SEPARATOR = "=" * 80

Row = tuple[int, int, bytes]  # channel, receive time in nanoseconds, and data

# Built-in types are all lower case, and ROS demands that a message's name begins with a capital.
_NESTED = re.compile(r"^[ \t]*(?:(\w+)/(?:msg/)?)?([A-Z]\w*)(?=[ \t\[])", re.MULTILINE)


@dataclass(frozen=True)
class BagChannel:
    """A topic as one file describes it."""

    topic: str
    type: str
    definition: str = ""  # empty if the file embeds none
    language: str = "ros2msg"  # of the definition; or ros2idl, or ros1msg
    serialization: str = CDR
    qos: str = ""  # the publishers' profiles, as YAML

    def __post_init__(self) -> None:
        if self.type.count("/") == 1:  # some tools write package/Name, as ROS 1 did
            object.__setattr__(self, "type", self.type.replace("/", "/msg/"))


class Storage(ABC):
    """One file of a bag. Damage gives warnings; the rest of the file is still read."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.channels: dict[int, BagChannel] = {}
        self.counts: Counter[int] = Counter()  # of each channel's messages
        self.start: int | None = None  # the earliest receive time, in nanoseconds
        self._path, self._warn = path, warn

    @abstractmethod
    def rows(self, wanted: Collection[int]) -> Iterator[Row]:
        """Yield the wanted channels' messages, as recorded."""

    def _count(self, channel: int, start: int, count: int = 1) -> None:
        self.counts[channel] += count
        self.start = start if self.start is None else min(self.start, start)


def full_definition(type_name: str, read_msg: Callable[[str], str]) -> str:
    """The text of `package/msg/Name`, followed by that of every type that it uses.

    `read_msg` takes such a name and gives the content of its .msg file.
    """
    names = [type_name]
    parts: list[str] = []
    for name in names:  # grows as nested types are found
        package, *_, short = name.split("/")
        text = read_msg(name).rstrip() + "\n"
        parts.append(f"{SEPARATOR}\nMSG: {package}/{short}\n{text}" if parts else text)
        for other, nested in _NESTED.findall(text):
            if (used := f"{other or package}/msg/{nested}") not in names:
                names.append(used)
    return "".join(parts)


def installed_msg(type_name: str) -> str:
    """The .msg file of a type in the sourced workspaces. Raises FileNotFoundError without one."""
    if re.fullmatch(r"\w+/msg/\w+", type_name):
        for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
            path = Path(prefix, "share", f"{type_name}.msg")
            if path.is_file():
                return path.read_text(encoding="utf-8", errors="replace")
    raise FileNotFoundError(f"no sourced workspace defines {type_name}")
