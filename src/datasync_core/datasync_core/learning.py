"""From each follower's data to the gains of a fleet."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import fields, is_dataclass

import numpy as np

from datasync_core.design import design_follower
from datasync_core.errors import InputError
from datasync_core.gains_file import make_gains
from datasync_core.graph import coupling_gain
from datasync_core.logs.align import SlowDataError
from datasync_core.logs.load import load_samples, name_working_period, with_period_advice
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.gains import Design, Gains
from datasync_core.model.samples import Samples
from datasync_core.terminal import Progress

Keep = Callable[[str, Samples], object]  # given a follower's name and its experiment's samples

_MOST_RETRIES = 10  # refusals in one fleet for which longer periods are tried


def learn_follower(fleet: Fleet, follower: Follower, samples: Samples) -> Design:
    """One follower's verdict and controller. Its plant plays no part."""

    if samples.count == 0:
        details = {"cause": "samples", "samples": 0}
        return Design("refused", "No step was recorded.", None, samples.notes, details)
    return design_follower(samples, follower, fleet.leader, fleet.period)


def learn_fleet(fleet: Fleet, progress: Progress | None = None, keep: Keep | None = None) -> Gains:
    """Every follower's verdict, from its data or else from an experiment on its simulated plant."""

    for follower in fleet.followers.values():
        if follower.data is None:
            _require_source(fleet, follower)
    designs: dict[str, Design] = {}
    retries = _MOST_RETRIES
    for followers, samples in _data_sets(fleet, keep):
        solved: dict[Hashable, Design] = {}
        for follower in followers:
            if progress is not None:
                progress("learning", len(designs), len(fleet.followers))
            settings = _key(follower) if len(followers) > 1 else None
            if settings not in solved:
                design = learn_follower(fleet, follower, samples)
                if design.verdict == "refused" and samples.interval and retries:
                    design = with_period_advice(design, fleet, follower, samples, learn_follower)
                    retries -= 1
                solved[settings] = design
            designs[follower.name] = solved[settings]
    if progress is not None:
        progress("learning", len(designs), len(fleet.followers))
    return make_gains(
        fleet, coupling_gain(fleet), {name: designs[name] for name in fleet.followers}
    )


def recorded_data(fleet: Fleet) -> Iterator[tuple[list[Follower], Samples]]:
    """Each recorded data set, read once and one at a time, with the followers that share it."""

    sharing: dict[Hashable, list[Follower]] = {}
    for follower in fleet.followers.values():
        if follower.data is not None:
            sharing.setdefault(_source_key(follower), []).append(follower)
    groups = list(sharing.values())
    for at, followers in enumerate(groups):
        try:
            samples = load_samples(followers[0], fleet.period)
        except SlowDataError as error:
            name_working_period(error, fleet, [group[0] for group in groups[at:]], learn_follower)
            raise
        yield followers, samples


def follower_samples(fleet: Fleet, follower: Follower) -> Samples:
    """What `learn_fleet` learns this follower from."""
    from datasync_core.simulation.collect import collect_samples

    if follower.data is not None:
        return load_samples(follower, fleet.period)
    _require_source(fleet, follower)
    return collect_samples(fleet, follower)


def _data_sets(fleet: Fleet, keep: Keep | None) -> Iterator[tuple[list[Follower], Samples]]:
    yield from recorded_data(fleet)
    for follower in fleet.followers.values():
        if follower.data is None:
            samples = follower_samples(fleet, follower)
            if keep is not None and samples.count:
                keep(follower.name, samples)
            yield [follower], samples


def _require_source(fleet: Fleet, follower: Follower) -> None:
    if follower.name not in fleet.plants:
        cause = "has no `data`, and no simulated plant to run an experiment on"
    elif follower.experiment.mode == "listen":
        cause = "has no `data` and only listens, but without ROS nothing else drives its plant"
    else:
        return
    raise InputError(
        f"follower {follower.name} {cause}; `datasync run` collects data from a live plant",
        file=fleet.path,
    )


def _source_key(follower: Follower) -> Hashable:
    """All that decides which samples a follower's `data` give."""
    source = follower.data
    assert source is not None
    # A bag of ours holds many followers' samples, and the name chooses among them.
    tables = all(path.suffix.lower() in (".csv", ".tsv", ".txt") for path in source.paths)
    chooser = None if source.states or (tables and source.paths[0].is_file()) else follower.name
    return source, follower.n, follower.m, follower.q, follower.robot, chooser


def _key(value: object) -> Hashable:
    """Equal for settings that are equal but for the follower's name."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if is_dataclass(value):
        return tuple(_key(getattr(value, f.name)) for f in fields(value) if f.name != "name")
    return type(value), value  # an unset delay equals 0
