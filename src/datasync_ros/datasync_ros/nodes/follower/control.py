"""A follower's topics, and the two halves of its step. The clocks decide when each half runs."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable
from functools import partial

import numpy as np

from datasync_core.gains_file import fingerprint
from datasync_core.gains_message import controller_id, design_from
from datasync_core.model.broadcast import broadcast
from datasync_core.model.places import place_stage
from datasync_core.protocol.consensus import NEVER, patience
from datasync_core.protocol.links import Links
from datasync_core.protocol.loop import ControlLaw
from datasync_core.protocol.observer import LeaderObserver, incoming
from datasync_core.safety.divergence import DivergenceGuard
from datasync_interfaces.msg import Command, Estimate, Gains, State, Trace
from datasync_ros.nodes.follower.tracing import Tracing
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import misfit, why_silent
from datasync_ros.runtime.node import FleetNode


class Control:
    """Passes states and estimates to the node, and calls its `on_mode` when gains arrive."""

    def __init__(
        self,
        node: FleetNode,
        on_state: Callable[[State], None],
        on_estimate: Callable[[int, Estimate], None],
    ) -> None:
        runtime, fleet, lockstep, name = node.runtime, node.fleet, node.lockstep, node.status.name
        self._node, self._fleet, self._status = node, fleet, node.status
        self._follower = fleet.followers[name]
        self._n, self._r = self._follower.n, len(broadcast(fleet).S)
        self._place = place_stage(fleet, name)
        self.end = runtime.settings.steps or math.inf
        self.edges = incoming(fleet, name)
        self.observer = LeaderObserver(fleet, runtime.F, self.edges)
        self.links = Links(fleet, self.edges, self.observer)
        self.loop: ControlLaw | None = None
        self._guard: DivergenceGuard | None = None  # exists while the follower drives
        self._gains_id = 0
        self._commanded_at = NEVER
        self.error = math.nan
        self.misfit = ""  # what was wrong with the newest state
        self.steps_taken = 0
        self._command, self._estimate, self._tracing = Command(), Estimate(), Tracing()
        self._u, self._v = self._command.u, self._estimate.v  # written in place, as in Tracing
        self._status.links = [edge.source for edge in self.edges]

        neighbourly = qos.estimate(lockstep, len(fleet.followers))
        self._commands = node.create_publisher(Command, "command", qos.sent(lockstep))
        self._estimates = node.create_publisher(Estimate, "estimate", neighbourly)
        self._traces = node.create_publisher(Trace, "trace", qos.trace(lockstep))
        node.create_subscription(Gains, "gains", self._on_gains, qos.GAINS)
        node.create_subscription(State, "state", on_state, qos.received(lockstep))
        for link, edge in enumerate(self.edges):
            topic = f"/{fleet.name}/{edge.source}/estimate"
            node.create_subscription(Estimate, topic, partial(on_estimate, link), neighbourly)

    def _on_gains(self, message: Gains) -> None:
        name = self._follower.name
        try:
            if (message.follower, message.made_for) != (name, fingerprint(self._fleet, name)):
                raise ValueError("made for another fleet or follower")
            controller = design_from(message, self._fleet).controller if message.verdict else None
        except ValueError as error:
            self._status.dropped += 1
            self._node.get_logger().warning(f"dropped gains: {error}")
            return
        leader = self._fleet.leader
        self.loop = None if controller is None else ControlLaw(self._follower, controller, leader)
        self._gains_id = 0 if controller is None else controller_id(controller)
        self._status.verdict = message.verdict
        self._commanded_at = NEVER
        self._node.on_mode(restarted=False)

    def on_mode(self, *, restarted: bool) -> None:
        commanded_at = self._commanded_at
        if restarted:
            self._status.fault = ""
        if self.loop is None or self._node.runtime.permission.hold:
            self.halt()
        if self._node.lockstep:  # a pause takes no simulated time, so the loop keeps its memory
            self._commanded_at = commanded_at

    def forget_command(self) -> None:
        """The next command starts the control law afresh."""
        self._commanded_at = NEVER

    def send_stop(self, step: int) -> None:
        """Answer a state with zero."""
        zero = [0.0] * (self._follower.m or 0)
        self._commands.publish(Command(action=Command.STOP, step=step, u=zero))

    def fits(self, state: State) -> bool:
        loop = self.loop
        return len(state.x) == self._n and (
            loop is None or (len(state.w) == loop.q and len(state.applied) in (0, loop.m))
        )

    def drop(self, state: State) -> None:
        m, q = (None, None) if self.loop is None else (self.loop.m, self.loop.q)
        self.misfit = misfit(state, self._n, m, q)
        self._status.dropped += 1

    def drive(
        self, loop: ControlLaw, state: State, next_step_in: float = 0.0, late: bool = False
    ) -> bool:
        """Answer the state with a command, unless the loop has to be stopped."""
        command, observer, u = self._command, self.observer, self._u
        x, w, applied = state.x, state.w, state.applied or u[:]
        since = 0 if self._commanded_at == NEVER else observer.step - self._commanded_at
        x_r = self._place(observer.values[: self._r])
        u[:] = array("d", loop.command(x, w, x_r, applied, since))
        if not math.isfinite(sum(u)):
            return self._trip("the loop diverges: the command is not finite")
        command.step, command.episode = state.step, state.episode
        command.next_step_in = next_step_in
        if self._follower.robot is not None:
            target = self._fleet.leader.R @ np.frombuffer(x_r) + self._follower.offset
            command.target = array("d", target.tolist())
        self._commands.publish(command)

        self._commanded_at = observer.step
        y, self.error = loop.output(u)
        self._tracing.measured(x, w, applied, y)
        self._tracing.commanded(u, loop.memory, (self._gains_id, since, state.unanswered, late))
        v = np.frombuffer(x_r)
        if self._guard is None or since == 0:
            self._guard = DivergenceGuard(self._fleet, self._follower, np.array(x), v)
        halted = self._follower.robot is not None and not any(applied)
        if fault := self._guard.check(self.error, v, held=state.held, halted=halted):
            self._trip(fault)
        return True

    def watch(self, state: State | None) -> None:
        """Fill the trace of a step at which the follower gives no command."""
        if state is None:
            self._tracing.idle(None, [])
            self.error = math.nan
            return
        with np.errstate(all="ignore"):
            y = self._follower.C @ state.x
            x_r = self._place(self.observer.values[: self._r])
            error = y - self._fleet.leader.R @ x_r - self._follower.offset
        self._tracing.idle(state, y.tolist())
        self.error = float(np.abs(error).max())

    def end_step(self, clock: float = 0.0) -> None:
        """Advance the estimate, tell the neighbours, and publish the step's trace."""
        observer, trace = self.observer, self._tracing.message
        self._tracing.estimated(observer, self._r)
        observer.advance()
        self.send_estimate(clock)
        trace.sequence = self.steps_taken
        self._traces.publish(trace)
        self.steps_taken += 1
        self.links.deliver()
        if observer.step >= self.end:
            self.halt()
            self._node.report("done")

    def send_estimate(self, clock: float) -> None:
        estimate, observer = self._estimate, self.observer
        estimate.step, estimate.origin, estimate.clock = observer.step, observer.origin, clock
        self._v[:] = observer.values[: self._r]
        self._estimates.publish(estimate)

    def _trip(self, fault: str) -> bool:
        self._status.fault = fault
        self._node.runtime.announce(self._node)
        self.halt()
        return False

    def halt(self) -> None:
        if self._guard is not None:
            self._guard, self._commanded_at = None, NEVER
            zero = [0.0] * len(self._u)
            self._commands.publish(Command(action=Command.STOP, step=NEVER, u=zero))
            if not self._node.lockstep:  # it stands in for `applied` where a plant sends none
                self._u[:] = array("d", zero)

    def idle_phase(self) -> str:
        """Why the follower would not drive even with a state and a leader; empty if it would."""
        if self.observer.step >= self.end:
            return "done"
        if self._status.fault:
            return "fault"
        if self._status.verdict == "refused":
            return "refused"
        return self._node.runtime.permission.hold or ("" if self.loop else "learning")

    def why_silent(self) -> str:
        return self.misfit or why_silent(
            self._node, "state", [State], qos.received(self._node.lockstep)
        )

    def update_status(self) -> None:
        step, limit = self.observer.step - 1, patience(self._fleet)
        self._status.step = step if self.steps_taken else NEVER
        self._status.error = self.error
        self._status.link_ages = [
            max(0, step - at) if at != NEVER and step - at <= limit else NEVER
            for at in self.observer.heard_step
        ]
