"""Notices a loop that diverges."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Fleet, Follower

WINDOW = 20  # steps over which the error's peak is taken, to see through oscillation
RISING_WINDOWS = 3
GROWTH = 10.0
ROBOT_GROWTH = 0.5  # metres; a speed limit makes a robot's error grow linearly at most
RUNAWAY = 1e6  # times the size of the task, beyond any transient of a stable loop


class Setback:
    """The error that a robot has gained while it was held back, and has not yet made up."""

    def __init__(self) -> None:
        self._error = math.inf
        self._size = 0.0

    def rest_of(self, error: float, *, held: bool) -> float:
        """The part of this step's error that is the robot's own doing."""
        if held and error > self._error:
            self._size += error - self._error
        self._error, self._size = error, min(self._size, error)
        return error - self._size


class DivergenceGuard:
    """Judges the output error against the follower's own estimate, from engagement on."""

    def __init__(self, fleet: Fleet, follower: Follower, x: Array, v: Array) -> None:
        self._R = fleet.leader.R
        self._S_window = np.linalg.matrix_power(fleet.leader.S, WINDOW)
        self._robot = follower.robot is not None
        self._max_error = fleet.safety.max_error
        start = np.abs(follower.C).max() * np.abs(x).max()
        leader = np.abs(self._R).max() * np.abs(fleet.leader.x0).max()
        self._size = float(max(start, leader, *np.abs(follower.offset), fleet.tolerance))
        self._v = v.copy()
        self._setback = Setback()
        self._count = 0
        self._error = self._peak = 0.0
        self._peaks: list[float] = []  # of the last windows, for as long as they have risen

    def check(self, error: float, v: Array, *, held: bool = False, halted: bool = False) -> str:
        """Why the loop must stop, or nothing.

        A rise while a robot is `held` back is excused. One while it is `halted` is no divergence.
        """
        limit = self._max_error
        if limit is not None and self._setback.rest_of(error, held=held) > limit:
            return f"the error {error:.3g} passed safety.max_error"
        if (held or halted) and error > self._error:
            self._peaks = [peak + error - self._error for peak in self._peaks]
        self._error = error
        if not error <= self._peak:
            self._peak = error
            if not error <= RUNAWAY * self._size and not error <= RUNAWAY * self._grown(v):
                return f"the loop diverges: the error reached {error:.3g}"
        self._count += 1
        return self._end_window(v) if self._count > WINDOW else ""

    def _grown(self, v: Array) -> float:
        """The size of the task, which a ramp or a new leader state can raise."""
        self._size = max(self._size, float(np.abs(self._R @ v).max()))
        return self._size

    def _end_window(self, v: Array) -> str:
        peak, self._peak, self._count = self._peak, 0.0, 1
        # An error that rises because the estimate was corrected is not the loop's doing.
        correction = np.abs(self._R @ (v - self._S_window @ self._v)).max()
        self._v = v.copy()
        if self._peaks and peak - self._peaks[-1] <= correction:
            self._peaks.clear()
        self._peaks.append(peak)
        first = self._peaks[0]
        if self._robot:
            grown = peak > first + ROBOT_GROWTH
        else:
            grown = peak > max(GROWTH * first, self._grown(v))
        if grown and len(self._peaks) > RISING_WINDOWS:
            return f"the loop diverges: the error grew from {first:.3g} to {peak:.3g}"
        return ""
