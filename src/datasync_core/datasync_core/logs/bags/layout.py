"""A bag's folder: which files make it up, and its metadata.yaml."""

from __future__ import annotations

import json
import os
import re
import textwrap
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import pairwise
from pathlib import Path, PureWindowsPath

from datasync_core.errors import InputError
from datasync_core.files import write_atomically
from datasync_core.logs.bags.storage import BagChannel

METADATA_FILE = "metadata.yaml"
_MAX_METADATA_BYTES = 4 << 20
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

_ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_ROS1 = (".bag", ".bag.active")

Metadata = tuple[list[str], dict[str, str]]  # the storage files, and the type of each topic


def portable_qos(profiles: str) -> str:
    """Return QoS profiles that every release reads, keeping only whether the topic latches."""
    return LATCHED_QOS if re.search(r"durability: (1|transient_local)\b", profiles) else ""


def describe(file: str, start: int, end: int, topics: Iterable[tuple[BagChannel, int]]) -> str:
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
    with write_atomically(folder / METADATA_FILE) as handle:
        handle.write(f"{_ROOT}:\n{textwrap.indent(description, '  ')}")


def read_metadata(path: Path) -> Metadata | None:
    """Return the metadata, or None if it is unusable; the storage files suffice without it."""
    try:
        usable = path.is_file() and path.stat().st_size <= _MAX_METADATA_BYTES
        return _parse(path.read_bytes()) if usable else None
    except OSError:
        return None


@lru_cache(maxsize=1)  # every follower of a fleet may name the same bag, and YAML is slow
def _parse(text: bytes) -> Metadata | None:
    from ruamel.yaml import YAML

    try:
        # The base loader builds only strings, lists and mappings, and follows no merge keys.
        root = YAML(typ="base").load(text)[_ROOT]
        # Early versions put the folder's name first, with either kind of slash.
        files = [PureWindowsPath(name).name for name in root["relative_file_paths"]]
        topics = [entry["topic_metadata"] for entry in root["topics_with_message_count"]]
        types = {topic["name"]: topic["type"] for topic in topics}
    except Exception:  # damaged YAML raises errors of many kinds, and all mean the same here
        return None
    if not all(isinstance(text, str) for text in [*types, *types.values()]):
        return None
    return files, types


def is_bag(path: str | os.PathLike[str]) -> bool:
    """Whether a path is meant as a bag, be it sound or not: any folder, or a file named so."""
    name = Path(path).name.lower()
    return os.path.isdir(path) or name == METADATA_FILE or name.endswith(_ENDINGS + _ROS1)


def locate(path: Path) -> Path:
    """Return a bag's folder or only file, given that, its metadata.yaml, or a run folder."""
    if not path.exists():
        raise InputError("there is no such bag", file=path)
    if path.name == METADATA_FILE:
        return path.parent
    if (path / "bag").is_dir() and not _storage_files(path):
        return path / "bag"
    if not (path.is_dir() or path.is_file()):
        raise InputError("is neither a file nor a folder", file=path)
    return path


def contents(folder: Path, warn: Callable[[str], None]) -> tuple[list[Path], dict[str, str]]:
    """The storage files in order, and the types of the topics that metadata.yaml declares."""
    found = _storage_files(folder)
    if not found:
        inner = sorted(p.parent.name for p in folder.glob(f"*/{METADATA_FILE}"))
        hint = f"; these folders in it are bags: {', '.join(inner[:20])}" if inner else ""
        if old := sorted(p.name for p in folder.iterdir() if p.name.endswith(_ROS1)):
            hint += f"; give ROS 1 bags by their files: {', '.join(old[:20])}"
        raise InputError(f"is not a bag: it holds no .mcap or .db3 file{hint}", file=folder)
    described = read_metadata(folder / METADATA_FILE)
    if described is None and (folder / METADATA_FILE).is_file():
        warn(f"{METADATA_FILE} is damaged, and has been ignored")
    files, types = described or ([], {})
    listed = dict.fromkeys(name.removesuffix(".zstd") for name in files)
    if not listed.keys() & found.keys():  # there is no list, or the files were renamed
        _warn_of_gaps(list(found), warn)
        return list(found.values()), {}
    if missing := [name for name in listed if name not in found]:
        warn(f"files of the bag are missing: {', '.join(missing)}")
    if extra := [name for name in found if name not in listed]:
        warn(f"files that {METADATA_FILE} does not list are left out: {', '.join(extra)}")
    return [found[name] for name in listed if name in found], types


def _storage_files(folder: Path) -> dict[str, Path]:
    """By unpacked name, in numeric order. Playing a packed bag leaves both forms of each file."""
    paths = [p for p in folder.iterdir() if p.name.lower().endswith(_ENDINGS) and p.is_file()]
    found: dict[str, Path] = {}
    for path in sorted(paths, key=_numeric_order):
        if not path.name.startswith("._"):  # macOS keeps a file's attributes in such a twin
            found.setdefault(path.name.removesuffix(".zstd"), path)
    return found


def _numeric_order(path: Path) -> str:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), path.name)


def _warn_of_gaps(names: list[str], warn: Callable[[str], None]) -> None:
    parts = [part for name in names if (part := re.fullmatch(r"(.*)_([0-9]+)\.\w+", name))]
    for before, after in pairwise(parts):
        if before[1] == after[1] and int(after[2]) > int(before[2]) + 1:
            warn(f"files of the bag are missing between {before[0]} and {after[0]}")
