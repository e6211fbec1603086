"""A follower that takes each step when, and only when, all of the step's messages are there."""

from __future__ import annotations

from datasync_core.model.status import Phase
from datasync_core.simulation.plant import FOLLOWING
from datasync_interfaces.msg import Estimate, State
from datasync_ros.nodes.follower.control import Control
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime


class LockstepFollower(FleetNode):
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
