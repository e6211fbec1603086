"""A follower that waits for nobody. Its plant's states trigger steps; the leader numbers them."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.leaders.stragglers import LagReporter
from datasync_core.model.broadcast import Halt, Layout
from datasync_core.model.fleet import LEADER
from datasync_core.protocol.clock import StepClock, StepMatcher
from datasync_core.protocol.consensus import NEVER, patience
from datasync_core.protocol.injected_faults import LOST
from datasync_interfaces.msg import Estimate, State
from datasync_ros.nodes.follower.control import Control
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime


class RealtimeFollower(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "follower")
        self._control = Control(self, self._on_state, self._on_estimate)
        self._observer, self._links = self._control.observer, self._control.links
        self._now = runtime.now
        self._steps = StepClock(self.fleet.period)
        self._matcher = StepMatcher()
        self._patience = patience(self.fleet)
        self._plant_step = NEVER
        self._state_at: float | None = None
        self._first_poll: float | None = None
        self._news = (NEVER, 0.0)  # the newest origin, and when it was first seen
        self._lost = False
        self._silent = ""
        steering = self.fleet.steering
        self._layout = None if steering is None else Layout(self.fleet)
        self._lag = LagReporter(self.fleet) if steering is not None and steering.waits else None

    def _on_estimate(self, link: int, estimate: Estimate) -> None:
        step, origin, v, clock = estimate.step, estimate.origin, estimate.v, estimate.clock
        if not (self._links.well_formed(step, origin, v) and -math.inf < clock < step + 1e6):
            self.status.dropped += 1
            return
        known = self._steps.known
        if not known or step > self._observer.step + self._patience:
            self._join(estimate)
        delay = self._links.receive(link, step, origin, v)
        if clock < 0 or not known:  # injected faults go by step, and would all hit step 0 alike
            delay = 0
        if delay != LOST:
            self._steps.observe(min(clock, step + 1) - delay, self._now())
        if not known and clock < 0:
            self._control.send_estimate(clock)

    def _join(self, estimate: Estimate) -> None:
        """Begin at a neighbour's value: v = 0 would pull the fleet, and a robot, to the origin."""
        as_simulated = self.runtime.simulated and estimate.clock < 0 and self._layout is None
        if not as_simulated:
            self._observer.jump(estimate.step, estimate.origin, estimate.v, held_at=estimate.step)
        self._links.discard()
        self._matcher.forget()
        self._control.forget_command()
        # A neighbour that has long been coasting is no news of the leader.
        age = (estimate.step - estimate.origin) * self.fleet.period
        self._news = self._observer.origin, self._now() - age
        self._lost = age > self.fleet.network.coast

    def _on_state(self, state: State) -> None:
        if not (
            self._control.fits(state)
            and math.isfinite(sum(state.x) + sum(state.w) + sum(state.applied))
        ):
            self._control.drop(state)
            return
        if self._plant_step - 10 < state.step <= self._plant_step:
            return  # a duplicate or overtaken; further back, the plant has restarted
        self._plant_step = state.step
        self._state_at = now = self._now()
        if not self._steps.known:
            return
        reading = self._steps.read(now)
        step = self._matcher.match(state.step, reading)
        if step != self._observer.step and not self._reach(step, reading):
            return
        if step >= self._control.end:
            return
        loop, driven = self._control.loop, False
        held = self._lost or self.status.fault or self.runtime.permission.hold
        if self._leader_halt():
            self._control.halt()
        elif loop is not None and not held:
            next_step_in = self._steps.time_of(step + 1) - now
            driven = self._control.drive(loop, state, next_step_in, late=reading - step >= 1)
        if not driven:
            self._control.watch(state)
        self._control.end_step(reading)

    def _leader_halt(self) -> Halt:
        return Halt.NONE if self._layout is None else self._layout.halt(self._observer.v)

    def _reach(self, step: int, reading: float) -> bool:
        """Take the steps before `step` without a state. False if `step` is already past."""
        observer = self._observer
        if step < 0:
            self._control.send_estimate(reading)  # the count-in
        if step > observer.step + self._patience:
            observer.jump(step, observer.origin, observer.v, held_at=observer.step)
            self._links.discard()
            self._control.forget_command()
        while observer.step < min(step, self._control.end):
            self._control.watch(None)
            self._control.end_step(reading)
        return step == observer.step

    def on_mode(self, *, restarted: bool) -> None:
        self._control.on_mode(restarted=restarted)

    def close(self) -> None:
        self._control.halt()

    def poll(self, now: float) -> None:
        self._first_poll = self._first_poll or now
        stale = self._state_at is None or now - self._state_at > self.fleet.safety.timeout
        if self._steps.known:
            if self._observer.origin > self._news[0]:
                self._news = self._observer.origin, now
            self._lost = now - self._news[1] > self.fleet.network.coast
            if stale or self._lost:
                self._control.halt()
            if stale:  # the neighbours still need the estimate
                reading = self._steps.read(now)
                self._matcher.forget()
                self._reach(math.floor(reading), reading)
        if not stale:
            self._silent = self._control.misfit = ""
        elif not self._silent and now - self._first_poll > DISCOVERY_TIME:
            self._silent = self._control.why_silent()
        if self._lag is not None and self._lag.is_news(self._control.error, now):
            self.runtime.announce(self)
        self._report(stale)

    def _report(self, stale: bool) -> None:
        if phase := self._control.idle_phase():
            self.report(phase, "" if phase == "done" else self._silent)
        elif stale:
            self.report("no state", self._silent)
        elif self._lost:
            self.report("no leader", f"no news of the leader for {self.fleet.network.coast:g} s")
        elif halt := self._leader_halt():
            self.report("no leader", halt.cause)
        else:
            self.report("following" if self._control.steps_taken else "ready")

    def update_status(self, now: float) -> None:
        self._control.update_status()
        if self._silent:
            self._silent = self._control.why_silent()
        if not self._steps.known:
            return
        observer, reference = self._observer, self.status.reference
        v = observer.v
        if LEADER in self.status.links:  # what the leader itself said beats the estimate
            link = self.status.links.index(LEADER)
            if (heard_at := observer.heard_step[link]) != NEVER:
                v = observer.heard(link)
                if self._layout is None:  # any other leader goes on from where it was last heard
                    v = np.linalg.matrix_power(self.fleet.leader.S, observer.step - heard_at) @ v
        reference.step, reference.origin = observer.step, observer.origin
        reference.clock, reference.v = self._steps.read(now), v.tolist()
