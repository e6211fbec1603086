"""The leader's broadcast: its topic and services, and the wiring of a leader that is steered."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.beacon import leader_beacon
from datasync_core.avoidance.config import bodies
from datasync_core.avoidance.filter import MIN_INTERVAL_S
from datasync_core.leaders import SteeredLeader
from datasync_core.leaders.stragglers import Stragglers
from datasync_core.model.broadcast import Halt, broadcast
from datasync_core.model.fleet import LEADER
from datasync_core.model.leader import Joystick, LeadingRobot, Waypoints
from datasync_core.model.status import Phase
from datasync_core.simulation.rehearsal import ScriptedRobot
from datasync_interfaces.msg import Estimate
from datasync_interfaces.srv import SetFormation, SetLeaderState
from datasync_ros.nodes.leader.inputs import hear_joystick, hear_robot, hear_routes
from datasync_ros.robot.beacons import beacon_topic, first_sequence
from datasync_ros.robot.topics import AnyTypeSubscriber
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode

# For each kind of leader that listens to topics, by its config: what subscribes to them, given the
# node, that config and the leader's source. A subscriber that it returns is polled.
SUBSCRIBERS: dict[type, Callable[[FleetNode, Any, Any], AnyTypeSubscriber | None]] = {
    LeadingRobot: hear_robot,
    Joystick: hear_joystick,
    Waypoints: hear_routes,
}


class SteeredWiring:
    """Connects a `SteeredLeader` to its topics. `phase` and `problem` describe the last step."""

    def __init__(self, node: FleetNode) -> None:
        fleet = node.fleet
        assert fleet.steering is not None
        self._node, self._waits = node, fleet.steering.waits
        self.leader = SteeredLeader(fleet)
        self.stragglers = Stragglers(fleet)
        self.phase = self.problem = ""
        self._begun = False
        self._input: AnyTypeSubscriber | None = None
        self._simulated: ScriptedRobot | None = None

        self.robot = self.leader.robot
        config, robot = fleet.steering.source, fleet.leading_robot
        if robot is not None and robot.sim is not None:
            self._simulated = ScriptedRobot(fleet, robot.sim)
        elif subscribe := SUBSCRIBERS.get(type(config)):
            self._input = subscribe(node, config, self.leader.source)
        self._bodies = list(bodies(fleet))
        self._beacons = beacon_topic(node.runtime) if LEADER in self._bodies else None
        self._sequence, self._beacon_due = first_sequence(), 0.0
        node.create_service(SetFormation, "form", self._on_form)

    def poll(self, now: float) -> None:
        if self._input is not None:
            self._input.poll(now)
        if self.robot is not None and not self._begun:
            self.robot.resume()  # until step 0 it may be carried about
            if self._simulated is not None:
                self.robot.measure(self._simulated.pose(), now)
        if now >= self._beacon_due:
            self._send_beacon(now)

    def _send_beacon(self, now: float) -> None:
        """Followers keep clear of a leading robot, also while they are still learning."""
        if self._beacons is not None and self.robot is not None and not self.robot.halt(now):
            self._sequence, self._beacon_due = self._sequence + 1, now + MIN_INTERVAL_S
            state = self.robot.step(now, 1.0).x_r
            self._beacons.send(leader_beacon(self._bodies.index(LEADER), self._sequence, state))

    def why_absent(self, now: float) -> str:
        """Return why there is no leading robot to follow; "" if there is, or none is needed."""
        if self.robot is None or self._input is None or self.robot.halt(now) != Halt.SILENT:
            return ""
        return f"{Halt.SILENT.cause}: {self._input.why_silent()}"

    def step(self, step: int) -> Array:
        node, self._begun = self._node, True
        now = node.runtime.now()
        # Shares that were each given --start send no start, and a pause in lockstep takes no time.
        held = node.runtime.permission.hold not in (None, Phase.NOT_STARTED) and not node.lockstep
        if self.robot is not None and self._simulated is not None:
            self.robot.measure(self._simulated.step(held=held), now, (step + 1) * node.fleet.period)
        speed_factor, straggler = self.stragglers.speed_factor(now) if self._waits else (1.0, "")
        v = self.leader.step(step, now, speed_factor, held=held)
        self._describe(now, straggler, held=held)
        return v

    def _describe(self, now: float, straggler: str, *, held: bool) -> None:
        node, changes = self._node, self.leader.changes
        node.report_fault(None if self.robot is None else self.robot.fault)
        if self.robot is not None and self.robot.halt(now):
            self.phase, self.problem = Phase.HALTED, self.problem or self.why_absent(now)
            return
        self.phase, self.problem = Phase.LEADING, ""
        if held and self._waits:
            self.phase = Phase.PAUSED
        elif straggler:
            self.phase = f"slowed for {straggler}"
        if changes.under_way:
            self.phase += f", forming {changes.current}"
        elif len(changes.names) > 1:
            self.phase += f", in {changes.current}"

    def _on_form(
        self, request: SetFormation.Request, response: SetFormation.Response
    ) -> SetFormation.Response:
        try:
            response.seconds = self.leader.changes.ask(request.name)
        except ValueError as error:
            response.message = str(error)
        else:
            response.success = True
            response.message = self.leader.changes.outlook(response.seconds)
        return response


class Broadcaster:
    """Publishes the leader's state step by step, whichever clock decides when."""

    def __init__(self, node: FleetNode) -> None:
        self._node = node
        self.x = broadcast(node.fleet).x0
        self.step = 0  # the next to be published
        self.end = node.runtime.settings.steps or math.inf
        self.steered = None if node.fleet.steering is None else SteeredWiring(node)
        profile = qos.estimate(node.lockstep, len(node.fleet.followers))
        self._publisher = node.create_publisher(Estimate, "estimate", profile)
        node.create_service(SetLeaderState, "set_state", self._set_state)

    def count_in(self, clock: float) -> None:
        """Before step 0, tell the followers when it will be and where the leader starts."""
        if self.steered is not None:
            self.x = self.steered.leader.at_rest(self._node.runtime.now())
        self._publish(clock)

    def advance(self, clock: float = 0.0) -> None:
        phase, problem = str(Phase.LEADING), ""
        if self.steered is None:
            self._publish(clock)
            self.x = self._node.fleet.leader.S @ self.x
        else:
            self.x = self.steered.step(self.step)
            self._publish(clock)
            phase, problem = self.steered.phase, self.steered.problem
        self._node.status.step = self.step
        self.step += 1
        self._node.report(phase if self.step < self.end else Phase.DONE, problem)

    def restore(self, step: int, x: Array) -> None:
        """Go on from what a follower knows of an earlier leader."""
        self.x = x
        if self.steered is not None:
            self.steered.leader.restore(step, x)

    def _publish(self, clock: float) -> None:
        step = self.step
        self._publisher.publish(Estimate(step=step, origin=step, clock=clock, v=self.x.tolist()))

    def _set_state(
        self, request: SetLeaderState.Request, response: SetLeaderState.Response
    ) -> SetLeaderState.Response:
        state = np.array(request.state)
        present = self.x if self.steered is None else self.steered.leader.formula_state
        if present is None:
            response.message = "this leader is steered, and has no state to set"
        elif state.shape != present.shape or not np.isfinite(state).all():
            response.message = f"expected {len(present)} finite numbers, got {state.tolist()}"
        else:
            response.success = True
            response.message = f"the leader has this state at step {self.step}"
            if self.steered is None:
                self.x = state
            else:
                self.steered.leader.set_formula_state(state)
        return response
