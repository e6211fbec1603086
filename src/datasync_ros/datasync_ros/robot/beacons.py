"""The topic on which robots tell each other where they are."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from functools import cache

from datasync_core.avoidance.beacon import SEQUENCES, Beacon
from datasync_core.avoidance.stopping_region import StoppingRegion
from datasync_interfaces import msg
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import Runtime

_QOS = qos.best_effort(100)  # a beacon that is repeated late only holds up newer ones


class BeaconTopic:
    def __init__(self, runtime: Runtime) -> None:
        self._node, self._name = runtime.node, f"/{runtime.fleet.name}/beacons"
        self._publisher = self._node.create_publisher(msg.Beacon, self._name, _QOS)
        self._listeners: list[Callable[[Beacon], None]] = []

    def listen(self, listener: Callable[[Beacon], None]) -> None:
        if not self._listeners:
            self._node.create_subscription(msg.Beacon, self._name, self._on_message, _QOS)
        self._listeners.append(listener)

    def send(self, beacon: Beacon) -> None:
        values = beacon._asdict()
        *sweep, heading = values.pop("region")
        reach = values.pop("max_travel")
        self._publisher.publish(msg.Beacon(**values, sweep=sweep, heading=heading, reach=reach))

    def _on_message(self, m: msg.Beacon) -> None:
        ahead, behind, aside, spread = m.sweep.tolist()
        region = StoppingRegion(ahead, behind, aside, spread, m.heading)
        beacon = Beacon(
            m.robot, m.sequence, m.mode, m.x, m.y, region, m.reach, m.vx, m.vy, m.rank, (*m.heard,)
        )
        for listener in self._listeners:
            listener(beacon)


@cache
def beacon_topic(runtime: Runtime) -> BeaconTopic:
    """One for each process, however many robots that simulates."""
    return BeaconTopic(runtime)


def first_sequence() -> int:
    """At random, so that the others do not take a restarted robot's beacons for old ones."""
    return secrets.randbelow(SEQUENCES) + 1
