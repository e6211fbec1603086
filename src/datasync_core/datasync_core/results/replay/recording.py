"""What a run's bag says about the run as a whole."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from datasync_core.errors import InputError
from datasync_core.fleet import parse_fleet
from datasync_core.gains_file import fingerprint, make_gains
from datasync_core.gains_message import controller_id, design_from
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.recorded import run_info
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Controller, Design, Gains


@dataclass(frozen=True, eq=False)
class RecordedRun:
    bag: Bag
    namespace: str
    fleet: Fleet
    followers: tuple[str, ...]
    steps: int  # that were asked for; 0 for an open end
    gains: Gains  # each follower's last
    controllers: dict[tuple[str, int], Controller]  # all that came, by follower and id

    def topics(self, what: str) -> dict[str, str]:
        """Each follower's topic of this name, and whose it is."""
        return {f"{self.namespace}/{name}/{what}": name for name in self.followers}


def recorded_run(bag: Bag) -> RecordedRun:
    found = run_info(bag)
    if found is None:
        cause = "was not recorded by `datasync run`: it has no run_info topic"
        raise InputError(f"{cause}. It has:\n{bag.listing()}", file=bag.path)
    namespace, info = found
    fleet = parse_fleet(info.fleet_file, Path(f"{bag.path} (its fleet file)"))
    followers = tuple(name for name in fleet.followers if name in info.followers)
    r = len(fleet.leader.S)
    if len(info.f.data) != r * r:
        raise InputError(f"{namespace}/run_info does not fit its own fleet file", file=bag.path)

    designs: dict[str, Design] = {}
    controllers = {}
    topics = {f"{namespace}/{name}/gains": name for name in followers}
    for topic, _, message in bag.messages(topics):
        name = topics[topic]
        if (message.follower, message.made_for) != (name, fingerprint(fleet, name)):
            continue
        try:
            designs[name] = design = design_from(message, fleet)
        except ValueError:  # an experiment's notice, or gains that the follower dropped too
            continue
        if design.controller is not None:
            controllers[name, controller_id(design.controller)] = design.controller
    in_order = {name: designs[name] for name in followers if name in designs}
    gains = make_gains(fleet, np.array(info.f.data).reshape(r, r), in_order)
    return RecordedRun(bag, namespace, fleet, followers, int(info.steps), gains, controllers)
