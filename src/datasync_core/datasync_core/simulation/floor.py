"""A fleet's simulated robots together: where they truly are, and the beacons between them."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.beacon import Beacon, foreign_beacon, leader_beacon
from datasync_core.avoidance.config import bodies
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.record import Track
from datasync_core.seeds import stream
from datasync_core.simulation.robot import SimulatedRobot


class Floor:
    """Beacons suffer the fleet's `network.loss` and `network.delay`, each listener's by itself."""

    def __init__(
        self, fleet: Fleet, robots: Mapping[str, SimulatedRobot], driven: Collection[str]
    ) -> None:
        self._fleet, self._robots = fleet, robots
        self._poses = {name: array("d") for name in robots}
        self._filters = {
            name: each.pipeline.collisions
            for name, each in robots.items()
            if each.pipeline.collisions
        }
        self._leads = LEADER in bodies(fleet)
        self._random = stream(fleet.seed, "beacons")
        self._under_way: defaultdict[int, list[tuple[str, Beacon]]] = defaultdict(list)
        self._step = 0
        self._introduce(driven)

    def step(self, broadcast: Array) -> None:
        """Call before each step's commands, with what the leader sent at the step before."""
        for name, robot in self._robots.items():
            self._poses[name].extend(robot.true_pose)
        if self._filters:
            self._exchange(broadcast)
        self._step += 1

    def completed(self, track: Track, name: str) -> Track:
        """A robot's track with its true poses, and with what holds it back now."""
        robot = self._fleet.followers[name].robot
        assert robot is not None
        return replace(
            track,
            pose=np.array(self._poses[name]).reshape(-1, 3),
            notice=self._robots[name].pipeline.notice(self._step * self._fleet.period),
            dead_reckoning=robot.odom_type != "pose" and robot.correction is None,
        )

    def _introduce(self, driven: Collection[str]) -> None:
        """The robots have stood there for a while, and have all heard each other."""
        for name, collisions in self._filters.items():
            if name in driven:
                collisions.unpark(0.0)
        beacons = []
        if self._leads and (leader := self._fleet.leading_robot):
            beacons.append(foreign_beacon(len(self._filters), 1, leader.origin[:2], (0.0, 0.0)))
        for _ in ("call", "answer"):
            for beacon in beacons + self._beacons(0.0):
                for collisions in self._filters.values():
                    collisions.hear(beacon, 0.0)

    def _exchange(self, broadcast: Array) -> None:
        network, now = self._fleet.network, self._step * self._fleet.period
        beacons = self._beacons(now)
        if self._leads and self._step:
            beacons.append(leader_beacon(len(self._filters), self._step, broadcast))
        shape = (len(beacons), len(self._filters))
        arrives = self._random.random(shape) >= network.loss
        delays = np.where(arrives, self._random.integers(network.delay + 1, size=shape), -1)
        for beacon, fates in zip(beacons, delays.tolist(), strict=True):
            for listener, delay in zip(self._filters, fates, strict=True):
                if delay >= 0:
                    self._under_way[self._step + delay].append((listener, beacon))
        for listener, beacon in self._under_way.pop(self._step, ()):
            self._filters[listener].hear(beacon, now)

    def _beacons(self, now: float) -> list[Beacon]:
        pipelines = (robot.pipeline for robot in self._robots.values())
        return [beacon for each in pipelines if (beacon := each.announce(now))]
