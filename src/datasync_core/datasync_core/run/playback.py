"""Playing a bag into live learners."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.experiment.recording import Recording
from datasync_core.fleet import load_fleet
from datasync_core.model.fleet import DataSource, ExperimentOptions, Fleet, Follower
from datasync_core.model.samples import Samples

SUFFIX = "_replay"


def playback_fleet(bag_path: Path, fleet_path: Path | None) -> Fleet:
    """A fleet of listening learners, in a namespace that no follower or robot subscribes to.

    Each follower's `data` name the bag. A bag of ours brings its own fleet file.
    """
    from datasync_core.logs.bags.reader import Bag
    from datasync_core.logs.bags.recorded import recorded_followers
    from datasync_core.results.replay.recording import recorded_run

    bag = Bag(bag_path)
    fleet = recorded_run(bag).fleet if fleet_path is None else load_fleet(fleet_path)
    ours = recorded_followers(bag)
    followers = {
        name: replace(reading_bag(follower, bag_path), experiment=ExperimentOptions(mode="listen"))
        for name, follower in fleet.followers.items()
        if name in ours or (not ours and (follower.robot or _has_message_paths(follower)))
    }
    if not followers:
        raise InputError(
            "holds data for no follower of the fleet: a follower needs `robot`, or message paths "
            f"under `data`. The bag has:\n{bag.listing()}",
            file=bag.path,
        )
    return replace(fleet, name=fleet.name + SUFFIX, clock="lockstep", followers=followers)


def reading_bag(follower: Follower, bag: Path) -> Follower:
    """The follower with `bag` for its data. Message paths carry over; CSV headers cannot."""
    source = follower.data if _has_message_paths(follower) else None
    return replace(follower, data=replace(source or DataSource(()), paths=(bag,)))


def _has_message_paths(follower: Follower) -> bool:
    states = follower.data and follower.data.states
    return bool(states and states[0].startswith("/"))


class WholeRecording(Recording):
    """Stands in for an experiment while a bag plays: it wants every sample there is."""

    enough = False
    progress = 0.0
    observe = Recording.add

    def next_input(self) -> None:
        return None

    def samples(self) -> Samples:
        return Samples(self.episodes())
