"""What both kinds of experiment share: their samples as they come in, and how they start a fit."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TypeVar

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.samples import Episode


class Recording:
    """Episodes only grow or are appended, and a finished one is never built twice."""

    def __init__(self) -> None:
        self.count = 0  # transitions in all episodes
        self.states: list[Array] = []  # of the open episode, like the next two
        self.inputs: list[Array] = []
        self.disturbances: list[Array] = []
        self._finished: list[Episode] = []

    def add(self, x: Array, w: Array, applied: Array | None, *, continues: bool) -> bool:
        """Record a state, and say whether it completed a transition.

        Whatever is not finite, or an input that is unknown, breaks the episode.
        """
        x, w = np.array(x, dtype=float), np.array(w, dtype=float)
        u = np.array(() if applied is None else applied, dtype=float)
        if not (np.isfinite(x).all() and np.isfinite(w).all()):
            self._finish()
            return False
        joined = bool(continues and self.states and u.size and np.isfinite(u).all())
        if joined:
            self.inputs.append(u)
            self.count += 1
        else:
            self._finish()
        self.states.append(x)
        self.disturbances.append(w)
        return joined

    def episodes(self) -> tuple[Episode, ...]:
        return (*self._finished, *self._open())

    def _open(self) -> list[Episode]:
        if not self.inputs:
            return []
        w = np.array(self.disturbances)[:-1]
        return [Episode(np.array(self.states), np.array(self.inputs), w)]

    def _finish(self) -> None:
        self._finished += self._open()
        self.states, self.inputs, self.disturbances = [], [], []


_Result = TypeVar("_Result")


def submit(executor: Executor | None, work: Callable[[], _Result]) -> Future[_Result]:
    """Start the work. Without an executor it is done at once, so that a simulation repeats."""
    if executor is not None:
        return executor.submit(work)
    done: Future[_Result] = Future()
    done.set_result(work())
    return done
