"""Notices a control loop that diverges, or whose error passes `safety.max_error`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.status import Fault, FaultCode

# A loop diverges if the peak of its error rises in several windows in a row, and by much in all.
WINDOW_STEPS = 20  # over which the peak is taken, to see through oscillation
_RISING_WINDOWS = 3
MIN_GROWTH = 10.0  # times the first of those peaks
_MIN_ROBOT_GROWTH_M = 0.5  # a speed limit lets a robot's error grow linearly at most
# It also diverges, at once, if its error is this many times the size of its task. No transient of a
# stable loop is.
RUNAWAY = 1e6


def task_size(fleet: Fleet, follower: Follower, x: Sequence[float] | Array) -> float:
    """Return the size of output that is to be expected of a follower that begins at x."""
    start = np.abs(follower.C).max() * np.abs(x).max()
    leader = np.abs(fleet.leader.R).max() * np.abs(fleet.leader.x0).max()
    return float(max(start, leader, *np.abs(follower.offset), fleet.tolerance))


class DivergenceGuard:
    """Judges the error against the follower's own estimate v, from its first command on."""

    def __init__(
        self, fleet: Fleet, follower: Follower, x: Sequence[float], v: Sequence[float]
    ) -> None:
        self._R = fleet.leader.R
        self._S_window = np.linalg.matrix_power(fleet.leader.S, WINDOW_STEPS)
        self._is_robot = follower.robot is not None
        self._max_error = fleet.safety.max_error
        self._size = task_size(fleet, follower, x)
        self._v = np.array(v)  # at the start of the window
        self._steps = 0  # into the window
        self._error = math.inf  # at the step before
        self._excused = 0.0  # error that a robot gained while held back, and has not yet made up
        self._peak = 0.0
        self._peaks: list[float] = []  # of the last windows, for as long as they have risen

    def check(
        self, error: float, v: Sequence[float], held: bool = False, halted: bool = False
    ) -> Fault | None:
        """Take a step's error, and return why the loop must stop, if it must.

        A rise while a robot is `held` back is excused. One while it is `halted` is no divergence,
        but counts for `safety.max_error`.
        """
        if (held or halted) and (rise := error - self._error) > 0:
            self._peaks = [peak + rise for peak in self._peaks]
            self._excused += rise * held
        self._error = error
        if self._max_error is not None:
            self._excused = min(self._excused, error)
            if error - self._excused > self._max_error:
                return Fault(FaultCode.MAX_ERROR, f"the error {error:.3g} passed safety.max_error")
        if not error <= self._peak:  # written so that NaN counts as large
            self._peak = error
            if not error <= RUNAWAY * self._size and not error <= RUNAWAY * self._size_now(v):
                return _diverges(f"the error reached {error:.3g}")
        self._steps += 1
        return self._end_window(np.array(v)) if self._steps > WINDOW_STEPS else None

    def _size_now(self, v: Sequence[float] | Array) -> float:
        """Return the size of the task, which a ramp or a new state of the leader can raise."""
        self._size = max(self._size, *map(abs, self._R.dot(v).tolist()))
        return self._size

    def _end_window(self, v: Array) -> Fault | None:
        peak, self._peak, self._steps = self._peak, 0.0, 1
        before, self._v = self._v, v
        # An error that rises because the estimate was corrected is not the loop's doing.
        rise = peak - self._peaks[-1] if self._peaks else 0.0
        if rise <= 0 or rise <= np.abs(self._R @ (v - self._S_window @ before)).max():
            self._peaks.clear()
        self._peaks.append(peak)
        first = self._peaks[0]
        if self._is_robot:
            grown = peak > first + _MIN_ROBOT_GROWTH_M
        else:
            grown = peak > max(MIN_GROWTH * first, self._size_now(v))
        if grown and len(self._peaks) > _RISING_WINDOWS:
            return _diverges(f"the error grew from {first:.3g} to {peak:.3g}")
        return None


def _diverges(evidence: str) -> Fault:
    return Fault(FaultCode.DIVERGENCE, f"the loop diverges: {evidence}")
