"""A model's controllers, for any tuning. `choice` picks among them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import tee
from typing import Generic, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.assembly import Parts, assemble
from datasync_core.design.control.feedback import Feedback
from datasync_core.design.control.feedforward import feedforward
from datasync_core.design.control.informativity import right_inverses, span
from datasync_core.design.control.internal_model import attach, modes
from datasync_core.design.control.margins import Margins, margins
from datasync_core.design.control.observer import observer_gain
from datasync_core.design.control.pace import time_constant
from datasync_core.design.control.shaping import Shaping, unit_equilibria
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.design.identify.nominal import Sensor
from datasync_core.design.linalg import norm
from datasync_core.design.refusal import RefusalError
from datasync_core.model.gains import Controller

# What to try: (factor on the pace, weight on staying where the data are informative).
# Slower is mostly more robust, but a pole that may be unstable calls for a quicker loop.
RETREATS = (
    *((1, 0), (1.5, 0), (0.6, 0), (2.3, 0), (1, 1.5), (3.5, 0), (0.33, 0), (1, 6), (6, 0)),
    *((12, 0), (1, 30), (30, 0), (1, 1000), (100, 0)),
)
_OBSERVER_SPEED = 2.5  # against the loop's crossover frequency
_MODES_LAG = 1.5  # the internal model's time constant, in paces

T = TypeVar("T")


class Remembered(Generic[T]):
    """An iterator that can be walked many times, and computes each item once, when first needed."""

    def __init__(self, items: Iterator[T]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[T]:
        self._items, copy = tee(self._items)
        return copy


@dataclass(frozen=True)
class Tuning:
    pace: float  # the loop's time constant, in steps
    caution: float = 0.0
    damping: float = 1.0  # factor on the weight of the outputs' rates


class Synthesis:
    """Solves the regulator equations once, and completes any feedback to a controller."""

    def __init__(self, model: Model, task: Task, sensor: Sensor | None = None) -> None:
        self.model, self.task, self.sensor = model, task, sensor
        self.data = span(model, task, sensor)
        self.inverses = right_inverses(self.data)
        self.feedback = Feedback(self.data, self.inverses, model, task)
        self._parts: dict[Tuning, Parts | None] = {}
        # A verdict may go through the same controllers many times, as for each noise bound.
        self.extended, self.assemble = cache(self._extended), cache(self._assemble)
        self.margins = cache(self._margins)
        tunings = (Tuning(self.feedback.pace * factor, caution) for factor, caution in RETREATS)
        self.gains = Remembered(parts.G for parts in map(self.parts, tunings) if parts)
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

    def parts(self, tuning: Tuning) -> Parts | None:
        """The feedback and its observer, or None if they do not stabilise."""
        if tuning not in self._parts:
            G = self.feedback.inverse(tuning.pace, tuning.caution, tuning.damping)
            try:
                self._parts[tuning] = (
                    None if G is None else Parts(G, self._observer(G, tuning.pace))
                )
            except LinAlgError:
                self._parts[tuning] = None
        return self._parts[tuning]

    def given(self, G: Array) -> tuple[Tuning, Parts]:
        """A feedback from elsewhere, at the pace of its slowest mode."""
        pace = time_constant(self.data.X_next @ G)
        return Tuning(pace), Parts(G, self._observer(G, pace))

    def _observer(self, G: Array, pace: float) -> Array | None:
        if self.sensor is None:
            return None
        A, B, _ = self.model.parts(self.task.m)
        # The feedback moves the sum of the poles by about its crossover frequency.
        crossover = abs(np.trace(self.data.X_next @ (G - self.inverses.G0))) / self.task.m
        pace, own = 1 / (_OBSERVER_SPEED * max(crossover, 1.5 / pace)), self.feedback.curve.own
        B = B * np.tile(self.task.budget, len(self.model.lags))
        return observer_gain(A, B, self.sensor.H, min(pace, own), max(1.0, pace / own))

    def _extended(self, parts: Parts, constant: bool, pace: float) -> Parts | None:
        """With an internal model of the leader's modes, or None if the inputs cannot move them."""
        copy = modes(self.task.leader.S, constant=constant)
        # Every mode takes its share of the loop's bandwidth.
        lag = max(_MODES_LAG * pace, 5.0) * max(1, len(copy) / 3)
        try:
            internal = attach(self.data, self.inverses, parts.G, self.task, copy, lag)
        except LinAlgError:
            return None
        return replace(parts, internal=internal)

    def _assemble(self, parts: Parts) -> Controller:
        """K = U- G, Pi = X- M and Gamma = U- M, and a memory for all else."""
        return assemble(parts, self.model, self.sensor, self.data, self._motion, self.task)

    def _margins(self, controller: Controller) -> Margins | None:
        """None where the data do not identify the plant: its margins could be anything."""
        model, task, n = self.model, self.task, self.data.order
        A, B, _ = model.parts(task.m)
        if norm(model.unseen[:, : n + B.shape[1]]) > 1e-6:
            return None
        # All but the delay that every lag shares is part of the plant's state.
        delay, m = min(model.lags), task.m
        size = n + m * (max(model.lags) - delay)
        x, queue, u = np.vsplit(np.eye(size + m), [n, size])
        inputs = np.vstack([u, queue])
        acting = np.vstack([inputs[m * (lag - delay) :][:m] for lag in model.lags])
        A, B = np.hsplit(np.vstack([A @ x + B @ acting, inputs[: len(queue)]]), [size])
        H = self.data.H[:, :size]
        return margins((A, B, H, np.zeros((len(H), m))), controller.feedback(task.C, task.D), delay)

    @cached_property
    def shaping(self) -> Shaping | None:
        """None for a plant that cannot hold each output at a constant: it has no step response."""
        data, task = self.data, self.task
        equilibria = unit_equilibria(data, task, self.feedback.curve.up_to(self.feedback.pace))
        if equilibria is None:
            return None
        target = self._motion.rest[:, 0] + equilibria @ task.leader.R @ task.leader.x0
        return Shaping(data, task, equilibria, data.U @ target)
