"""Reading a fleet file, and telling where it is wrong."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from datasync_core.errors import InputError
from datasync_core.fleet.resolve import resolve_fleet
from datasync_core.fleet.resolve_leader import leader_section
from datasync_core.model.fleet import FOLLOWER, Fleet
from datasync_core.model.keys import Given, Key, Repeated, Section, keys_of
from datasync_core.model.leader import LeaderConfig
from datasync_core.model.values import (
    Place,
    PlacedError,
    ValueType,
    described,
    keyword,
    number,
    whole,
)
from datasync_core.text import listed, read_text
from datasync_core.yaml_document import Map, Seq, parse_yaml

MAX_BYTES = 64 * 2**20
VERSION = 1


def fleet_section() -> Section:
    """Return the keys at the top of a fleet file, through which all others are reached."""
    version = ValueType("integer", _version, {"enum": [VERSION]})
    extra = {
        "leader": replace(keys_of(Fleet)["leader"], type=leader_section()),
        "types": Key(Repeated(FOLLOWER, named=True), "Keys that followers share.", None),
        **{name: key for name, key in keys_of(LeaderConfig).items() if name != "waits"},
        "version": Key(version, "The file's format. A newer one is refused.", VERSION),
    }
    return Section(Fleet, extra)


def load_fleet(path: str | PathLike[str]) -> Fleet:
    """Read and check a fleet file. The data files that it names are not opened."""
    return parse_fleet(read_text(path, max_bytes=MAX_BYTES), path)


def parse_fleet(text: str, path: str | PathLike[str] | None = None) -> Fleet:
    """Check a fleet file's text. `path` is named in messages and anchors relative data paths."""
    file = None if path is None else Path(path)
    with _collector_paused():
        root = parse_yaml(text, file)
        try:
            return resolve_fleet(_validated(root), file, text)
        except PlacedError as fault:
            where = "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in fault.place)
            cause = f"{listed([where[1:]])}: {fault.cause}" if where else fault.cause
            raise InputError(cause, file=file, line=_line(root, fault.place)) from None


def with_period(fleet: Fleet, period: float) -> Fleet:
    """Return the fleet as its file would give it with another period and default timeouts."""
    if not fleet.text:
        return replace(fleet, period=period)
    keys = _validated(parse_yaml(fleet.text, fleet.path))
    keys["period"] = period
    keys.pop("network", None)
    keys.get("safety", {}).pop("timeout", None)
    try:
        return resolve_fleet(keys, fleet.path, fleet.text)
    except PlacedError as fault:
        raise InputError(fault.cause, file=fleet.path) from None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large file makes millions of containers and no cycles; scanning them doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _validated(root: Any) -> Given:
    if root is None:
        raise PlacedError("the file is empty; 'datasync init' writes one to start from")
    if not isinstance(root, Map):
        raise PlacedError(
            f"expected a fleet, with leader, followers and graph; got {described(root)}"
        )
    # Before anything else: a newer format may have keys that would be blamed instead.
    version = 0.0
    with suppress(ValueError):
        version = number(_child(root, "version")[0])
    if version > VERSION:
        cause = f"format {version:g} is newer than this release reads ({VERSION}); upgrade datasync"
        raise PlacedError(cause, "version")
    # A key that begins with x- is the user's own, as a home for anchors.
    return fleet_section().read({k: v for k, v in root.items() if not k.startswith("x-")})


def _version(value: Any) -> int:
    if whole(value) != VERSION:
        raise ValueError(f"expected {VERSION}, got {described(value)}")
    return VERSION


def _line(root: Any, place: Place) -> int:
    """Return the line of a place or of the nearest key above it, also in a follower's type."""
    _, line, found = _descend(root, place)
    if place[:1] == ("followers",) and 2 <= found < len(place):
        name = _descend(root, (*place[:2], "type"))[0]
        _, in_type, found_in_type = _descend(root, ("types", str(name), *place[2:]))
        if found_in_type > found:
            return in_type
    return line


def _descend(node: Any, place: Place) -> tuple[Any, int, int]:
    """Return the value at a place, the last line on the way, and how many steps were found."""
    line = 1
    for found, step in enumerate(place):
        child, child_line = _child(node, step)
        if child_line is None:
            return None, line, found
        node, line = child, child_line
    return node, line, len(place)


def _child(node: Any, step: str | int) -> tuple[Any, int | None]:
    if isinstance(node, Seq) and isinstance(step, int):
        return node[step], node.lines[step]
    if isinstance(node, Map) and isinstance(step, str):
        spelled = (k for k in node if k and step and keyword(k) == keyword(step))
        if (name := step if step in node else next(spelled, None)) is not None:
            return node[name], node.lines[name]
    return None, None
