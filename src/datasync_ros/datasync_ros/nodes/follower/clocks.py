"""When a follower takes its steps, in lockstep and in real time."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.leaders.stragglers import LagReporter
from datasync_core.model.fleet import LEADER
from datasync_core.model.status import Phase
from datasync_core.protocol.clock import StepClock, StepMatcher
from datasync_core.protocol.links import LOST
from datasync_core.protocol.observer import NEVER, patience
from datasync_core.simulation.plant import FOLLOWING
from datasync_interfaces.msg import Estimate, State
from datasync_ros.nodes.follower.control import Control
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode, Runtime


class LockstepFollower(FleetNode):
    """Takes each step when, and only when, all of the step's messages are there."""

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "follower")
        self._control = Control(self, self._on_state, self._on_estimate)
        self._observer, self._links = self._control.follower.observer, self._control.follower.links
        self._state: State | None = None
        self._answered = False  # the present step's state
        self._stuck = (-1, 0.0)  # at which step, and since when
        self._control.send_estimate(0.0)

    def _on_state(self, state: State) -> None:
        if state.episode == FOLLOWING and state.step >= self._observer.step + self._answered:
            self._state = state
            self._proceed()

    def _on_estimate(self, link: int, estimate: Estimate) -> None:
        step, origin, v = estimate.step, estimate.origin, estimate.v
        if not self._links.well_formed(step, origin, v):
            self.status.dropped += 1
            return
        self._links.receive(link, step, origin, v)
        self._proceed()

    def on_mode(self, *, restarted: bool) -> None:
        self._control.on_mode(restarted=restarted)
        self._proceed()

    def close(self) -> None:
        self._control.halt()

    def update_status(self, now: float) -> None:
        self._control.update_status()

    def _proceed(self) -> None:
        while (step := self._observer.step) < self._control.end:
            if not self._answered and not self._answer(step):
                return
            if min(self._links.newest) < step:
                return
            self._answered = False
            self._control.end_step()
            if step % qos.REPORT_EVERY == 0:
                self.runtime.announce(self)

    def _answer(self, step: int) -> bool:
        state = self._state
        if state is None or not self.status.verdict or self.runtime.permission.hold:
            return False
        self._state = None
        if state.step != step:
            self._control.misfit = f"the plant is at step {state.step}, but step {step} is due"
            return False
        if not self._control.fits(state):
            self._control.drop(state)
            return False
        if not self._control.drive(state):
            # The plant waits for an answer, and the neighbours for this follower.
            self._control.send_stop(step)
        self._answered = True
        return True

    def poll(self, now: float) -> None:
        step, phase = self._observer.step, self._control.idle_phase()
        problem = "" if phase else self._control.follower.why_no_leader()
        phase = phase or (Phase.NO_LEADER if problem else Phase.FOLLOWING)
        stepping = (Phase.FOLLOWING, Phase.NO_LEADER, Phase.REFUSED, Phase.FAULT)
        if step != self._stuck[0] or phase not in stepping:
            self._stuck = step, now
        elif now - self._stuck[1] > DISCOVERY_TIME:
            links = zip(self.status.links, self._links.newest, strict=True)
            late = [name for name, newest in links if newest < step]
            problem = (
                f"waiting for {', '.join(late)}" if self._answered else self._control.why_silent()
            )
        self.report(phase, problem)


class RealtimeFollower(FleetNode):
    """Waits for nobody. Its plant's states trigger its steps, and the leader numbers them."""

    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "follower")
        self._control = Control(self, self._on_state, self._on_estimate)
        self._follower = self._control.follower
        self._observer, self._links = self._follower.observer, self._follower.links
        self._now = runtime.now
        self._steps = StepClock(self.fleet.period)
        self._matcher = StepMatcher()
        self._patience = patience(self.fleet)
        self._plant_step = NEVER
        self._state_at: float | None = None
        self._first_poll: float | None = None
        self._silent = ""
        steering = self.fleet.steering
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
        steered = self.fleet.steering is not None
        as_simulated = self.runtime.simulated and estimate.clock < 0 and not steered
        if not as_simulated:
            self._follower.jump(estimate.step, estimate.origin, estimate.v, held_at=estimate.step)
        self._matcher.forget()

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
        if self.runtime.permission.hold:
            self._control.watch(state)
        else:
            self._control.drive(state, self._steps.time_of(step + 1) - now, reading - step >= 1)
        self._control.end_step(reading)

    def _reach(self, step: int, reading: float) -> bool:
        """Take the steps before `step` without a state. False if `step` is already past."""
        observer = self._observer
        if step < 0:
            self._control.send_estimate(reading)  # the count-in
        if step > observer.step + self._patience:
            self._follower.jump(step, observer.origin, observer.v, held_at=observer.step)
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
        if stale and self._steps.known:
            self._control.halt()
            self._matcher.forget()
            reading = self._steps.read(now)
            self._reach(math.floor(reading), reading)  # the neighbours still need the estimate
        if not stale:
            self._silent = self._control.misfit = ""
        elif not self._silent and now - self._first_poll > DISCOVERY_TIME:
            self._silent = self._control.why_silent()
        if self._lag is not None and self._lag.is_news(self._follower.error, now):
            self.runtime.announce(self)
        self._report(stale)

    def _report(self, stale: bool) -> None:
        if phase := self._control.idle_phase():
            self.report(phase, "" if phase == Phase.DONE else self._silent)
        elif stale:
            self.report(Phase.NO_STATE, self._silent)
        elif cause := self._follower.why_no_leader():
            self.report(Phase.NO_LEADER, cause)
        else:
            self.report(Phase.FOLLOWING if self._control.steps_taken else Phase.READY)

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
                if (
                    self.fleet.steering is None
                ):  # any other leader goes on from where it was last heard
                    v = np.linalg.matrix_power(self.fleet.leader.S, observer.step - heard_at) @ v
        reference.step, reference.origin = observer.step, observer.origin
        reference.clock, reference.v = self._steps.read(now), v.tolist()
