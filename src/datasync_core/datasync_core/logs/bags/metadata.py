"""A bag folder's metadata.yaml."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PureWindowsPath

from datasync_core.files import write_atomically
from datasync_core.logs.bags.storage import Channel

FILE_NAME = "metadata.yaml"
MAX_BYTES = 4 << 20
_ROOT = "rosbag2_bagfile_information"

# Humble's version. Later releases read it too, whereas Humble cannot read theirs.
_VERSION = 5

# Keep last (1), reliable (1), transient local (1); zero durations are the defaults.
LATCHED_QOS = """\
- history: 1
  depth: 1
  reliability: 1
  durability: 1
  deadline: {sec: 0, nsec: 0}
  lifespan: {sec: 0, nsec: 0}
  liveliness: 1
  liveliness_lease_duration: {sec: 0, nsec: 0}
  avoid_ros_namespace_conventions: false"""


@dataclass(frozen=True)
class Metadata:
    files: tuple[str, ...]
    types: dict[str, str]  # by topic


def portable_qos(profiles: str) -> str:
    """What matters of any release's profiles, in the form that all read: whether they latch."""
    return LATCHED_QOS if re.search(r"durability: (1|transient_local)\b", profiles) else ""


def describe(file: str, start: int, end: int, topics: Iterable[tuple[Channel, int]]) -> str:
    """Describe a bag of one MCAP file, given each topic with its number of messages."""
    quote = json.dumps  # a JSON string is a YAML string
    entries, total = "", 0
    for channel, count in topics:
        total += count
        entries += f"""
  - topic_metadata:
      name: {quote(channel.topic)}
      type: {quote(channel.type)}
      serialization_format: {channel.serialization}
      offered_qos_profiles: {quote(channel.qos)}
    message_count: {count}"""
    return f"""\
version: {_VERSION}
storage_identifier: mcap
duration:
  nanoseconds: {end - start}
starting_time:
  nanoseconds_since_epoch: {start}
message_count: {total}
topics_with_message_count:{entries or " []"}
compression_format: ""
compression_mode: ""
relative_file_paths:
  - {quote(file)}
files:
  - path: {quote(file)}
    starting_time:
      nanoseconds_since_epoch: {start}
    duration:
      nanoseconds: {end - start}
    message_count: {total}
"""


def write_metadata(folder: Path, description: str) -> None:
    with write_atomically(folder / FILE_NAME) as handle:
        handle.write(f"{_ROOT}:\n{textwrap.indent(description, '  ')}")


def read_metadata(path: Path) -> Metadata | None:
    """None if the file is of no use. The storage files hold all that matters anyway."""
    try:
        return _parse(path.read_bytes()) if path.stat().st_size <= MAX_BYTES else None
    except OSError:
        return None


@lru_cache(maxsize=1)  # every follower of a fleet may name the same bag, and YAML is slow
def _parse(text: bytes) -> Metadata | None:
    from ruamel.yaml import YAML

    try:
        # The base loader builds only strings, lists and mappings, and follows no merge keys.
        root = YAML(typ="base").load(text)[_ROOT]
        # Early versions put the folder's name first, with either kind of slash.
        files = tuple(PureWindowsPath(name).name for name in root["relative_file_paths"])
        topics = [entry["topic_metadata"] for entry in root["topics_with_message_count"]]
        types = {topic["name"]: topic["type"] for topic in topics}
    except Exception:  # damaged YAML raises errors of many kinds, and all mean the same here
        return None
    if not all(isinstance(text, str) for text in [*types, *types.values()]):
        return None
    return Metadata(files, types)
