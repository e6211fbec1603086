"""The answer to a step in the reference, as a model predicts it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array

BAND = 0.02  # an output has settled once it stays within this share of the step
_POINTS = 128  # for each doubling of the time, so that any pace costs about the same
_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Step:
    """Each output's answer to a step in its own reference, as a share of that step."""

    times: Array  # in steps, rising
    y: Array  # a row for each time, a column for each output
    saturates: bool = False

    @property
    def overshoot(self) -> float:
        return max(0.0, float(self.y.max()) - 1) if np.isfinite(self.y).all() else math.inf

    @property
    def settling(self) -> float:
        """In steps; infinite if it has not settled by the end."""
        outside = np.flatnonzero(~(np.abs(self.y - 1) <= BAND).all(axis=1))
        settled = outside.max(initial=-1) + 1
        return float(self.times[settled]) if settled < len(self.times) else math.inf

    def describe(self, size: Array, period: float) -> dict[str, Any]:
        """As plain JSON, in seconds, with few enough points for a gains file."""
        settling = min(self.settling, float(self.times[-1]))
        times = np.unique(np.round(np.linspace(0, max(1.5 * settling, 5), _SHOWN)))
        return {
            "size": size.tolist(),
            "t": [float(f"{time * period:.6g}") for time in times],
            "y": [np.interp(times, self.times, y).round(4).tolist() for y in self.y.T],
            "overshoot": self.overshoot,
            "settling_time": settling * period,
        }


@dataclass(frozen=True, eq=False)
class Transient:
    """s+ = A s + B (u - K s) and the error e = C s + D (u - K s), with u = K s within limits."""

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array

    def step(self, start: Array, limits: Array | None = None, stride: int = 1) -> Step:
        """Column i of `start` has an error of -1 in output i. `limits` are 2 by m by p.

        While an input saturates, what it lacks is looked at every `stride` steps.
        """
        times, errors, now, state = [], [], 0, start
        for _ in range(12):
            ages, states = free_response(self.A, state)
            wanted = self.K @ states
            if limits is None or (wanted == np.clip(wanted, *limits)).all():
                times.append(now + ages)
                errors.append(self.C @ states)
                break
            last = ages[(wanted != np.clip(wanted, *limits)).any(axis=(1, 2))].max()
            count = min(int(1.3 * last + now / 2) // stride + 2, 1000)
            state, saturated = self._saturated(state, limits, stride, count)
            times.append(now + stride * np.arange(float(count)))
            errors.append(saturated)
            now += stride * count
            if not np.abs(saturated[-1].diagonal()).max() < 30:
                break  # the limits have made the loop unstable
        y = 1 + np.concatenate(errors).diagonal(axis1=1, axis2=2)
        return Step(np.concatenate(times), y, saturates=now > 0)

    def _saturated(
        self, state: Array, limits: Array, stride: int, count: int
    ) -> tuple[Array, Array]:
        n, m = self.B.shape
        held = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
        A, B = np.hsplit(np.linalg.matrix_power(held, stride)[:n], [n])
        (lower, upper), states, lacks = limits, [], []
        for _ in range(count):
            wanted = self.K.dot(state)
            lack = np.minimum(np.maximum(wanted, lower), upper) - wanted
            states.append(state)
            lacks.append(lack)
            state = A.dot(state) + B.dot(lack)
        return state, self.C @ np.array(states) + self.D @ np.array(lacks)


def free_response(A: Array, start: Array) -> tuple[Array, Array]:
    """Times, ever further apart, and A^time start, until a stable A has died away."""
    even, power, span = start[None], A, 1  # `even` covers the span at equal distances
    times, states = [np.zeros(1)], [even]
    while span < 2**30 and (span < 16 or np.abs(states[-1]).max() > 1e-5 * np.abs(start).max()):
        if len(even) > _POINTS:
            even = even[::2]
        later = power @ even
        times.append(span + np.arange(len(even)) * (span / len(even)))
        states.append(later)
        even, power, span = np.concatenate([even, later]), power @ power, 2 * span
    return np.concatenate(times), np.concatenate(states)
