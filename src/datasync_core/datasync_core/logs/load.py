"""A follower's recorded data from all of its files, and the period at which those give gains."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.fleet.load import with_period
from datasync_core.logs.align import SlowDataError, rounded, setting
from datasync_core.logs.bags.layout import is_bag
from datasync_core.logs.text_log import read_csv
from datasync_core.model.fleet import DataSource, Fleet, Follower, holds_variables
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples

Learn = Callable[[Fleet, Follower, Samples], Design]

_MULTIPLES = (1, 2, 4)  # of the shortest period that needs no interpolation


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


def name_working_period(
    error: SlowDataError, fleet: Fleet, followers: Sequence[Follower], learn: Learn
) -> None:
    """Reword the first follower's error to name a period that suits all their data."""
    follower, named = followers[0], rounded(error.interval)
    shortest = named
    for other in followers[1:]:
        try:
            load_samples(other, shortest)
        except SlowDataError as slower:
            shortest = rounded(slower.interval)
        except InputError:
            continue  # its turn will come
    found = _accepted(fleet, follower, [shortest * k for k in _MULTIPLES], learn)
    if found is None:
        advice = f"{_changes(fleet, shortest)} to read them; learning needs more or richer data too"
    else:
        advice = f"{_changes(fleet, found[0])}, with which these data give `{found[1]}`"
    error.cause = error.cause.replace(setting(named), advice)


def with_period_advice(
    design: Design, fleet: Fleet, follower: Follower, samples: Samples, learn: Learn
) -> Design:
    """Return the design; a refusal with advice on a longer period that would avoid it."""
    if design.verdict != "refused" or samples.interval is None:
        return design
    shortest = max(fleet.period, rounded(samples.interval))
    periods = [shortest * k for k in _MULTIPLES if shortest * k > 1.1 * fleet.period]
    if (found := _accepted(fleet, follower, periods, learn)) is None:
        return design
    advice = f"No new recording is needed: {_changes(fleet, found[0])} give `{found[1]}`."
    return replace(design, advice=(advice, *design.advice))


def _accepted(
    fleet: Fleet, follower: Follower, periods: Sequence[float], learn: Learn
) -> tuple[float, str] | None:
    """The first period at which the data are not refused, and the verdict."""
    for period in (float(f"{each:g}") for each in periods):  # as the user will type it
        try:
            trial = with_period(fleet, period)
            same = replace(trial.followers.get(follower.name, follower), data=follower.data)
            verdict = learn(trial, same, load_samples(same, period)).verdict
        except InputError:
            continue
        if verdict != "refused":
            return period, verdict
    return None


def _changes(fleet: Fleet, period: float) -> str:
    """Return the keys to set for this period. Timeouts that the file omits follow by themselves."""
    text = setting(period)
    for name, periods in (("timeout", 20), ("coast", 60)):
        if getattr(fleet.network, name) <= period and name in fleet.text:
            text += f", `network.{name}: {periods * period:g}`"
    return text
