"""The leader node on each clock: in lockstep with its followers, or in real time."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.model.fleet import LEADER
from datasync_core.model.status import Phase
from datasync_core.protocol.clock import StepClock
from datasync_core.protocol.observer import patience
from datasync_interfaces.msg import NodeStatus, Status
from datasync_ros.nodes.leader.broadcaster import Broadcaster
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode, Runtime

_COUNT_IN = 0.5  # seconds between the first message and step 0, for it to cross the graph
_JOIN_TIME = 5.0  # seconds that followers on other computers get to show up


class LockstepLeader(FleetNode):
    """Runs as far ahead of the slowest follower or recorder as the topics' history reaches."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, LEADER, "leader")
        self._broadcaster = Broadcaster(self)
        self.create_subscription(Status, f"/{self.fleet.name}/status", self._on_status, qos.STATUS)
        self._reached = {("follower", name): -1 for name in self.fleet.followers}
        if runtime.settings.out:
            self._reached["recorder", LEADER] = -1
        self._run_ahead()

    def _on_status(self, message: Status) -> None:
        for node in message.nodes:
            if (node.kind, node.name) in self._reached:
                self._reached[node.kind, node.name] = node.step
        self._run_ahead()

    def _run_ahead(self) -> None:
        limit = min(self._broadcaster.end, min(self._reached.values()) + 1 + qos.WINDOW)
        while self._broadcaster.step < limit:
            self._broadcaster.advance()


class RealtimeLeader(FleetNode):
    """Sets off when the followers are ready, or takes over from an earlier leader."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, LEADER, "leader")
        self._broadcaster = Broadcaster(self)
        self._steered = self._broadcaster.steered
        self._first_poll: float | None = None
        self.create_subscription(Status, f"/{self.fleet.name}/status", self._on_status, qos.STATUS)
        self._steps = StepClock(self.fleet.period, slow=0.0)
        self._ready: dict[str, tuple[bool, float]] = {}  # and when that was heard
        self._faulty: dict[str, bool] = {}  # robots whose experiment may wait for the operator
        self._last_join = -math.inf
        self._neighbours = {edge.target for edge in self.fleet.edges if edge.source == LEADER}
        self._already_counting = False  # some follower already counts steps
        # Estimates are not repeated, so a recorder that is still starting would lack the first.
        self._recorder_awaited = bool(runtime.settings.out)

    def poll(self, now: float) -> None:
        self._first_poll = self._first_poll or now
        if self._steered is not None:
            self._steered.poll(now)
        if self._steps.known:
            return
        why_absent = "" if self._steered is None else self._steered.why_absent(now)
        problem = why_absent if now - self._first_poll > DISCOVERY_TIME else ""
        present = {
            name: ready for name, (ready, at) in self._ready.items() if now - at < _JOIN_TIME
        }
        everyone = len(present) == len(self.fleet.followers)
        patient = not self.runtime.settings.only or now - self._last_join < _JOIN_TIME
        if (
            self._already_counting
            or (not everyone and patient)
            or not present
            or not all(present.values())
        ):
            self.report(Phase.AWAITING_FOLLOWERS, problem)
        elif why_absent:
            self.report(Phase.AWAITING_ROBOT, problem)
        elif self._recorder_awaited and patient:
            self.report(Phase.AWAITING_RECORDER)
        else:
            self._set_clock(-2 - _COUNT_IN / self.fleet.period)

    def on_mode(self, *, restarted: bool) -> None:
        if restarted and self._steered is not None and self._steered.robot is not None:
            self._steered.robot.resume()

    def _on_status(self, message: Status) -> None:
        now = self.runtime.now()
        for node in message.nodes:
            if self.runtime.failures is not None and node.kind == "follower":
                self.runtime.failures.hear(node, now)
            if self._steered is not None and node.name in self.fleet.followers:
                self._steered.stragglers.hear(node, now)
            if (node.kind, node.name) == ("recorder", LEADER):
                self._recorder_awaited = False
            elif node.kind == "bridge":
                self._faulty[node.name] = bool(node.fault)
            elif node.kind == "follower" and node.name in self.fleet.followers:
                if node.name not in self._ready:
                    self._last_join = now
                held = node.phase in (Phase.NOT_STARTED, Phase.STOPPED, Phase.ESTOP)
                faulty = self._faulty.get(node.name, False) and not held
                self._ready[node.name] = node.phase in (Phase.READY, Phase.REFUSED) or faulty, now
                self._already_counting |= node.step >= 0
                # Those that heard the earlier leader directly know best, if any of them is left.
                last_resort = self._steps.known or now - self._last_join > _JOIN_TIME
                if node.name in self._neighbours or last_resort:
                    self._resume(node)

    def _resume(self, node: NodeStatus) -> None:
        """Take over the step and the state that a follower knows of an earlier leader process."""
        known = node.reference
        behind = not self._steps.known or known.step > self._broadcaster.step + patience(self.fleet)
        usable = len(known.v) == len(self._broadcaster.x) and math.isfinite(
            sum(known.v) + known.clock
        )
        if node.step >= 0 and behind and usable:
            if not self._steps.known:  # otherwise robots follow the present course already
                self._broadcaster.restore(known.step, np.array(known.v))
            # Followers that are further on would ignore a lower step.
            self._broadcaster.step = known.step
            self._set_clock(known.clock)

    def _set_clock(self, reading: float) -> None:
        ticking = self._steps.known
        self._steps.set(reading, self.runtime.now())
        if not ticking:
            self._tick()

    def _tick(self) -> None:
        reading = self._steps.read(self.runtime.now())
        if reading < -0.5:
            self._broadcaster.count_in(reading)
        while self._broadcaster.step < min(reading + 0.5, self._broadcaster.end):
            self._broadcaster.advance(reading)
        if self._broadcaster.step < self._broadcaster.end:
            following = min(self._broadcaster.step, math.floor(reading + 1.5))
            self.runtime.scheduler.call_at(self._steps.time_of(following), self._tick)
        else:
            self.report(Phase.DONE)
