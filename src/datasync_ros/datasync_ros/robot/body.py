"""A bridge's dealings with the other bodies on the floor, and the trace of its own."""

from __future__ import annotations

from array import array

from datasync_core.avoidance.beacon import Beacon
from datasync_core.avoidance.config import avoidance_config, bodies
from datasync_core.navigation.filter import CollisionFilter
from datasync_core.navigation.journal import Journal
from datasync_core.robot import Pipeline
from datasync_interfaces.msg import BodyTrace
from datasync_ros.robot.beacons import beacon_topic, first_sequence
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode

_STATE_EVERY = 200  # steps; a replay can begin only where the trace has the filter's state


class Body:
    """Makes the robot's `pipeline`, with a filter if any robot of the fleet has a radius."""

    def __init__(self, node: FleetNode) -> None:
        fleet, name = node.fleet, node.status.name
        self._node, self._members = node, len(bodies(fleet))
        self._journal = self._topic = None
        if self._members:
            self._journal = Journal(
                CollisionFilter.start(avoidance_config(fleet, name), first_sequence())
            )
        if self._members > 1:
            self._topic = beacon_topic(node.runtime)
            self._topic.listen(self._hear)
        self.pipeline = Pipeline(fleet, name, self._journal)
        self.notice = ""
        self._sequence = 0
        self._traces = node.create_publisher(BodyTrace, "body", qos.trace(lockstep=False))

    def step(self, now: float) -> None:
        if (beacon := self.pipeline.announce(now)) and self._topic is not None:
            self._topic.send(beacon)
        pose = array("d", self.pipeline.estimator.pose or ())
        self.notice = self.pipeline.notice(now)
        trace = BodyTrace(sequence=self._sequence, time=now, pose=pose, notice=self.notice)
        if self._journal is not None:
            trace.calls = array("d", self._journal.take_calls())
            if self._sequence % _STATE_EVERY == 0:
                trace.state = self._journal.state()
        self._traces.publish(trace)
        self._sequence += 1

    def close(self) -> None:
        """Tell the others that the robot stays, or they would avoid all that it could reach."""
        if self._journal is not None:
            self._journal.park()
            self.step(self._node.runtime.now())

    def _hear(self, beacon: Beacon) -> None:
        if not beacon.is_sound(self._members):
            self._node.status.dropped += 1
        elif self._journal is not None:
            self._journal.hear(beacon, self._node.runtime.now())
