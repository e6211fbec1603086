"""A model's controllers, for any tuning. `search.py` chooses among them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import tee
from typing import Generic, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.feedback import (
    Feedback,
    observer_gain,
    resting_state,
    slowest_time_constant,
)
from datasync_core.design.control.informativity import right_inverses, span
from datasync_core.design.control.margins import Margins, margins
from datasync_core.design.control.regulation import InternalModel, attach, feedforward, modes
from datasync_core.design.control.step_response import ReferenceFilter, Shaping, unit_equilibria
from datasync_core.design.control.task import Task
from datasync_core.design.identify.models import Model, Nominal, Sensor
from datasync_core.design.linalg import norm
from datasync_core.design.refusal import RefusalError
from datasync_core.model.gains import Controller, Memory

# The tunings to try: (factor on the time constant, weight on the model's uncertainty).
# Slower is mostly more robust, but a pole that may be unstable calls for a quicker loop.
FALLBACKS = (
    *((1, 0), (1.5, 0), (0.6, 0), (2.3, 0), (1, 1.5), (3.5, 0), (0.33, 0), (1, 6), (6, 0)),
    *((12, 0), (1, 30), (30, 0), (1, 1000), (100, 0)),
)
_OBSERVER_SPEED = 2.5  # the observer's bandwidth over the loop's crossover frequency
_MODES_LAG = 1.5  # the internal model's time constant over the loop's


@dataclass(frozen=True, eq=False)
class ControllerParts:
    G: Array
    observer: Array | None = None  # M
    internal: InternalModel | None = None
    filter: ReferenceFilter | None = None


T = TypeVar("T")


class CachedIterator(Generic[T]):
    """An iterator that can be walked many times, and computes each item once, when first needed."""

    def __init__(self, items: Iterator[T]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[T]:
        self._items, copy = tee(self._items)
        return copy


@dataclass(frozen=True)
class Tuning:
    time_constant: float  # of the loop, in steps
    caution: float = 0.0  # weight of the model's uncertainty in the cost
    damping: float = 1.0  # factor on the weight of the outputs' rates


class Synthesis:
    """Solves the regulator equations once, and completes any feedback to a controller."""

    def __init__(self, model: Model, task: Task, sensor: Sensor | None = None) -> None:
        self.model, self.task, self.sensor = model, task, sensor
        self.data = span(model, task, sensor)
        self.inverses = right_inverses(self.data)
        self.feedback = Feedback(self.data, self.inverses, model, task)
        # A verdict may go through the same controllers many times, as for each noise bound.
        self.parts, self.extended = cache(self._parts), cache(self._extended)
        self.assemble, self.margins = cache(self._assemble), cache(self._margins)
        tunings = (
            Tuning(self.feedback.time_constant * factor, caution) for factor, caution in FALLBACKS
        )
        self.gains = CachedIterator(parts.G for parts in map(self.parts, tunings) if parts)
        if next(iter(self.gains), None) is None:
            raise RefusalError(
                "stabilisation",
                "The data are not informative for stabilisation: no right inverse G of X- makes "
                "X+ G stable. Either the input varied too little, or it cannot reach an unstable "
                "mode.",
                "Record more steps with an input that varies independently of the state.",
            )
        self._offset = task.offset if sensor is None else task.offset - task.C @ sensor.level
        self._motion = feedforward(self.data, self.inverses, model, task, self._offset)
        self.fed_forward = self._motion.fed

    def _parts(self, tuning: Tuning) -> ControllerParts | None:
        """The feedback and its observer, or None if they do not stabilise."""
        G = self.feedback.inverse(tuning.time_constant, tuning.caution, tuning.damping)
        if G is not None:
            with suppress(LinAlgError):
                return ControllerParts(G, self._observer(G, tuning.time_constant))
        return None

    def given(self, G: Array) -> tuple[Tuning, ControllerParts]:
        """Complete a feedback from elsewhere, taking its slowest mode as its time constant."""
        time_constant = slowest_time_constant(self.data.X_next @ G)
        return Tuning(time_constant), ControllerParts(G, self._observer(G, time_constant))

    def _observer(self, G: Array, time_constant: float) -> Array | None:
        if self.sensor is None:
            return None
        A, B, _ = self.model.parts(self.task.m)
        # The feedback moves the sum of the poles by about its crossover frequency.
        crossover = abs(np.trace(self.data.X_next @ (G - self.inverses.G0))) / self.task.m
        time_constant = 1 / (_OBSERVER_SPEED * max(crossover, 1.5 / time_constant))
        of_plant = self.feedback.curve.plant_time_constant
        B = B * np.tile(self.task.budget, len(self.model.lags))
        return observer_gain(
            A, B, self.sensor.H, min(time_constant, of_plant), max(1.0, time_constant / of_plant)
        )

    def _extended(
        self, parts: ControllerParts, constant: bool, time_constant: float
    ) -> ControllerParts | None:
        """With an internal model of the leader's modes, or None if the inputs cannot move them."""
        copy = modes(self.task.leader.S, constant=constant)
        # Every mode takes its share of the loop's bandwidth.
        lag = max(_MODES_LAG * time_constant, 5.0) * max(1, len(copy) / 3)
        try:
            internal = attach(self.data, self.inverses, parts.G, self.task, copy, lag)
        except LinAlgError:
            return None
        return replace(parts, internal=internal)

    def _assemble(self, parts: ControllerParts) -> Controller:
        """Return the controller: this law, with each line applied to rows of the identity.

            s      = c_s + M (x - H c_s - level),  then the queue of inputs that have yet to act
            error  = s - X- g,                      with g = M v + held w + rest
            wanted = U- g + K error + internal.K (c_i - T error) + filter.K r

        The memory is (c_s, queue, c_i, r). Without a sensor s is x. An absent part has no states.
        """
        model, sensor, task = self.model, self.sensor, self.task
        data, motion = self.data, self._motion
        (p, n), m, r = task.C.shape, task.m, len(task.leader.S)
        internal = parts.internal or InternalModel.absent(len(data.X), m, p)
        smoothing = parts.filter or ReferenceFilter(np.zeros((0, 0)), np.zeros((m, 0)))
        blocks = [0 if sensor is None else data.order, len(data.X) - data.order]
        blocks += [len(internal.A), smoothing.K.shape[1]]
        sizes = [n, task.q, r, 1, m, *blocks]
        rows = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        x, w, v, one, u, prediction, queue, modes, allowed = rows
        z, c = np.vstack([x, w, v, one]), np.vstack(rows[5:])

        s = first_s = x
        predicted = first_prediction = prediction
        if sensor is not None and parts.observer is not None:
            signals = x - sensor.level[:, None] * one
            s = prediction + parts.observer @ (signals - sensor.H @ prediction)
            inputs = np.vstack([u, queue])
            acting = np.vstack([inputs[m * lag : m * (lag + 1)] for lag in model.lags])
            A, B, E = model.parts(m)
            push = E @ np.vstack([w, task.drift[task.q :, None] * one])
            predicted = A @ s + B @ acting + push
            B = B.reshape(len(A), -1, m).sum(axis=1)
            first_s = first_prediction = resting_state(A, B, sensor.H, signals, push)

        g = motion.M @ v + motion.held @ w + motion.rest @ one
        error = np.vstack([s, queue]) - data.X @ g
        wanted = data.U @ g + data.U @ parts.G @ error + smoothing.K @ allowed
        wanted += internal.K @ (modes - internal.T @ error)
        Pi = data.X @ motion.M
        K, Kw, u0 = wanted @ x.T, wanted @ w.T, (wanted @ one.T).ravel()
        if not len(c):
            return Controller(K, Pi, data.U @ motion.M, Kw, u0)

        following = np.vstack(
            [
                predicted,
                np.vstack([u, queue])[: len(queue)],
                # The filter's input is hidden from the internal model as saturation is.
                internal.A @ modes + internal.Bw @ smoothing.K @ allowed,
                smoothing.A @ allowed,
            ]
        )
        first_queue = np.tile(u, (len(queue) // m, 1))
        first_error = task.C @ x + task.D @ u - task.leader.R @ v - task.offset[:, None] * one
        start = np.vstack(
            [
                first_prediction,
                first_queue,
                internal.T @ (np.vstack([first_s, first_queue]) - data.X @ g),
                np.tile(first_error, (len(allowed) // p, 1)),
            ]
        )
        into_modes = c @ modes.T
        memory = Memory(
            K=wanted @ c.T,
            Pi=c @ np.vstack([prediction, queue]).T @ Pi[data.order - len(prediction) :],
            A=following @ c.T,
            Be=into_modes @ internal.Be,
            Bu=following @ u.T,
            Bw=into_modes @ internal.Bw,
            Bz=following @ z.T,
            start=start @ np.vstack([z, u]).T,
        )
        return Controller(K, data.H @ Pi, data.U @ motion.M, Kw, u0, memory)

    def _margins(self, controller: Controller) -> Margins | None:
        """Return the loop's margins, or None where the data do not identify the plant."""
        model, task, n = self.model, self.task, self.data.order
        if norm(model.unseen[:, : n + task.m * len(model.lags)]) > 1e-6:
            return None
        # All but the delay that every lag shares is part of the plant's state.
        delay = min(model.lags)
        prompt = replace(model, lags=tuple(lag - delay for lag in model.lags))
        A, B, H = Nominal(prompt, self.sensor).plant(task.m)
        plant = A, B, H, np.zeros((len(H), task.m))
        return margins(plant, controller.feedback(task.C, task.D), delay)

    @cached_property
    def shaping(self) -> Shaping | None:
        """None for a plant that cannot hold each output at a constant: it has no step response."""
        data, task = self.data, self.task
        equilibria = unit_equilibria(
            data, task, self.feedback.curve.up_to(self.feedback.time_constant)
        )
        if equilibria is None:
            return None
        target = self._motion.rest[:, 0] + equilibria @ task.leader.R @ task.leader.x0
        return Shaping(data, task, equilibria, data.U @ target)
