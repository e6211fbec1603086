"""The follower's step. The nodes, `simulate` and `replay` all run this one.

At each step the caller passes the neighbours' messages to `links`, calls `command` or `watch`, and
then `advance`. When and how states and messages arrive is the caller's business.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Layout, place_stage
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Controller
from datasync_core.model.status import Fault, FaultCode
from datasync_core.protocol.control_law import ControlLaw, Signal
from datasync_core.protocol.links import Links
from datasync_core.protocol.observer import NEVER, LeaderObserver, no_news
from datasync_core.safety.divergence import DivergenceGuard


class FollowerStep:
    """One follower's observer, control law and faults."""

    def __init__(self, fleet: Fleet, name: str, F: Array) -> None:
        self._fleet, self._follower = fleet, fleet.followers[name]
        self._place_stage = place_stage(fleet, name)
        self._layout = None if fleet.steering is None else Layout(fleet)
        self.observer = LeaderObserver(fleet, F, name)
        self.links = Links(fleet, self.observer)
        self.law: ControlLaw | None = None
        self._guard: DivergenceGuard | None = None
        self._commanded_at = NEVER
        self._size = len(self.observer.v)
        self._reference = array("d")  # the leader's state, shifted to this follower's place
        self.fault: Fault | None = None  # stays until the caller clears it, after a start

        # What the present step has given.
        self.u = array("d")
        self.y: list[float] = []
        self.error = math.nan  # the largest entry of |y - place|
        self.since_command = 0  # steps since the command before; 0 if the law began afresh

    def set_gains(self, controller: Controller | None) -> None:
        leader = self._fleet.leader
        self.law = None if controller is None else ControlLaw(self._follower, controller, leader)
        self.halt()

    def why_no_leader(self) -> str:
        """Return why there is no leader to follow just now; empty if there is one."""
        if self.observer.has_lost_leader:
            return no_news(self._fleet)
        return "" if self._layout is None else self._layout.halt(self.observer.v).cause

    def command(self, x: Signal, w: Signal, applied: Signal, held: bool = False) -> bool:
        """Work out `u` for a state. Return False if the plant must get zero instead.

        `applied` is the input that really acted since the step before. `held` says that a robot was
        kept from following meanwhile, so that a growing error is no fault of the loop.
        """
        if self.law is not None and self.fault is None and not self.why_no_leader():
            step = self.observer.step
            since = 0 if self._commanded_at == NEVER else step - self._commanded_at
            self.control(x, w, applied, since)
            self._commanded_at = step
            if self._guard is None or not since:
                self._guard = DivergenceGuard(self._fleet, self._follower, x, self._reference)
            if math.isfinite(sum(self.u)):
                halted = self._follower.robot is not None and not any(applied)
                self.fault = self._guard.check(self.error, self._reference, held, halted)
            else:
                self.fault = Fault(
                    FaultCode.DIVERGENCE, "the loop diverges: the command is not finite"
                )
            if self.fault is None:
                return True
        self.halt()
        self.watch(x)
        return False

    def control(self, x: Signal, w: Signal, applied: Signal, since: int) -> None:
        """Run the control law alone, as replay does where the bag says that it ran."""
        law = self.law
        assert law is not None
        self._reference = reference = self._place_stage(self.observer.values[: self._size])
        self.u = u = array("d", law.command(x, w, reference, applied, since))
        self.y, self.error = law.output(u)
        self.since_command = since

    def watch(self, x: Sequence[float] | None) -> None:
        """Work out the output and the error of a step without a command, and maybe without x."""
        self.y, self.error = [], math.nan
        if x is not None:
            self._reference = self._place_stage(self.observer.values[: self._size])
            with np.errstate(all="ignore"):
                y = self._follower.C @ x
                self.y, self.error = y.tolist(), float(np.abs(y - self.place()).max())

    def place(self) -> Array:
        """Return the output that the follower should have had at its last state."""
        place: Array = self._fleet.leader.R @ np.frombuffer(self._reference) + self._follower.offset
        return place

    def halt(self) -> None:
        """Note that the plant gets zero. The next command begins the control law afresh."""
        self._commanded_at = NEVER

    def advance(self) -> None:
        """Go on to the next step, with what the neighbours have said so far."""
        self.observer.advance()
        self.links.deliver()

    def jump(self, step: int, origin: int, v: Array | Sequence[float], *, held_at: int) -> None:
        """Go on at `step`, from an estimate that held at the same or an earlier step."""
        self.observer.jump(step, origin, v, held_at=held_at)
        self.links.discard()
        self.halt()
