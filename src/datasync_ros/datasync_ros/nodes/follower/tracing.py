"""A follower's Trace message, filled in place."""

from __future__ import annotations

from array import array

from datasync_core.protocol.loop import Signal
from datasync_core.protocol.observer import LeaderObserver
from datasync_interfaces.msg import State, Trace

NOTHING = array("d")


class Tracing:
    """A message's setters copy and check their values, which costs more than the control law.
    So this keeps the message's own arrays, and writes into them.
    """

    def __init__(self) -> None:
        self.message = trace = Trace()
        self._x, self._w, self._applied = trace.x, trace.w, trace.applied
        self._u, self._y, self._memory = trace.u, trace.y, trace.memory
        self._v, self._heard_v = trace.v, trace.heard_v
        self._heard_step, self._heard_origin = trace.heard_step, trace.heard_origin
        self._flags = (0, 0, False, False)

    def measured(self, x: Signal, w: Signal, applied: Signal, y: list[float]) -> None:
        self._x[:], self._w[:], self._applied[:], self._y[:] = x, w, applied, array("d", y)

    def commanded(self, u: Signal, memory: Signal, flags: tuple[int, int, bool, bool]) -> None:
        """`flags` are gains_id, since_command, unanswered and late, which seldom change."""
        self._u[:], self._memory[:] = u, memory
        if flags != self._flags:
            trace, self._flags = self.message, flags
            trace.gains_id, trace.since_command, trace.unanswered, trace.late = flags

    def idle(self, state: State | None, y: list[float]) -> None:
        x, w, applied = (state.x, state.w, state.applied) if state else (NOTHING,) * 3
        self.measured(x, w, applied, y)
        self.commanded(NOTHING, NOTHING, (0, 0, False, False))

    def estimated(self, observer: LeaderObserver, r: int) -> None:
        self.message.step, self.message.origin = observer.step, observer.origin
        self._v[:], self._heard_v[:] = observer.values[:r], observer.values[r:]
        self._heard_step[:], self._heard_origin[:] = observer.heard_step, observer.heard_origin
