"""A follower's topics around its `FollowerStep`. The two clocks decide when a step is taken."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable
from functools import partial

from datasync_core.gains_file import fingerprint
from datasync_core.gains_message import controller_id, design_from
from datasync_core.model.status import Phase
from datasync_core.protocol.control_law import Signal
from datasync_core.protocol.follower import FollowerStep
from datasync_core.protocol.observer import NEVER, LeaderObserver, patience
from datasync_interfaces.msg import Command, Estimate, Gains, State, Trace
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import misfit, why_silent
from datasync_ros.runtime.node import FleetNode

_NOTHING = array("d")
_NO_FLAGS = (0, 0, False, False)


class Control:
    """Passes states and estimates to the node, and calls its `on_mode` when gains arrive.

    A message's setters copy and check their values, which costs more than the control law does. So
    this keeps the arrays of its own messages, and writes into them.
    """

    def __init__(
        self,
        node: FleetNode,
        on_state: Callable[[State], None],
        on_estimate: Callable[[int, Estimate], None],
    ) -> None:
        runtime, fleet, lockstep, name = node.runtime, node.fleet, node.lockstep, node.status.name
        self._node, self._fleet, self._status = node, fleet, node.status
        self._keys = fleet.followers[name]
        self.follower = FollowerStep(fleet, name, runtime.F)
        self._observer = self.follower.observer
        self._n, self._r = self._keys.n, len(self._observer.v)
        self.end = runtime.settings.steps or math.inf
        self.misfit = ""  # what was wrong with the newest state
        self.steps_taken = 0
        self._gains_id = 0
        self._driving = False  # the plant has a command, and is owed a stop
        self._command, self._estimate, self._tracing = Command(), Estimate(), Tracing()
        self._u, self._v = self._command.u, self._estimate.v
        self._status.links = [edge.source for edge in self._observer.edges]

        neighbourly = qos.estimate(lockstep, len(fleet.followers))
        self._commands = node.create_publisher(Command, "command", qos.sent(lockstep))
        self._estimates = node.create_publisher(Estimate, "estimate", neighbourly)
        self._traces = node.create_publisher(Trace, "trace", qos.trace(lockstep))
        node.create_subscription(Gains, "gains", self._on_gains, qos.GAINS)
        node.create_subscription(State, "state", on_state, qos.received(lockstep))
        for link, edge in enumerate(self._observer.edges):
            topic = f"/{fleet.name}/{edge.source}/estimate"
            node.create_subscription(Estimate, topic, partial(on_estimate, link), neighbourly)

    def _on_gains(self, message: Gains) -> None:
        name = self._keys.name
        try:
            if (message.follower, message.made_for) != (name, fingerprint(self._fleet, name)):
                raise ValueError("made for another fleet or follower")
            controller = design_from(message, self._fleet).controller if message.verdict else None
        except ValueError as error:
            self._status.dropped += 1
            self._node.get_logger().warning(f"dropped gains: {error}")
            return
        self.follower.set_gains(controller)
        self._gains_id = 0 if controller is None else controller_id(controller)
        self._status.verdict = message.verdict
        self._node.on_mode(restarted=False)

    def on_mode(self, *, restarted: bool) -> None:
        if restarted:
            self.follower.fault = None
            self._node.report_fault(None)
        if self.follower.law is None or self._node.runtime.permission.hold:
            self.halt()

    def fits(self, state: State) -> bool:
        law = self.follower.law
        return len(state.x) == self._n and (
            law is None or (len(state.w) == law.q and len(state.applied) in (0, law.m))
        )

    def drop(self, state: State) -> None:
        law = self.follower.law
        m, q = (None, None) if law is None else (law.m, law.q)
        self.misfit = misfit(state, self._n, m, q)
        self._status.dropped += 1

    def drive(self, state: State, next_step_in: float = 0.0, late: bool = False) -> bool:
        """Answer a state with a command. Return False if the follower gives none."""
        follower, command = self.follower, self._command
        x, w, applied = state.x, state.w, state.applied or self._u[:]
        if not follower.command(x, w, applied, state.held):
            self.halt()
            self._node.report_fault(follower.fault)
            self._tracing.idle(state, follower.y)
            return False
        self._u[:], self._driving = follower.u, True
        command.step, command.episode = state.step, state.episode
        command.next_step_in = next_step_in
        if self._keys.robot is not None:
            command.target = array("d", follower.place().tolist())
        self._commands.publish(command)

        assert follower.law is not None
        flags = self._gains_id, follower.since_command, state.unanswered, late
        self._tracing.fill(x, w, applied, follower.y, follower.u, follower.law.memory, flags)
        return True

    def watch(self, state: State | None) -> None:
        """Take a step at which the follower may not drive, or has no state."""
        self.follower.watch(None if state is None else state.x)
        self._tracing.idle(state, self.follower.y)

    def end_step(self, clock: float = 0.0) -> None:
        """Advance the estimate, tell the neighbours, and publish the step's trace."""
        self._tracing.estimated(self._observer, self._r, self.steps_taken)
        self.follower.advance()
        self.send_estimate(clock)
        self._traces.publish(self._tracing.message)
        self.steps_taken += 1
        if self._observer.step >= self.end:
            self.halt()
            self._node.report(Phase.DONE)

    def send_estimate(self, clock: float) -> None:
        estimate, observer = self._estimate, self._observer
        estimate.step, estimate.origin, estimate.clock = observer.step, observer.origin, clock
        self._v[:] = observer.values[: self._r]
        self._estimates.publish(estimate)

    def send_stop(self, step: int) -> None:
        zero = [0.0] * (len(self._u) or self._keys.m or 0)
        self._commands.publish(Command(action=Command.STOP, step=step, u=zero))

    def halt(self) -> None:
        """Stop the plant, if this follower is driving it."""
        if self._driving:
            self._driving = False
            self.send_stop(NEVER)
            if (
                not self._node.lockstep
            ):  # there a pause takes no simulated time, and changes nothing
                self.follower.halt()
                # The last command stands in for `applied` where a plant sends none.
                self._u[:] = array("d", [0.0] * len(self._u))

    def idle_phase(self) -> Phase | None:
        """Return what keeps the follower from driving even with a state and a leader."""
        if self._observer.step >= self.end:
            return Phase.DONE
        if self.follower.fault is not None:
            return Phase.FAULT
        if self._status.verdict == "refused":
            return Phase.REFUSED
        return self._node.runtime.permission.hold or (None if self.follower.law else Phase.LEARNING)

    def why_silent(self) -> str:
        profile = qos.received(self._node.lockstep)
        return self.misfit or why_silent(self._node, "state", [State], profile)

    def update_status(self) -> None:
        step, limit = self._observer.step - 1, patience(self._fleet)
        self._status.step = step if self.steps_taken else NEVER
        self._status.error = self.follower.error
        self._status.link_ages = [
            max(0, step - at) if at != NEVER and step - at <= limit else NEVER
            for at in self._observer.heard_step
        ]


class Tracing:
    """The Trace message of the present step."""

    def __init__(self) -> None:
        self.message = trace = Trace()
        self._x, self._w, self._applied = trace.x, trace.w, trace.applied
        self._u, self._y, self._memory = trace.u, trace.y, trace.memory
        self._v, self._heard_v = trace.v, trace.heard_v
        self._heard_step, self._heard_origin = trace.heard_step, trace.heard_origin
        self._flags = _NO_FLAGS

    def fill(
        self,
        x: Signal,
        w: Signal,
        applied: Signal,
        y: list[float],
        u: Signal,
        memory: Signal,
        flags: tuple[int, int, bool, bool],
    ) -> None:
        """`flags` are gains_id, since_command, unanswered and late, which seldom change."""
        self._x[:], self._w[:], self._applied[:], self._y[:] = x, w, applied, array("d", y)
        self._u[:], self._memory[:] = u, memory
        if flags != self._flags:
            trace, self._flags = self.message, flags
            trace.gains_id, trace.since_command, trace.unanswered, trace.late = flags

    def idle(self, state: State | None, y: list[float]) -> None:
        x, w, applied = (state.x, state.w, state.applied) if state else (_NOTHING,) * 3
        self.fill(x, w, applied, y, _NOTHING, _NOTHING, _NO_FLAGS)

    def estimated(self, observer: LeaderObserver, r: int, sequence: int) -> None:
        trace = self.message
        trace.step, trace.origin, trace.sequence = observer.step, observer.origin, sequence
        self._v[:], self._heard_v[:] = observer.values[:r], observer.values[r:]
        self._heard_step[:], self._heard_origin[:] = observer.heard_step, observer.heard_origin
