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
from datasync_core.model.status import Fault, FaultCode, Phase
from datasync_core.safety.watchdog import Objection, WatchdogRules
from datasync_interfaces.msg import Command, State
from datasync_ros.robot.topics import TwistPublisher
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime
from datasync_ros.sources.localisation import follow_frame
from datasync_ros.sources.poses import PoseSubscriber

_STATE_STALE = Fault(FaultCode.STATE_STALE, "the state is stale")
_CLOCK_SILENT = Fault(FaultCode.CLOCK_SILENT, "/clock is silent")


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

    def objection(self, now: float) -> Fault | None:
        return _STATE_STALE if now - self._measured_at > self._timeout else None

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

    def objection(self, now: float) -> Fault | None:
        return self.poses.estimator.objection(now)

    def commanded(self, command: Command, *, permitted: bool) -> None:
        if permitted:
            self._permits.publish(Empty())

    def send_zero(self) -> None:
        self._cmd_vel.send(STILL)


class Watchdog(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "watchdog")
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z suspends the others only
        robot = self.fleet.followers[name].robot
        self._robot = None if robot is None else GuardedRobot(self, robot, self._check)
        self._guarded = self._robot or GuardedPlant(self)
        self._rules = WatchdogRules(
            self.fleet.safety.timeout, self._objection, self._guarded.send_zero
        )
        self.create_subscription(Command, "command", self._on_command, qos.SENSOR)
        self.report(Phase.IDLE)

    def _on_command(self, command: Command) -> None:
        now = self.runtime.now()
        if command.action == Command.APPLY and math.isfinite(sum(command.u)):
            self._guarded.commanded(command, permitted=self._rules.on_command(now))
        elif command.action != Command.APPLY and self._robot is not None:
            self._rules.stop(now)
        elif command.action != Command.APPLY:  # the plant has this stop, which may be our own
            self._rules.armed = False

    def _objection(self, now: float) -> Objection:
        if self.runtime.clock_is_silent():
            return _CLOCK_SILENT
        return self.runtime.permission.hold or self._guarded.objection(now)

    def _check(self) -> None:
        self._rules.check(self.runtime.now())

    def poll(self, now: float) -> None:
        rules = self._rules
        if self._robot is not None:
            self._robot.poses.sensor.poll(now)
            if rules.reason == self._robot.poses.estimator.fault:
                rules.reason = None  # the status has it as a fault already, until the next start
        rules.poll(now, emergency=self.runtime.permission.hold == Phase.ESTOP)
        if rules.armed:
            self.report(Phase.WATCHING)
        elif isinstance(rules.reason, Fault):
            self.report(Phase.IDLE, f"stopped the plant: {rules.reason}")
        else:
            self.report(Phase.IDLE)

    def on_mode(self, *, restarted: bool) -> None:
        if restarted and self._robot is not None:
            self._robot.poses.resume()
        self._check()

    def close(self) -> None:
        self._rules.close()

    def repeat_stop(self) -> bool:
        """Nobody will be left to repair a lost message."""
        return self._rules.repeat_last_stop(self.runtime.now())


build = Watchdog
