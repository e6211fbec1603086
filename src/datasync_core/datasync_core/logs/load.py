"""A follower's recorded data, from all of its files."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.logs.bags.layout import is_bag
from datasync_core.logs.text_log import read_csv
from datasync_core.model.fleet import DataSource, Follower, holds_variables
from datasync_core.model.samples import Samples


def load_samples(follower: Follower, period: float) -> Samples:
    """Read all of a follower's files, each as episodes of its own. Raises InputError."""
    source = follower.data
    if source is None:
        raise InputError(f"{follower.name} has no 'data' to load")
    parts = []
    for path in source.paths:
        try:
            samples = _read(path, source, follower, period)
            follower = _checked(samples, follower)
        except InputError as error:
            error.cause, error.file = f"follower {follower.name}: {error.cause}", error.file or path
            raise
        parts.append(samples)
    notes = (
        f"{path.name}: {note}"
        for path, part in zip(source.paths, parts, strict=True)
        for note in part.notes
    )
    episodes = tuple(episode for part in parts for episode in part.episodes)
    interval = max((part.interval for part in parts if part.interval), default=None)
    return replace(parts[0], episodes=episodes, notes=tuple(notes), interval=interval)


def _read(path: Path, source: DataSource, follower: Follower, period: float) -> Samples:
    if not os.path.exists(path):
        raise InputError("no such file or folder")
    if is_bag(path):
        # Importing the bag libraries takes longer than reading most CSV files.
        from datasync_core.logs.bag_log import read_bag

        return read_bag(path, source, follower, period)
    if holds_variables(path):
        from datasync_core.logs.array_log import read_variables

        return read_variables(path, source, follower.n, period)
    return read_csv(path, source, follower.n, period)


def _checked(samples: Samples, follower: Follower) -> Follower:
    """Return the follower with the sizes of these samples, which later files must then share."""
    first = samples.episodes[0]
    sizes = (
        ("states", first.x.shape[1], follower.n, "C"),
        ("inputs", first.u.shape[1], follower.m, "D, plant.B and its other files"),
        ("disturbances", first.w.shape[1], follower.q, "plant.E and its other files"),
    )
    for what, found, expected, where in sizes:
        if expected not in (None, found):
            raise InputError(
                f"wrong shape: the number of {what} is {found} here, but {follower.name} has "
                f"{expected}; compare with {where}"
            )
    follower = follower.sized(first.u.shape[1], first.w.shape[1])
    per_input = {
        "input_limits": follower.input_limits and follower.input_limits[0],
        "design.input_weight": follower.design.input_weight,
    }
    for key, value in per_input.items():
        if value is not None and len(value) != follower.m:
            raise InputError(
                f"wrong shape: the number of inputs is {follower.m} here, but {len(value)} by "
                f"'{key}' of {follower.name}"
            )
    return follower
