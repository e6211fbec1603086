"""The leader node on each clock: in lockstep with its followers, or in real time."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.model.fleet import LEADER
from datasync_core.protocol.clock import StepClock
from datasync_core.protocol.consensus import patience
from datasync_core.safety.mode import ESTOP, NOT_STARTED, STOPPED
from datasync_interfaces.msg import NodeStatus, Status
from datasync_ros.nodes.leader.broadcaster import Reference
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime

_COUNT_IN = 0.5  # seconds between the first message and step 0, for it to cross the graph
_JOIN_TIME = 5.0  # seconds that followers on other computers get to show up


class LockstepLeader(FleetNode):
    """Runs as far ahead of the slowest follower or recorder as the topics' history reaches."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, LEADER, "leader")
        self._reference = Reference(self)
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
        limit = min(self._reference.end, min(self._reached.values()) + 1 + qos.WINDOW)
        while self._reference.step < limit:
            self._reference.advance()


class RealtimeLeader(FleetNode):
    """Sets off when the followers are ready, or takes over from an earlier leader."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, LEADER, "leader")
        self._reference = Reference(self)
        self._steering = self._reference.steering
        self._first_poll: float | None = None
        self.create_subscription(Status, f"/{self.fleet.name}/status", self._on_status, qos.STATUS)
        self._steps = StepClock(self.fleet.period, slow=0.0)
        self._ready: dict[str, tuple[bool, float]] = {}  # and when that was heard
        self._faulty: dict[str, bool] = {}  # robots whose experiment may wait for the operator
        self._last_join = -math.inf
        self._hearers = {edge.target for edge in self.fleet.edges if edge.source == LEADER}
        self._under_way = False  # some follower already counts steps
        # Estimates are not repeated, so a recorder that is still starting would lack the first.
        self._recorder_due = bool(runtime.settings.out)

    def poll(self, now: float) -> None:
        self._first_poll = self._first_poll or now
        if self._steering is not None:
            self._steering.poll(now)
        if self._steps.known:
            return
        absence = "" if self._steering is None else self._steering.absence(now)
        problem = absence if now - self._first_poll > DISCOVERY_TIME else ""
        present = {
            name: ready for name, (ready, at) in self._ready.items() if now - at < _JOIN_TIME
        }
        everyone = len(present) == len(self.fleet.followers)
        patient = not self.runtime.settings.only or now - self._last_join < _JOIN_TIME
        if (
            self._under_way
            or (not everyone and patient)
            or not present
            or not all(present.values())
        ):
            self.report("waiting for followers", problem)
        elif absence:
            self.report("waiting for the leading robot", problem)
        elif self._recorder_due and patient:
            self.report("waiting for the recorder")
        else:
            self._set_clock(-2 - _COUNT_IN / self.fleet.period)

    def on_mode(self, *, restarted: bool) -> None:
        if restarted and self._steering is not None:
            self._steering.restart()

    def _on_status(self, message: Status) -> None:
        now = self.runtime.now()
        for node in message.nodes:
            if self.runtime.failures is not None and node.kind == "follower":
                self.runtime.failures.hear(node, now)
            if self._steering is not None and node.name in self.fleet.followers:
                self._steering.stragglers.hear(node, now)
            if (node.kind, node.name) == ("recorder", LEADER):
                self._recorder_due = False
            elif node.kind == "bridge":
                self._faulty[node.name] = bool(node.fault)
            elif node.kind == "follower" and node.name in self.fleet.followers:
                if node.name not in self._ready:
                    self._last_join = now
                ready = node.phase in ("ready", "refused") or self._faulty.get(node.name, False)
                self._ready[node.name] = (
                    ready and node.phase not in (NOT_STARTED, STOPPED, ESTOP),
                    now,
                )
                self._under_way |= node.step >= 0
                # Those that heard the earlier leader directly know best, if any of them is left.
                last_resort = self._steps.known or now - self._last_join > _JOIN_TIME
                if node.name in self._hearers or last_resort:
                    self._resume(node)

    def _resume(self, node: NodeStatus) -> None:
        known = node.reference
        behind = not self._steps.known or known.step > self._reference.step + patience(self.fleet)
        usable = len(known.v) == len(self._reference.x) and math.isfinite(
            sum(known.v) + known.clock
        )
        if node.step >= 0 and behind and usable:
            if not self._steps.known:  # otherwise robots follow the present course already
                self._reference.restore(known.step, np.array(known.v))
            # Followers that are further on would ignore a lower step.
            self._reference.step = known.step
            self._set_clock(known.clock)

    def _set_clock(self, reading: float) -> None:
        ticking = self._steps.known
        self._steps.set(reading, self.runtime.now())
        if not ticking:
            self._tick()

    def _tick(self) -> None:
        reading = self._steps.read(self.runtime.now())
        if reading < -0.5:
            self._reference.count_in(reading)
        while self._reference.step < min(reading + 0.5, self._reference.end):
            self._reference.advance(reading)
        if self._reference.step < self._reference.end:
            following = min(self._reference.step, math.floor(reading + 1.5))
            self.runtime.scheduler.call_at(self._steps.time_of(following), self._tick)
        else:
            self.report("done")
