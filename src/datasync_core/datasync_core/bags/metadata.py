"""A bag folder's metadata.yaml."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from datasync_core.bags.storage import Channel

FILE_NAME = "metadata.yaml"
MAX_BYTES = 16 << 20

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


def metadata_text(file: str, start: int, end: int, topics: Iterable[tuple[Channel, int]]) -> str:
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
rosbag2_bagfile_information:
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


def read_metadata(path: Path) -> Metadata | None:
    """None if the file is of no use. The storage files hold all that matters anyway."""
    from ruamel.yaml import YAML

    try:
        if path.stat().st_size > MAX_BYTES:
            return None
        # The base loader builds only strings, lists and mappings, and follows no merge keys.
        root = YAML(typ="base").load(path.read_bytes())["rosbag2_bagfile_information"]
        # Early versions put the folder's name first, with either kind of slash.
        files = tuple(PureWindowsPath(name).name for name in root["relative_file_paths"])
        topics = [entry["topic_metadata"] for entry in root["topics_with_message_count"]]
        types = {topic["name"]: topic["type"] for topic in topics}
    except Exception:  # damaged YAML raises errors of many kinds, and all mean the same here
        return None
    if not all(isinstance(text, str) for text in [*types, *types.values()]):
        return None
    return Metadata(files, types)
