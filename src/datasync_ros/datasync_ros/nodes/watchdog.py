"""watchdog: commands zero when a plant's input or measurements go stale.

It runs in a process apart from the follower and the bridge, since a base keeps its last command
when their process dies. The bridge in turn moves only while the watchdog keeps sending permits.
"""

from __future__ import annotations

import math
import signal
from collections.abc import Callable

from std_msgs.msg import Empty

from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import STILL
from datasync_core.model.status import Phase
from datasync_interfaces.msg import Command, State
from datasync_ros.robot.topics import TwistPublisher
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime
from datasync_ros.sources.localisation import follow_frame
from datasync_ros.sources.poses import PoseSubscriber

_INSIST = 1.0  # seconds for which a stop is repeated, in case the link loses some
_REPEAT_EVERY = 0.05


class GuardedPlant:
    """A plant that speaks the typed topics itself."""

    def __init__(self, node: FleetNode) -> None:
        self._now, self._timeout = node.runtime.now, node.fleet.safety.timeout
        self._inputs = node.fleet.followers[node.status.name].m or 0
        self._measured_at = -math.inf
        self._publisher = node.create_publisher(Command, "command", qos.RELIABLE)
        node.create_subscription(State, "state", self._on_state, qos.SENSOR)

    def _on_state(self, state: State) -> None:
        if math.isfinite(sum(state.x)):
            self._measured_at = self._now()

    def objection(self, now: float) -> str:
        return "the state is stale" if now - self._measured_at > self._timeout else ""

    def commanded(self, command: Command, *, permitted: bool) -> None:
        self._inputs = len(command.u)

    def send_zero(self) -> None:
        self._publisher.publish(Command(action=Command.STOP, step=-1, u=[0.0] * self._inputs))


class GuardedRobot:
    """A base behind a bridge. Calls `on_trouble` as soon as a measurement forbids moving."""

    def __init__(self, node: FleetNode, robot: Robot, on_trouble: Callable[[], None]) -> None:
        estimator = PoseEstimator(robot, node.fleet.safety)
        follow_frame(node, estimator)
        self.poses = PoseSubscriber(node, robot, estimator, on_trouble)
        self._cmd_vel = TwistPublisher(node, robot)
        self._permits = node.create_publisher(Empty, "permit", qos.SENSOR)

    def objection(self, now: float) -> str:
        return str(self.poses.estimator.objection(now) or "")

    def commanded(self, command: Command, *, permitted: bool) -> None:
        if permitted:
            self._permits.publish(Empty())

    def send_zero(self) -> None:
        self._cmd_vel.send(STILL)


class Watchdog(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "watchdog")
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z suspends the others only
        self._timeout = self.fleet.safety.timeout
        robot = self.fleet.followers[name].robot
        self._robot = None if robot is None else GuardedRobot(self, robot, self._check)
        self._guarded = self._robot or GuardedPlant(self)
        self._commanded_at = -math.inf
        self._armed = False  # the plant may be moving on the fleet's command
        self._insist_until = self._repeat_at = -math.inf
        self.create_subscription(Command, "command", self._on_command, qos.SENSOR)
        self.report("idle")

    def _on_command(self, command: Command) -> None:
        if command.action != Command.APPLY:
            if self._robot is None:  # the plant has this stop already, and it may be our own
                self._armed = False
            self._trip("")
        elif math.isfinite(sum(command.u)):
            now = self._commanded_at = self.runtime.now()
            self._armed, objection = True, self._objection(now)
            self._guarded.commanded(command, permitted=not objection)
            if objection:
                self._trip(objection)
            else:
                self._insist_until = -math.inf
                self.report("watching")

    def _objection(self, now: float) -> str:
        if self.runtime.clock_is_silent():
            return "/clock is silent"
        stale = "the input is stale" if now - self._commanded_at > self._timeout else ""
        return self.runtime.permission.hold or self._guarded.objection(now) or stale

    def _check(self) -> None:
        if self._armed and (objection := self._objection(self.runtime.now())):
            self._trip(objection)

    def _trip(self, reason: str) -> None:
        if self._armed:
            self._guarded.send_zero()
            self._armed, self._insist_until = False, self.runtime.now() + _INSIST
            expected = reason in ("", self.runtime.permission.hold, self.status.fault)
            self.report("idle", "" if expected else f"stopped the plant: {reason}")

    def poll(self, now: float) -> None:
        if self._robot is not None:
            self._robot.poses.sensor.poll(now)
        self._check()
        insisting = now < self._insist_until or self.runtime.permission.hold == Phase.ESTOP
        if insisting and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_EVERY
            self._guarded.send_zero()

    def on_mode(self, *, restarted: bool) -> None:
        if restarted and self._robot is not None:
            self._robot.poses.resume()
        self._check()

    def close(self) -> None:
        if self._commanded_at > -math.inf:
            self._guarded.send_zero()

    def repeat_stop(self) -> bool:
        """Nobody will be left to repair a lost message."""
        needed = self._armed or self.runtime.now() < self._insist_until
        if needed:
            self._guarded.send_zero()
        return needed


build = Watchdog
