"""A follower's topics, and the two halves of its step. The clocks decide when each half runs."""

from __future__ import annotations

import math
from array import array
from functools import partial

import numpy as np

from datasync_core.gains_file import fingerprint
from datasync_core.protocol.consensus import NEVER, patience
from datasync_core.protocol.estimate import Estimator, incoming
from datasync_core.protocol.guard import DivergenceGuard
from datasync_core.protocol.links import Links
from datasync_core.protocol.loop import Loop
from datasync_core.replay.messages import controller_id, design_from
from datasync_interfaces.msg import Command, Estimate, Gains, State, Trace
from datasync_ros.nodes.follower.tracing import Tracing
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import misfit, why_silent
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime


class FollowerNode(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "follower")
        fleet, lockstep = self.fleet, self.lockstep
        self._follower = fleet.followers[name]
        self._n, self._r = self._follower.n, len(fleet.leader.S)
        self._end = runtime.settings.steps or math.inf
        self._edges = incoming(fleet, name)
        self._estimator = Estimator(fleet, runtime.F, self._edges)
        self._links = Links(fleet, self._edges, self._estimator)
        self._loop: Loop | None = None
        self._guard: DivergenceGuard | None = None  # exists while the follower drives
        self._gains_id = 0
        self._commanded_at = NEVER
        self._error = math.nan
        self._misfit = ""  # what was wrong with the newest state
        self._steps_taken = 0
        self._command, self._estimate, self._tracing = Command(), Estimate(), Tracing()
        self._u, self._v = self._command.u, self._estimate.v  # written in place, as in Tracing
        self.status.links = [edge.source for edge in self._edges]

        neighbourly = qos.estimate(lockstep, len(fleet.followers))
        self._commands = self.create_publisher(Command, "command", qos.sent(lockstep))
        self._estimates = self.create_publisher(Estimate, "estimate", neighbourly)
        self._traces = self.create_publisher(Trace, "trace", qos.trace(lockstep))
        self.create_subscription(Gains, "gains", self._on_gains, qos.GAINS)
        self.create_subscription(State, "state", self._on_state, qos.received(lockstep))
        for link, edge in enumerate(self._edges):
            topic = f"/{fleet.name}/{edge.source}/estimate"
            self.create_subscription(Estimate, topic, partial(self._on_estimate, link), neighbourly)

    def _on_state(self, state: State) -> None:
        raise NotImplementedError

    def _on_estimate(self, link: int, estimate: Estimate) -> None:
        raise NotImplementedError

    def _on_gains(self, message: Gains) -> None:
        name = self._follower.name
        try:
            if (message.follower, message.made_for) != (name, fingerprint(self.fleet, name)):
                raise ValueError("made for another fleet or follower")
            controller = design_from(message, self.fleet).controller if message.verdict else None
        except ValueError as error:
            self.status.dropped += 1
            self.get_logger().warning(f"dropped gains: {error}")
            return
        R = self.fleet.leader.R
        self._loop = None if controller is None else Loop(self._follower, controller, R)
        self._gains_id = 0 if controller is None else controller_id(controller)
        self.status.verdict = message.verdict
        self._commanded_at = NEVER
        self.on_mode(restarted=False)

    def on_mode(self, *, restarted: bool) -> None:
        if restarted:
            self.status.fault = ""
        if self._loop is None or self.runtime.permission.hold:
            self._halt()

    def close(self) -> None:
        self._halt()

    def _fits(self, state: State) -> bool:
        loop = self._loop
        return len(state.x) == self._n and (
            loop is None or (len(state.w) == loop.q and len(state.applied) in (0, loop.m))
        )

    def _drop(self, state: State) -> None:
        m, q = (None, None) if self._loop is None else (self._loop.m, self._loop.q)
        self._misfit = misfit(state, self._n, m, q)
        self.status.dropped += 1

    def _drive(
        self, loop: Loop, state: State, next_step_in: float = 0.0, late: bool = False
    ) -> bool:
        """Answer the state with a command, unless the loop has to be stopped."""
        command, estimator, u = self._command, self._estimator, self._u
        x, w, applied = state.x, state.w, state.applied or u[:]
        since = 0 if self._commanded_at == NEVER else estimator.step - self._commanded_at
        u[:] = array("d", loop.command(x, w, estimator.values[: self._r], applied, since))
        if not math.isfinite(sum(u)):
            return self._trip("the loop diverges: the command is not finite")
        command.step, command.episode = state.step, state.episode
        command.next_step_in = next_step_in
        self._commands.publish(command)

        self._commanded_at = estimator.step
        y, self._error = loop.output(u)
        self._tracing.measured(x, w, applied, y)
        self._tracing.commanded(u, loop.memory, (self._gains_id, since, state.unanswered, late))
        if self._guard is None or since == 0:
            self._guard = DivergenceGuard(self.fleet, self._follower, np.array(x), estimator.v)
        held = self._follower.robot is not None and not any(applied)  # by its bridge
        if fault := self._guard.check(self._error, estimator.v, held=held):
            self._trip(fault)
        return True

    def _watch(self, state: State | None) -> None:
        """Fill the trace of a step at which the follower gives no command."""
        if state is None:
            self._tracing.idle(None, [])
            self._error = math.nan
            return
        with np.errstate(all="ignore"):
            y = self._follower.C @ state.x
            error = y - self.fleet.leader.R @ self._estimator.v - self._follower.offset
        self._tracing.idle(state, y.tolist())
        self._error = float(np.abs(error).max())

    def _end_step(self, clock: float = 0.0) -> None:
        """Advance the estimate, tell the neighbours, and publish the step's trace."""
        estimator, trace = self._estimator, self._tracing.message
        self._tracing.estimated(estimator, self._r)
        estimator.advance()
        self._send_estimate(clock)
        trace.sequence = self._steps_taken
        self._traces.publish(trace)
        self._steps_taken += 1
        self._links.deliver()
        if estimator.step >= self._end:
            self._halt()
            self.report("done")

    def _send_estimate(self, clock: float) -> None:
        estimate, estimator = self._estimate, self._estimator
        estimate.step, estimate.origin, estimate.clock = estimator.step, estimator.origin, clock
        self._v[:] = estimator.values[: self._r]
        self._estimates.publish(estimate)

    def _trip(self, fault: str) -> bool:
        self.status.fault = fault
        self.runtime.announce(self)
        self._halt()
        return False

    def _halt(self) -> None:
        if self._guard is not None:
            self._guard, self._commanded_at = None, NEVER
            zero = [0.0] * len(self._u)
            self._commands.publish(Command(action=Command.STOP, step=NEVER, u=zero))

    def _idle_phase(self) -> str:
        """Why the follower would not drive even with a state and a leader; empty if it would."""
        if self._estimator.step >= self._end:
            return "done"
        if self.status.fault:
            return "fault"
        if self.status.verdict == "refused":
            return "refused"
        return self.runtime.permission.hold or ("" if self._loop else "learning")

    def _why_silent(self) -> str:
        return self._misfit or why_silent(self, "state", [State], qos.received(self.lockstep))

    def update_status(self, now: float) -> None:
        step, limit = self._estimator.step - 1, patience(self.fleet)
        self.status.step = step if self._steps_taken else NEVER
        self.status.error = self._error
        self.status.link_ages = [
            max(0, step - at) if at != NEVER and step - at <= limit else NEVER
            for at in self._estimator.heard_step
        ]
