"""watchdog: commands zero when a plant's input or measurements go stale.

It runs in a process apart from the follower and the bridge, since a base keeps its last command
when their process dies. The bridge in turn moves only while the watchdog keeps sending permits.
"""

from __future__ import annotations

import math
import signal

from std_msgs.msg import Empty

from datasync_core.robots.limits import STILL
from datasync_core.run.mode import ESTOP
from datasync_core.spec import Robot
from datasync_interfaces.msg import Command, State
from datasync_ros.robot.interlock import Interlock
from datasync_ros.robot.topics import TwistPublisher
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime

_INSIST = 1.0  # seconds for which a stop is repeated, in case the link loses some
_REPEAT_EVERY = 0.05


def build(runtime: Runtime, name: str) -> FleetNode:
    robot = runtime.fleet.followers[name].robot
    return PlantWatchdog(runtime, name) if robot is None else RobotWatchdog(runtime, name, robot)


class Watchdog(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "watchdog")
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z suspends the others only
        self._timeout = self.fleet.safety.timeout
        self._inputs = self.fleet.followers[name].m or 0
        self._commanded_at = -math.inf
        self._armed = False  # the plant may be moving on the fleet's command
        self._insist_until = self._repeat_at = -math.inf
        self.create_subscription(Command, "command", self._on_command, qos.SENSOR)
        self.report("idle")

    def _measurement_objection(self, now: float) -> str:
        raise NotImplementedError

    def _send_zero(self) -> None:
        raise NotImplementedError

    def _permit(self) -> None:
        """Called for each command against which nothing speaks."""

    def _on_command(self, command: Command) -> None:
        if command.action != Command.APPLY:
            self._trip("")
        elif math.isfinite(sum(command.u)):
            now = self._commanded_at = self.runtime.now()
            self._armed, self._inputs = True, len(command.u)
            if objection := self._objection(now):
                self._trip(objection)
            else:
                self._insist_until = -math.inf
                self._permit()
                self.report("watching")

    def _objection(self, now: float) -> str:
        if self.runtime.clock_is_silent():
            return "/clock is silent"
        stale = "the input is stale" if now - self._commanded_at > self._timeout else ""
        return self.runtime.permission.hold or self._measurement_objection(now) or stale

    def _check(self) -> None:
        if self._armed and (objection := self._objection(self.runtime.now())):
            self._trip(objection)

    def _trip(self, reason: str) -> None:
        if self._armed:
            self._send_zero()
            self._armed, self._insist_until = False, self.runtime.now() + _INSIST
            expected = reason in ("", self.runtime.permission.hold, self.status.fault)
            self.report("idle", "" if expected else f"stopped the plant: {reason}")

    def poll(self, now: float) -> None:
        self._check()
        insisting = now < self._insist_until or self.runtime.permission.hold == ESTOP
        if insisting and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_EVERY
            self._send_zero()

    def on_mode(self, *, restarted: bool) -> None:
        self._check()

    def close(self) -> None:
        if self._commanded_at > -math.inf:
            self._send_zero()


class PlantWatchdog(Watchdog):
    """For a plant that speaks the typed topics itself."""

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name)
        self._measured_at = -math.inf
        self._publisher = self.create_publisher(Command, "command", qos.RELIABLE)
        self.create_subscription(State, "state", self._on_state, qos.SENSOR)

    def _on_state(self, state: State) -> None:
        if math.isfinite(sum(state.x)):
            self._measured_at = self.runtime.now()

    def _measurement_objection(self, now: float) -> str:
        return "the state is stale" if now - self._measured_at > self._timeout else ""

    def _on_command(self, command: Command) -> None:
        if command.action == Command.APPLY:
            super()._on_command(command)
        else:  # the plant has this stop already, and it may be the watchdog's own
            self._armed = False

    def _send_zero(self) -> None:
        self._publisher.publish(Command(action=Command.STOP, step=-1, u=[0.0] * self._inputs))


class RobotWatchdog(Watchdog):
    def __init__(self, runtime: Runtime, name: str, robot: Robot) -> None:
        super().__init__(runtime, name)
        self._cmd_vel = TwistPublisher(self, robot)
        self._interlock = Interlock(self, robot, self._check)
        self._permits = self.create_publisher(Empty, "permit", qos.SENSOR)

    def _measurement_objection(self, now: float) -> str:
        return self._interlock.objection(now)

    def _send_zero(self) -> None:
        self._cmd_vel.send(STILL)

    def _permit(self) -> None:
        self._permits.publish(Empty())

    def poll(self, now: float) -> None:
        self._interlock.sensor.poll(now)
        super().poll(now)

    def on_mode(self, *, restarted: bool) -> None:
        if restarted:
            self._interlock.clear_fault()
        super().on_mode(restarted=restarted)
