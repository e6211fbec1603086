"""The predicted response to a step in the reference, and the filter that slows and smooths it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, regulator
from datasync_core.design.control.task import Task

BAND = 0.02  # an output has settled once it stays within this share of the step
# Samples for each doubling of the time, so that slow loops cost no more than quick ones.
_POINTS = 128
_SHOWN = 60  # points of the response that a gains file stores

# Through three lags the reference starts without a jump in its rate or its acceleration, which a
# stiff loop would answer with a spike of input.
_FILTER_STAGES = 3
_FILTER_SETTLING = 8.5  # settling time of that filter and the loop, in lags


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

        While an input saturates, its shortfall is updated every `stride` steps.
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
        (lower, upper), states, shortfalls = limits, [], []
        for _ in range(count):
            wanted = self.K.dot(state)
            shortfall = np.minimum(np.maximum(wanted, lower), upper) - wanted
            states.append(state)
            shortfalls.append(shortfall)
            state = A.dot(state) + B.dot(shortfall)
        return state, self.C @ np.array(states) + self.D @ np.array(shortfalls)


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


@dataclass(frozen=True, eq=False)
class ReferenceFilter:
    """r+ = A r, and K r is added to the input. Each stage of r starts at the error.

    r is an error that the loop leaves alone for now: it decays, and the feedback steers to the
    equilibrium that has this error. The filter is outside the loop, so it costs no margin.
    """

    A: Array
    K: Array


@dataclass(frozen=True, eq=False)
class ShapedStep:
    step: Step
    filter: ReferenceFilter | None = None

    @property
    def overshoot(self) -> float:
        """The overshoot as a share of the step; infinite if saturation keeps it from settling."""
        return self.step.overshoot if math.isfinite(self.step.settling) else math.inf


class Shaping:
    """Predicts the task's step under the input limits, with or without a reference filter.

    A step does not excite the observer or the internal model, so the state feedback alone decides
    it.
    """

    def __init__(self, data: Data, task: Task, equilibria: Array, target: Array) -> None:
        """Column i of `equilibria` holds output i at 1; `target` is the input after the step."""
        self._data, self._task, self._equilibria = data, task, equilibria
        self._limits = None
        # What the data do with each input, while nothing else changes.
        self._B = data.X_next @ np.linalg.pinv(np.vstack([data.U, data.X, data.W]))[:, : task.m]
        self._shapes: dict[tuple[bytes, float, int], ShapedStep] = {}
        self.reachable = True  # if not, the step is predicted without the limits
        if task.limits is not None:
            room = task.limits - target
            slack = (room * [[-1], [1]] / task.budget).min()
            self.reachable = bool(slack > -0.01)
            if slack > 0:
                self._limits = np.sort(room[:, :, None] / task.step, axis=0)

    def shape(
        self, G: Array, time_constant: float, lag: float = 0.0, stages: int = 1
    ) -> ShapedStep:
        """Return the step behind `stages` lags of `lag` steps each; `lag` 0 means no filter."""
        key = G.tobytes(), lag, stages
        if key not in self._shapes:
            self._shapes[key] = self._shape(G, time_constant, lag, stages)
        return self._shapes[key]

    def _shape(self, G: Array, time_constant: float, lag: float, stages: int) -> ShapedStep:
        data, D, p = self._data, self._task.D, len(self._task.C)
        K, start = data.U @ G, -data.X @ self._equilibria
        # A cautious feedback can be far stiffer than was asked. Within a long stride it would act
        # as if there were no limits, and seem to hold a plant that they lose.
        B, crossover = self._B, abs(float(np.trace(K @ self._B)))
        stride = max(1, int(min(time_constant / 30, 0.5 / (crossover + 1e-12))))
        if not lag:
            loop = Transient(data.X_next @ G, B, data.Y @ G, D, K)
            return ShapedStep(loop.step(start, self._limits, stride))
        decay, push = math.exp(-1 / lag), self._equilibria + G @ start
        size = stages * p
        chain = decay * np.eye(size) + (1 - decay) * np.eye(size, k=-p)
        push = np.pad(push, ((0, 0), (size - p, 0)))  # the loop follows the last stage
        both = np.hstack([G, push])
        A = np.vstack([data.X_next @ both, np.pad(chain, ((0, 0), (len(start), 0)))])
        loop = Transient(A, np.pad(B, ((0, size), (0, 0))), data.Y @ both, D, data.U @ both)
        step = loop.step(np.vstack([start, *[-np.eye(p)] * stages]), self._limits, stride)
        return ShapedStep(step, ReferenceFilter(chain, data.U @ push))

    def unsaturated(self, G: Array, time_constant: float, steps: float) -> ShapedStep | None:
        """Return the step with a filter slow enough not to saturate, from `steps` up; or None."""
        for stretch in 1.2 ** np.arange(12):
            shape = self.shape(G, time_constant, stretch * steps / _FILTER_SETTLING, _FILTER_STAGES)
            if not shape.step.saturates:
                return shape
        return None

    def smoothed(
        self, G: Array, time_constant: float, plain: ShapedStep, overshoot: float
    ) -> ShapedStep:
        """Return the step with the quickest filter that keeps to this overshoot, or the best."""
        best, lag = plain, max(0.5, time_constant / 3)
        for _ in range(16):
            if best.overshoot <= overshoot:
                break
            best = min(self.shape(G, time_constant, lag), best, key=lambda shape: shape.overshoot)
            lag *= 1.5
        return best

    def slowed(self, G: Array, time_constant: float, steps: float) -> ShapedStep:
        """Return the step with a filter under which it settles in nearly `steps`, and no later."""
        low, high = 0.0, steps / 3.5
        best = self.shape(G, time_constant)
        for lag in (steps / 4.1, *[0.0] * 7):
            lag = lag or (low + high) / 2
            shape = self.shape(G, time_constant, lag)
            if shape.step.settling > steps:
                high = lag
                continue
            low, best = lag, shape
            if shape.step.settling > 0.9 * steps:
                break
        return best


def unit_equilibria(data: Data, task: Task, gains: Array) -> Array | None:
    """A column g for each output that holds it at 1 and the others at 0, if the plant can.

    `gains` are the outputs' at the loop's time constant. An equilibrium that takes far more input
    than those suggest is what noise makes of a plant that blocks constants.
    """
    columns = [regulator(data, np.eye(1), y[:, None]) for y in np.eye(len(task.C))]
    if any(column is None for column in columns):
        return None
    equilibria = np.hstack([column for column in columns if column is not None])
    effort = np.linalg.norm(data.U @ equilibria / task.budget[:, None], axis=0)
    return equilibria if (effort * gains <= 50).all() else None
