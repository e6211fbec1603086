"""The beacons of simulated robots, over a network with the fleet's loss and delay."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping

from datasync_core.arrays import Array
from datasync_core.robots.apart.beacon import Beacon, leader_beacon
from datasync_core.robots.apart.layout import bodies
from datasync_core.seeds import stream
from datasync_core.simulation.robot import SimulatedRobot
from datasync_core.spec import LEADER, Fleet


class BeaconNetwork:
    def __init__(
        self, fleet: Fleet, robots: Mapping[str, SimulatedRobot], driven: Collection[str]
    ) -> None:
        """The robots have stood there for a while, and have all heard each other."""
        self._fleet = fleet
        self._pipelines = [robot.pipeline for robot in robots.values()]
        self._filters = [each.apart for each in self._pipelines if each.apart is not None]
        self._leads = LEADER in bodies(fleet)
        self._random = stream(fleet.seed, "beacons")
        self._under_way: defaultdict[int, list[tuple[int, Beacon]]] = defaultdict(list)
        self._step = 0
        for name, apart in zip(robots, self._filters, strict=True):
            if name in driven:
                apart.unpark(0.0)
        for _ in ("call", "answer"):
            for beacon in self._beacons(0.0):
                for apart in self._filters:
                    apart.hear(beacon, 0.0)

    def exchange(self, broadcast: Array) -> None:
        """Call before each step's commands, with what the leader sends at that step."""
        network, now = self._fleet.network, self._step * self._fleet.period
        beacons = self._beacons(now)
        if self._leads:
            beacons.append(leader_beacon(self._fleet, len(self._filters), self._step, broadcast))
        shape = (len(beacons), len(self._filters))
        arrives = self._random.random(shape) >= network.loss
        delays = self._random.integers(network.delay + 1, size=shape)
        for beacon, fates in zip(beacons, ((delays + 1) * arrives - 1).tolist(), strict=True):
            for listener, delay in enumerate(fates):
                if delay >= 0:
                    self._under_way[self._step + delay].append((listener, beacon))
        for listener, beacon in self._under_way.pop(self._step, ()):
            self._filters[listener].hear(beacon, now)
        self._step += 1

    def _beacons(self, now: float) -> list[Beacon]:
        return [beacon for each in self._pipelines if (beacon := each.announce(now))]
