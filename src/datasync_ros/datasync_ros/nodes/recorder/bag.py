"""From topics to the bag, without decoding a message."""

from __future__ import annotations

import struct
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message

from datasync_core.logs.bags.recorded import VERSION
from datasync_core.logs.bags.storage import full_definition, installed_msg
from datasync_core.logs.bags.writer import BagWriter
from datasync_core.model.fleet import LEADER, Fleet, Robot
from datasync_core.model.leader import LeadingRobot
from datasync_interfaces import msg
from datasync_ros.messages import matrix
from datasync_ros.robot.foreign import private_cmd_vel
from datasync_ros.robot.topics import ODOM_TYPES, AnyTypeSubscriber, command_type
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import type_name
from datasync_ros.runtime.node import FleetNode

_TRACES = (msg.Trace, msg.BodyTrace)
_STEP = {0: struct.Struct(">4xq"), 1: struct.Struct("<4xq")}  # by the byte order in CDR's header


class BagRecorder:
    """`reached` is the newest step recorded of each follower, and of the leader."""

    def __init__(
        self, node: FleetNode, fleet: Fleet, followers: Sequence[str], folder: Path
    ) -> None:
        self._node = node
        runtime, lockstep = node.runtime, node.lockstep
        settings = runtime.settings
        self._writer = BagWriter(folder, _warn, lossless=lockstep)
        clock = runtime.node.get_clock()
        self._now_ns: Callable[[], int] = (
            (lambda: clock.now().nanoseconds) if settings.use_sim_time else time.time_ns
        )
        self._sensors: list[AnyTypeSubscriber] = []
        self.reached: dict[str, int] = {}
        self.counts: Counter[tuple[str, str]] = Counter()  # of gains and samples, by follower

        prefix = f"/{fleet.name}"
        info = msg.RunInfo(
            version=VERSION,
            fleet_file=fleet.text,
            followers=list(followers),
            steps=settings.steps,
            f=matrix(runtime.F),
        )
        self.add(f"{prefix}/run_info", msg.RunInfo, latched=True)
        self.write(f"{prefix}/run_info", serialize_message(info))
        self._record(f"{prefix}/mode", msg.Mode, qos.MODE)
        # With formation and track the leader's messages are long, and a relay gives them to a
        # follower's trace unchanged. So they do not travel to its computer a second time.
        relayed = fleet.steering is not None and fleet.protocol == "relay" and not lockstep
        if settings.follows and (LEADER in settings.share(fleet) or not relayed):
            profile = qos.estimate(lockstep, len(fleet.followers))
            self._record_steps(LEADER, f"{prefix}/{LEADER}/estimate", msg.Estimate, profile)
            leading = fleet.leading_robot
            if leading is not None and leading.sim is None and LEADER in settings.share(fleet):
                self._record_poses(leading)
        for name in followers:
            self._record_counted(name, "gains", msg.Gains, qos.GAINS)
            self._record_counted(name, "samples", msg.Samples, qos.SAMPLES)
            if settings.follows:
                self._record_steps(name, f"{prefix}/{name}/trace", msg.Trace, qos.trace(lockstep))
            robot = fleet.followers[name].robot
            if robot is not None and not settings.play:
                self._record(f"{prefix}/{name}/body", msg.BodyTrace, qos.trace(lockstep))
            if robot is not None and name in settings.share(fleet) and not settings.play:
                self._record_poses(robot)
                self._record_twists(name, robot)

    def add(self, topic: str, message_type: Any, *, latched: bool = False) -> None:
        name = type_name(message_type)
        self._writer.add_topic(topic, name, _definition(name), latched=latched)

    def write(self, topic: str, data: bytes) -> None:
        self._writer.write(topic, self._now_ns(), data)

    def poll(self, now: float) -> None:
        for sensor in self._sensors:
            sensor.poll(now)

    def close(self) -> None:
        self._writer.close()

    def _record(
        self,
        topic: str,
        message_type: Any,
        profile: QoSProfile,
        callback: Callable[[bytes], None] | None = None,
    ) -> None:
        latched = profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        self.add(topic, message_type, latched=latched and message_type not in _TRACES)
        callback = callback or partial(self.write, topic)
        self._node.create_subscription(message_type, topic, callback, profile, raw=True)

    def _record_steps(self, name: str, topic: str, message_type: Any, profile: QoSProfile) -> None:
        def record(data: bytes) -> None:
            self.write(topic, data)
            self.reached[name] = _STEP[data[1] & 1].unpack_from(data)[0]

        self.reached[name] = -1
        self._record(topic, message_type, profile, record)

    def _record_counted(self, name: str, what: str, message_type: Any, profile: QoSProfile) -> None:
        topic = f"/{self._node.fleet.name}/{name}/{what}"

        def record(data: bytes) -> None:
            self.write(topic, data)
            self.counts[name, what] += 1

        self._record(topic, message_type, profile, record)

    def _record_twists(self, name: str, robot: Robot) -> None:
        kind, node = command_type(robot), self._node
        self._record(robot.cmd_vel, kind, qos.SENSOR)
        if name in node.runtime.simulated_followers:
            topic, write = (
                private_cmd_vel(node.fleet.name, name),
                partial(self.write, robot.cmd_vel),
            )
            node.create_subscription(kind, topic, write, qos.SENSOR, raw=True)

    def _record_poses(self, robot: Robot | LeadingRobot) -> None:
        def record(data: bytes) -> None:
            self.add(robot.odom, sensor.type)
            self.write(robot.odom, data)

        sensor = AnyTypeSubscriber(
            self._node, robot.odom, ODOM_TYPES[robot.odom_type], record, raw=True
        )
        self._sensors.append(sensor)


@cache
def _definition(name: str) -> str:
    return full_definition(name, installed_msg)


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
