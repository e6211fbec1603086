"""Calls at given times, for all nodes of a process.

These are not ROS timers: a step clock needs a new deadline at every step, and each reset of a
timer makes the events executor check its timers once more, until it does nothing else.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable

_EARLY = 5e-4  # seconds; calls this close to each other are made together


class Scheduler:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (when, next(self._order), callback))

    @property
    def next_at(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def run_due(self) -> None:
        """Make the calls that are due. What they schedule waits for the next time."""
        due, now = [], self._now() + _EARLY
        while self._queue and self._queue[0][0] <= now:
            due.append(heapq.heappop(self._queue)[2])
        for callback in due:
            callback()
