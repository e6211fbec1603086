"""Recomputes what each robot's filter made of its commands."""

from __future__ import annotations

import math
from typing import Any

from datasync_core.avoidance.config import avoidance_config
from datasync_core.model.fleet import Fleet
from datasync_core.navigation.filter import CollisionFilter
from datasync_core.navigation.journal import Call, calls_in, perform, restore

_TOLERANCE = 1e-9  # another computer's sine may differ in its last bit
_RESULTS = {Call.ANNOUNCE: "beacon", Call.STEER: "input", Call.ADMIT: "consent"}


class FilterReplay:
    """Carries the filter along by itself. The bag's state serves to begin, and after a gap."""

    def __init__(self, fleet: Fleet, name: str) -> None:
        self._fleet, self._name = fleet, name
        self._apart: CollisionFilter | None = None
        self._sequence = -1
        self.commands = 0

    def step(self, trace: Any) -> str:
        """What differs at this step; empty if nothing does."""
        if trace.sequence != self._sequence + 1:
            self._apart = None
        self._sequence = trace.sequence
        if self._apart is None:
            if trace.state:
                self._apart = restore(avoidance_config(self._fleet, self._name), trace.state)
            return ""
        for call, arguments, recorded in calls_in(trace.calls.tolist()):
            computed = perform(self._apart, call, arguments)
            self.commands += call == Call.STEER
            same = len(computed) == len(recorded) and all(
                math.isclose(a, b, rel_tol=0.0, abs_tol=_TOLERANCE)
                for a, b in zip(computed, recorded, strict=True)
            )
            if not same:
                what = _RESULTS.get(call, "result")
                return f"the {what} for keeping apart was {recorded}, but recomputes to {computed}"
        return ""
