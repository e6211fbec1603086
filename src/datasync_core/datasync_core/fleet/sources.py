"""What a fleet file can tell about its data files from their names alone."""

from __future__ import annotations

from os import PathLike
from pathlib import PurePath

from datasync_core.fleet.follower_keys import DataKeys


def holds_variables(path: str | PathLike[str]) -> bool:
    """Whether a file has named arrays, so that one name can stand for several columns."""
    return PurePath(path).suffix.lower() in (".mat", ".npz", ".npy")


def columns_listed(keys: DataKeys, role: str) -> int | None:
    """How many columns a key such as `inputs` stands for; None if only the data tell."""
    names = getattr(keys, role)
    if names is None or (names and any(map(holds_variables, keys.path or ()))):
        return None
    return len(names)
