"""One follower's control law over time."""

from __future__ import annotations

from collections.abc import Sequence
from operator import add, sub

from datasync_core.arrays import Array
from datasync_core.gains import Controller
from datasync_core.protocol.law import Law
from datasync_core.spec import Follower


class Loop:
    """The memory advances only when the next state tells which input really acted."""

    def __init__(self, follower: Follower, controller: Controller, R: Array) -> None:
        self.law = Law([(follower, controller)], R)
        self.m, self.q = controller.Kw.shape
        self._R, self._offset = R, follower.offset.tolist()

    def command(
        self, x: Sequence[float], w: Sequence[float], v: Array, applied: Sequence[float], since: int
    ) -> Array:
        """u, given `since` steps after the command before; 0 starts afresh."""
        law = self.law
        if since == 0:
            law.memory[:] = 0.0
        for _ in range(since):
            law.remember(applied)
        law.x[:] = x
        law.v[:] = v
        if self.q:
            law.w[:] = w
        return law.command()

    def output(self, u: Array) -> tuple[list[float], float]:
        """y under the last command, and the largest entry of |y - R v - offset|."""
        y = self.law.output(u).tolist()
        target = map(add, self._R.dot(self.law.v).tolist(), self._offset)
        return y, max(map(abs, map(sub, y, target)))
