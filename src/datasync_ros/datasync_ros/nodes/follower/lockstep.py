"""A follower that takes each step when, and only when, all of the step's messages are there."""

from __future__ import annotations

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
        self._observer, self._links = self._control.observer, self._control.links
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
        state, loop = self._state, self._control.loop
        if state is None or not self.status.verdict or self.runtime.permission.hold:
            return False
        self._state = None
        if state.step != step:
            self._control.misfit = f"the plant is at step {state.step}, but step {step} is due"
            return False
        if not self._control.fits(state):
            self._control.drop(state)
            return False
        if loop is None or self.status.fault or not self._control.drive(loop, state):
            # The plant waits for an answer, and the neighbours for this follower.
            self._control.send_stop(step)
            self._control.watch(state)
        self._answered = True
        return True

    def poll(self, now: float) -> None:
        step, phase, problem = self._observer.step, self._control.idle_phase() or "following", ""
        if step != self._stuck[0] or phase not in ("following", "refused", "fault"):
            self._stuck = step, now
        elif now - self._stuck[1] > DISCOVERY_TIME:
            late = [
                e.source
                for e, at in zip(self._control.edges, self._links.newest, strict=True)
                if at < step
            ]
            problem = (
                f"waiting for {', '.join(late)}" if self._answered else self._control.why_silent()
            )
        self.report(phase, problem)
