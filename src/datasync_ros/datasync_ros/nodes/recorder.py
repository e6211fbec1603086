"""recorder: writes the bag without decoding it, shows progress, and ends the run with results."""

from __future__ import annotations

import math
import struct
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message, serialize_message

from datasync_core.logs.bags.recorded import VERSION
from datasync_core.logs.bags.storage import full_definition, installed_msg
from datasync_core.logs.bags.writer import BagWriter
from datasync_core.model.fleet import LEADER, Fleet, Robot
from datasync_core.model.leader import LeadingRobot
from datasync_core.model.status import Phase
from datasync_core.results import new_run_folder
from datasync_core.results.replay.conclusion import conclude
from datasync_core.run.fleet_status import FleetStatus, hang, progress
from datasync_core.terminal import show_progress
from datasync_interfaces import msg
from datasync_interfaces.msg import Status
from datasync_ros.messages import matrix
from datasync_ros.robot.foreign import private_cmd_vel
from datasync_ros.robot.topics import ODOM_TYPES, AnyTypeSubscriber, command_type
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import type_name
from datasync_ros.runtime.node import FleetNode, Runtime

_TRACES = (msg.Trace, msg.BodyTrace)
_STEP = {0: struct.Struct(">4xq"), 1: struct.Struct("<4xq")}  # by the byte order in CDR's header

_LOOK_EVERY = 0.1  # seconds
_STRAGGLERS = 10.0  # seconds for the last messages of a finished run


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
        self.counts: Counter[tuple[str, str]] = Counter()  # of messages, by follower and topic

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
        self._record("", "mode", msg.Mode, qos.MODE)
        # With formation and track the leader's messages are long, and a relay gives them to a
        # follower's trace unchanged. So they do not travel to its computer a second time.
        relayed = fleet.steering is not None and fleet.protocol == "relay" and not lockstep
        if settings.follows and (LEADER in settings.share(fleet) or not relayed):
            profile = qos.estimate(lockstep, len(fleet.followers))
            self._record(LEADER, "estimate", msg.Estimate, profile)
            leading = fleet.leading_robot
            if leading is not None and leading.sim is None and LEADER in settings.share(fleet):
                self._record_poses(leading)
        for name in followers:
            self._record(name, "gains", msg.Gains, qos.GAINS)
            self._record(name, "samples", msg.Samples, qos.SAMPLES)
            if settings.follows:
                self._record(name, "trace", msg.Trace, qos.trace(lockstep))
            robot = fleet.followers[name].robot
            if robot is not None and not settings.play:
                self._record(name, "body", msg.BodyTrace, qos.trace(lockstep))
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

    def _record(self, name: str, what: str, message_type: Any, profile: QoSProfile) -> None:
        """Record a topic of the follower or leader `name`, or of the fleet if that is empty."""
        topic = "/".join(["", *filter(None, [self._node.fleet.name, name, what])])
        if stepwise := what in ("estimate", "trace"):
            self.reached[name] = -1

        def record(data: bytes) -> None:
            self.write(topic, data)
            self.counts[name, what] += 1
            if stepwise:
                self.reached[name] = _STEP[data[1] & 1].unpack_from(data)[0]

        latched = profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        self.add(topic, message_type, latched=latched and message_type not in _TRACES)
        self._node.create_subscription(message_type, topic, record, profile, raw=True)

    def _record_twists(self, name: str, robot: Robot) -> None:
        kind, node, write = command_type(robot), self._node, partial(self.write, robot.cmd_vel)
        self.add(robot.cmd_vel, kind)
        node.create_subscription(kind, robot.cmd_vel, write, qos.SENSOR, raw=True)
        if name in node.runtime.simulated_followers:
            private = private_cmd_vel(node.fleet.name, name)
            node.create_subscription(kind, private, write, qos.SENSOR, raw=True)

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


class Recorder(FleetNode):
    def __init__(self, runtime: Runtime, name: str, fleet: Fleet) -> None:
        super().__init__(runtime, name, "recorder")
        self._settings = settings = runtime.settings
        self._share = settings.share(fleet)
        # The leader's computer sees the whole fleet; a robot's records itself.
        everyone = LEADER in self._share and (settings.follows or not settings.only)
        self._followers = [name for name in fleet.followers if everyone or name in self._share]
        self._folder = Path(settings.out) if settings.out else new_run_folder(None, fleet)
        self._bag = BagRecorder(self, fleet, self._followers, self._folder / "bag")
        self._statuses = FleetStatus(time.monotonic())
        self._status_topic = f"/{fleet.name}/status"
        self._bag.add(self._status_topic, Status)
        topics = [self._status_topic]
        if LEADER not in self._share and not self.lockstep:  # spares a robot the others' traffic
            topics = [f"/{fleet.name}/{name}/status" for name in self._share]
        for topic in topics:
            self.create_subscription(Status, topic, self._on_status, qos.STATUS, raw=True)
        self._display = ExitStack()
        self._show = self._display.enter_context(show_progress())
        self._look_at = 0.0
        self._over_at = math.inf
        self._failure = ""
        self.report(Phase.RECORDING)

    def _on_status(self, data: bytes) -> None:
        self._bag.write(self._status_topic, data)
        for line in self._statuses.update(
            deserialize_message(data, Status).nodes, time.monotonic()
        ):
            print(line, file=sys.stderr)

    def poll(self, now: float) -> None:
        self._bag.poll(now)
        step = min(self._bag.reached.values(), default=-1)
        if self.lockstep and step != self.status.step:
            self.runtime.announce(self)
        self.status.step = step
        now = time.monotonic()
        if now < self._look_at:
            return
        self._look_at = now + _LOOK_EVERY
        self._show(
            *progress(self._statuses, self.fleet.name, self._followers, self._settings.steps)
        )
        if self._is_over():
            self._over_at = min(self._over_at, now)
        if now > self._over_at + (0 if self._has_everything() else _STRAGGLERS):
            self.report(Phase.DONE)
            self.runtime.finish()
        if self.lockstep and self._over_at > now:
            # Somebody else's plant may take its time to appear, but not to answer.
            learners = self._statuses.of("learner", self._followers)
            begun = step >= 0 or any(0 < node.progress < 1 for node in learners)
            due = self._is_complete() and (self.runtime.simulated or begun)
            self._failure = hang(self._statuses, now, progress_due=due)
            if self._failure:
                self.runtime.finish()

    def _is_complete(self) -> bool:
        """Whether all shares of the fleet have been started."""
        statuses, names = self._statuses, list(self.fleet.followers)
        heard = len(statuses.of("follower", names)) + len(statuses.of("leader", [LEADER]))
        return not self._settings.only or heard == len(names) + 1

    def _is_over(self) -> bool:
        if not self._settings.follows:
            return self._statuses.all_done("learner", self._followers)
        if self.lockstep:  # whoever leaves takes along the history that a slower share needs
            return self._statuses.all_done("follower", list(self.fleet.followers))
        own = [name for name in self._share if name != LEADER]
        leader_done = LEADER not in self._share or self._statuses.all_done("leader", [LEADER])
        return leader_done and self._statuses.all_done("follower", own)

    def _has_everything(self) -> bool:
        counts, last = self._bag.counts, self._settings.steps - 1
        reached = {**self._bag.reached, **({} if self.lockstep else {LEADER: last})}
        learners = self._statuses.of("learner", self._followers)
        return (
            min(reached.values(), default=last) >= last
            and len(learners) == len(self._followers)
            and all(counts[node.name, "gains"] for node in learners)
            and all(counts[node.name, "samples"] >= node.step for node in learners)
        )

    def close(self) -> None:
        self._display.close()
        self._bag.close()

    def conclude(self) -> int:
        if self._failure:
            print(f"error: {self._failure}; ending the run", file=sys.stderr)
        good = conclude(self._folder, followed=self._settings.follows, thin=self._settings.thin)
        return 0 if good and not self._failure else 1


build = Recorder
