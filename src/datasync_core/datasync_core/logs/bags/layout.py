"""Which files make up a bag."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.logs.bags import metadata

_ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_ROS1 = (".bag", ".bag.active")


def is_bag(path: str | os.PathLike[str]) -> bool:
    """Whether a path is meant as a bag, be it sound or not: any folder, or a file named so."""
    name = Path(path).name.lower()
    return os.path.isdir(path) or name == metadata.FILE_NAME or name.endswith(_ENDINGS + _ROS1)


def locate(path: Path) -> Path:
    """The bag's folder or only file, given that, its metadata.yaml, or a run folder."""
    if not path.exists():
        raise InputError("there is no such bag", file=path)
    if path.name == metadata.FILE_NAME:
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
        inner = sorted(p.parent.name for p in folder.glob(f"*/{metadata.FILE_NAME}"))
        hint = f"; these folders in it are bags: {', '.join(inner[:20])}" if inner else ""
        if old := sorted(p.name for p in folder.iterdir() if p.name.endswith(_ROS1)):
            hint += f"; give ROS 1 bags by their files: {', '.join(old[:20])}"
        raise InputError(f"is not a bag: it holds no .mcap or .db3 file{hint}", file=folder)
    described = None
    if (folder / metadata.FILE_NAME).is_file():
        described = metadata.read_metadata(folder / metadata.FILE_NAME)
        if described is None:
            warn(f"{metadata.FILE_NAME} is damaged, and has been ignored")
    listed = dict.fromkeys(n.removesuffix(".zstd") for n in described.files) if described else {}
    if described is None or not listed.keys() & found.keys():  # none, or the files were renamed
        _warn_of_gaps(list(found), warn)
        return list(found.values()), {}
    if missing := [name for name in listed if name not in found]:
        warn(f"files of the bag are missing: {', '.join(missing)}")
    if extra := [name for name in found if name not in listed]:
        warn(f"files that {metadata.FILE_NAME} does not list are left out: {', '.join(extra)}")
    return [found[name] for name in listed if name in found], described.types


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
