"""What the storage formats have in common."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

CDR, ROS1 = "cdr", "ros1"  # the serialisations that can be decoded


@dataclass(frozen=True)
class Channel:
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


class Storage(Protocol):
    """One file of a bag. Damage gives warnings; the rest of the file is still read."""

    channels: dict[int, Channel]
    start: int | None  # the earliest receive time, in nanoseconds

    @property
    def counts(self) -> Mapping[int, int]:
        """The number of messages of each channel."""

    def rows(self, wanted: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Channel, receive time and data of the wanted channels' messages, as recorded."""
