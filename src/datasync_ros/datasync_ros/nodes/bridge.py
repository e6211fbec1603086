"""robot_bridge: makes a mobile robot look like any other plant, within its limits."""

from __future__ import annotations

import math
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from std_msgs.msg import Empty

from datasync_core.errors import InputError
from datasync_core.gains_file import fingerprint
from datasync_core.gains_message import design_from
from datasync_core.model.geometry import STILL
from datasync_core.model.status import Fault, FaultCode, Phase
from datasync_core.safety.watchdog import COMMAND_STALE, Objection
from datasync_core.vehicles.response import learned_response
from datasync_interfaces.msg import Command, Gains, State
from datasync_ros.robot.body import Body
from datasync_ros.robot.foreign import SimulatedTwistPublisher
from datasync_ros.robot.topics import TwistPublisher, command_type, twist_of
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode, Runtime
from datasync_ros.runtime.step_timer import StepTimer
from datasync_ros.sources.localisation import Localisation
from datasync_ros.sources.poses import PoseSubscriber

_NO_PERMIT = Fault(FaultCode.NO_PERMIT, "no permit from the watchdog")
_BRIEF_HALT_S = 2.0


class Bridge(FleetNode):
    """Publishes on cmd_vel only while it drives, and one zero after: a joystick may share it."""

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "bridge")
        follower = self.fleet.followers[name]
        if follower.robot is None:
            raise InputError(f"follower {name} has no `robot`", file=self.fleet.path)
        robot = follower.robot
        self._timeout = self.fleet.safety.timeout
        self._body = Body(self)
        self._pipeline = self._body.pipeline
        self._estimator = self._pipeline.estimator
        self._cmd_vel = (
            SimulatedTwistPublisher(self, robot)
            if name in runtime.simulated_followers
            else TwistPublisher(self, robot)
        )
        self._poses = PoseSubscriber(self, robot, self._estimator, self._halt)
        self._localisation = Localisation(self, robot, self._estimator, self._is_driving)
        self._moving = False
        self._experimenting = self._experiments = follower.experiment.mode == "drive"
        self._answered = -1  # the newest step that a command was for
        self._refused = 0  # commands in a row
        self._asked: deque[tuple[int, float]] = deque(maxlen=50)  # steps published, and when
        self._commanded_at = self._permitted_at = -math.inf
        self._created_at: float | None = None

        self._states = self.create_publisher(State, "state", qos.RELIABLE)
        self.create_subscription(Command, "command", self._on_command, qos.SENSOR)
        self.create_subscription(Empty, "permit", self._on_permit, qos.SENSOR)
        self.create_subscription(Gains, "gains", self._on_gains, qos.GAINS)
        if follower.experiment.mode == "listen":
            self.create_subscription(command_type(robot), robot.cmd_vel, self._overhear, qos.SENSOR)
        self._timer = StepTimer(runtime, self._tick, simulated=False)

    def _tick(self) -> None:
        now, step = self.runtime.now(), self._timer.step
        self._body.step(now)
        # Without states, follower and experiment wait.
        if self._foreign_driver() or (self._experimenting and self._estimator.fault):
            self._halt()
        elif (x := self._estimator.state(now)) is not None:
            self._asked.append((step, now))
            unanswered = self._answered < step - 1
            applied = self._pipeline.applied.tolist()
            state = State(step=step, x=x.tolist(), applied=applied, unanswered=unanswered)
            state.held = self._pipeline.held
            self._states.publish(state)

    def _foreign_driver(self) -> str:
        if isinstance(self._cmd_vel, SimulatedTwistPublisher):
            return self._cmd_vel.drivers.check()
        return ""

    def _on_command(self, command: Command) -> None:
        now = self.runtime.now()
        if command.action != Command.APPLY:
            self._halt()
        elif len(command.u) != 2 or not math.isfinite(sum(command.u) + sum(command.target)):
            self.status.dropped += 1
        elif command.step > self._answered and self._is_recent(command.step, now):
            # One twist a step, or the acceleration limit would not hold.
            self._answered, self._commanded_at = command.step, now
            self._timer.follow(command)
            self._refused = self._refused + 1 if self._objection(now) else 0
            if self._refused:
                self._halt()
                return
            twist = self._pipeline.command(np.array(command.u), now, command.target)
            self._cmd_vel.send(twist)
            self._body.record(twist)
            self._moving = True

    def _on_gains(self, message: Gains) -> None:
        name = self.status.name
        if (message.follower, message.made_for) != (name, fingerprint(self.fleet, name)):
            return
        self._experimenting = self._experiments and not message.verdict
        with suppress(ValueError):  # the follower says what is wrong with them
            details = design_from(message, self.fleet).details if message.verdict else {}
            self._pipeline.set_response(learned_response(details))

    def _is_driving(self) -> bool:
        """Also through a brief halt, such as late odometry causes."""
        stopped = self.runtime.permission.hold or self._estimator.fault
        return not stopped and self.runtime.now() - self._commanded_at < _BRIEF_HALT_S

    def _is_recent(self, step: int, now: float) -> bool:
        return any(
            asked == step and now - at <= self._timeout for asked, at in reversed(self._asked)
        )

    def _on_permit(self, _: Empty) -> None:
        self._permitted_at = self.runtime.now()

    def _overhear(self, message: Any) -> None:
        if not self._moving:
            self._pipeline.overhear(twist_of(message), self.runtime.now())

    def _objection(self, now: float) -> Objection:
        if reason := self.runtime.permission.hold or self._estimator.objection(now):
            return reason
        if now - self._commanded_at > self._timeout:
            return COMMAND_STALE
        return _NO_PERMIT if now - self._permitted_at > self._timeout else None

    def _halt(self) -> None:
        if self._moving:
            self._cmd_vel.send(STILL)
            self._pipeline.halt(self.runtime.now())
            self._moving = False

    def poll(self, now: float) -> None:
        self._poses.sensor.poll(now)
        self._localisation.poll(now)
        self._poses.tell()
        if self._moving and self._objection(now):
            self._halt()

    def update_status(self, now: float) -> None:
        self._created_at = self._created_at or now
        objection, problem = self._objection(now), ""
        if now - self._created_at > DISCOVERY_TIME:
            measured = self._estimator.objection(now)
            if measured is not None and measured.code == FaultCode.POSE_STALE:
                problem = self._poses.sensor.why_silent()
            elif measured != self._estimator.fault:
                problem = str(measured)
            elif objection == _NO_PERMIT and self._refused * self.fleet.period > self._timeout:
                problem = _NO_PERMIT.cause
            problems = problem, self._cmd_vel.why_unheard(), self._localisation.problem()
            problem = "; ".join(filter(None, (*problems, self._body.notice)))
        self.status.phase = Phase.MOVING if self._moving else Phase.STILL
        self.status.problem = self._foreign_driver() or problem

    def on_mode(self, *, restarted: bool) -> None:
        if restarted:
            self._poses.resume()
        if self.runtime.permission.hold:
            self._halt()

    def close(self) -> None:
        self._halt()
        self._body.close()
        self._localisation.save()


build = Bridge
