"""A fleet file's name alone, for a stop that cannot wait until the validators are loaded."""

from __future__ import annotations

from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.fleet.document import parse_yaml
from datasync_core.text import folded, read_text


def peek_name(path: Path) -> str:
    """For a valid file, the name that `load_fleet` gives."""
    root = parse_yaml(read_text(path), path)
    keys = {folded(key): value for key, value in root.items()} if isinstance(root, dict) else {}
    if "followers" not in keys:
        raise InputError("this is not a fleet file", file=path)
    written = keys.get("name")
    return "fleet" if written is None else str(written).strip().removeprefix("/")
