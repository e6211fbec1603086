"""A bridge's dealings with the other bodies on the floor, and the trace of its own."""

from __future__ import annotations

from array import array

from datasync_core.avoidance.beacon import Beacon
from datasync_core.avoidance.config import avoidance_config, bodies
from datasync_core.avoidance.limiter import to_fields
from datasync_core.model.geometry import STILL, Twist
from datasync_core.robot import Pipeline
from datasync_interfaces.msg import BodyTrace, LimiterStep
from datasync_ros.robot.beacons import beacon_topic, first_sequence
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode


class Body:
    """Makes the robot's `pipeline`, which avoids collisions if any robot has a radius."""

    def __init__(self, node: FleetNode) -> None:
        fleet, name = node.fleet, node.status.name
        self._node, self._members = node, len(bodies(fleet))
        avoidance = avoidance_config(fleet, name) if self._members else None
        self.pipeline = Pipeline(fleet, name, avoidance, first_sequence())
        self._collisions = self.pipeline.collisions
        self._topic = None
        if self._members > 1:
            self._topic = beacon_topic(node.runtime)
            self._topic.listen(self._hear)
        self.notice = ""
        self._trace = BodyTrace()  # of the step that is under way
        self._traces = node.create_publisher(BodyTrace, "body", qos.trace(lockstep=False))

    def record(self, sent: Twist) -> None:
        """Put into the trace how the pipeline's last command came about."""
        if self._collisions is None:
            return
        if (given := self._collisions.last_input) is not None:
            self._trace.limiter.append(LimiterStep(**to_fields(given, sent)))
            self._collisions.last_input = None
        if sent != STILL:
            self._trace.unheard = self._collisions.never_heard()

    def step(self, now: float) -> None:
        """Send the beacon if one is due, and the trace."""
        if (beacon := self.pipeline.announce(now)) and self._topic is not None:
            self._topic.send(beacon)
        trace, self.notice = self._trace, self.pipeline.notice(now)
        trace.time, trace.notice = now, self.notice
        trace.pose = array("d", self.pipeline.estimator.pose or ())
        self._traces.publish(trace)
        self._trace = BodyTrace(sequence=trace.sequence + 1)

    def close(self) -> None:
        """Tell the others that the robot stays, or they would avoid all that it could reach."""
        if self._collisions is not None:
            self._collisions.park()
            self.step(self._node.runtime.now())

    def _hear(self, beacon: Beacon) -> None:
        if not beacon.is_valid(self._members):
            self._node.status.dropped += 1
        elif self._collisions is not None:
            self._collisions.hear(beacon, self._node.runtime.now())
