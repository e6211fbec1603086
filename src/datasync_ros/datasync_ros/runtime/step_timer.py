"""The step clock of a plant, which locks on to the fleet's steps through the commands."""

from __future__ import annotations

import math
from collections.abc import Callable

from datasync_core.protocol.clock import StepClock
from datasync_interfaces.msg import Command
from datasync_ros.runtime.node import Runtime

_CATCH_UP = 10  # steps; a simulated plant that is further behind gives them up


class StepTimer:
    """Calls `tick` once a period. After a stall, a simulated plant makes up for the lost steps
    at twice the pace; a real one has gone on without us, so its step number jumps.
    """

    def __init__(self, runtime: Runtime, tick: Callable[[], None], *, simulated: bool) -> None:
        self._runtime = runtime
        self._tick = tick
        self._simulated = simulated
        self._period = runtime.fleet.period
        self._clock = StepClock(self._period)
        self.step = -1
        runtime.scheduler.call_at(0.0, self._on_due)

    def follow(self, command: Command) -> None:
        if command.next_step_in and abs(command.next_step_in) < _CATCH_UP * self._period:
            reading = command.step + 1 - command.next_step_in / self._period
            self._clock.observe(reading, self._runtime.now())

    def _on_due(self) -> None:
        now = self._runtime.now()
        self.step += 1
        if self._clock.known and not self._simulated:
            self.step = max(self.step, math.floor(self._clock.read(now)))
        elif not 0 <= self._clock.read(now) - self.step + 1 < _CATCH_UP:
            self._clock.set(self.step, now)
        self._tick()
        due = max(self._clock.time_of(self.step + 1), self._runtime.now() + self._period / 2)
        self._runtime.scheduler.call_at(due, self._on_due)
