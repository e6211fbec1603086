"""Controllers for a model, in the order of preference. Each verdict takes the first it trusts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import tee
from typing import Generic, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.feedback import stabilising_inverses
from datasync_core.design.control.informativity import regulator, right_inverses, span
from datasync_core.design.control.internal_model import InternalModel, attach, modes
from datasync_core.design.control.loop import close_loop, sensitivity
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.design.linalg import norm, spectral_radius
from datasync_core.design.refusal import RefusalError
from datasync_core.gains import Controller, Memory

_SLOWDOWNS = (1, 1.4, 2, 3, 5, 12, 40, 150)

T = TypeVar("T")


class Remembered(Generic[T]):
    """An iterator that can be walked many times, and computes each item once, when first needed."""

    def __init__(self, items: Iterator[T]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[T]:
        self._items, copy = tee(self._items)
        return copy


@dataclass(frozen=True, eq=False)
class Candidate:
    controller: Controller  # in scaled units
    internal_model: str  # "full", "leader" (no constant mode) or "none"
    feedback: Array  # U- G, the gain before the internal model was added


class Synthesis:
    """Solves the regulator equations once, and completes any feedback to a controller."""

    def __init__(self, model: Model, task: Task) -> None:
        self.model, self.task = model, task
        self.data = span(model, task)
        self.inverses = right_inverses(self.data)
        self.gains = Remembered(stabilising_inverses(self.data, self.inverses, task))
        if next(iter(self.gains), None) is None:
            raise RefusalError(
                "stabilisation",
                "The data are not informative for stabilisation: no right inverse G of X- makes "
                "X+ G stable. Either the input varied too little, or it cannot reach an unstable "
                "mode.",
                "Record more steps with an input that varies independently of the state.",
            )
        self.M = self._tracking()
        self._constant = self._rest()
        held = [self._cancelling(w) for w in np.eye(len(self.data.W))[: task.q]]
        self.fed_forward = [M is not None for M in held]
        self._held = np.zeros((len(self.M), task.q))
        for column, M in zip(self._held.T, held, strict=True):
            column[:] = 0.0 if M is None else M

    def candidates(
        self,
        internal_model: bool,
        trusted: Callable[[Controller], bool],
        gains: Iterable[Array] | None = None,
    ) -> Iterator[Candidate]:
        """Completions of those `gains` that are `trusted` on their own."""
        plain = Remembered(
            (G, controller)
            for G in (self.gains if gains is None else gains)
            if trusted(controller := self.controller(G))
        )
        if not internal_model:
            yield from (Candidate(controller, "none", self.data.U @ G) for G, controller in plain)
            return
        full, leader = (modes(self.task.leader.S, constant=constant) for constant in (True, False))
        for kind, copy in [("full", full), ("leader", leader)][: 1 + (len(leader) < len(full))]:
            for settling, G, controller in self._paces(plain, len(copy)):
                extended = self._extend(G, controller, copy, settling)
                if extended is not None:
                    yield Candidate(extended, kind, self.data.U @ G)

    def _paces(
        self, plain: Iterable[tuple[Array, Controller]], size: int
    ) -> Iterator[tuple[float, Array, Controller]]:
        """Time constants for `size` modes, fastest first, each with the gains that keep up."""
        fastest = None
        for slowdown in _SLOWDOWNS:
            for G, controller in plain:
                own = -1 / np.log(max(spectral_radius(self.data.X_next @ G), 0.1))
                if fastest is None:
                    # Every mode takes its share of the loop's bandwidth.
                    fastest, first = np.clip(2 * own, 8, 28) * max(1, size / 3), own
                settling = float(slowdown * fastest)
                if own <= 1.3 * max(settling, first):
                    yield settling, G, controller

    def controller(self, G: Array, internal: InternalModel | None = None) -> Controller:
        """K = U- G, Pi = X- M and Gamma = U- M, with the queue of a delay moved to the memory."""
        X, U, n = self.data.X, self.data.U, len(self.task.stride)
        K = U @ G if internal is None else U @ G + internal.Kx
        Pi = X @ self.M
        feedforward = U - K @ X
        return Controller(
            K=K[:, :n],
            Pi=Pi[:n],
            Gamma=U @ self.M,
            Kw=feedforward @ self._held,
            u0=feedforward @ self._constant,
            memory=_memory(K[:, n:], Pi[n:], internal, len(self.task.C)),
        )

    def _extend(
        self, G: Array, plain: Controller, copy: Array, settling: float
    ) -> Controller | None:
        """Add the internal model, unless it costs much of the loop's tolerance to gain errors."""
        try:
            internal = attach(self.data, self.inverses, G, self.task, copy, settling)
            extended = self.controller(G, internal)
            before, after = (
                sensitivity(close_loop(self.model, self.task, controller))
                for controller in (plain, extended)
            )
        except LinAlgError:
            return None
        return extended if after <= 1.4 * max(before, 1.25) else None

    def _tracking(self) -> Array:
        M = regulator(self.data, self.task.leader.S, self.task.leader.R)
        if M is not None:
            return M
        if self.inverses.N.shape[1] < self.task.m:
            why = "The input varied too little to show a motion that matches the leader's."
            advice = "Record more steps with an input that varies independently of the state."
        elif norm(np.vstack([self.data.X_next @ self.inverses.N, self.task.D])) < 1e-9:
            why = "The input has no effect on the state."
            advice = "Check that the actuator is on, and that the right input is recorded."
        elif self.task.m < len(self.task.C):
            why = "There are fewer inputs than outputs, so the outputs are not independent."
            advice = "Synchronise fewer outputs, or choose a leader that this plant can match."
        else:
            why = "The plant has a zero at one of the leader's modes, so its output cannot follow."
            advice = "More data will not help: change C and D, or the leader."
        raise RefusalError(
            "regulation",
            "The data are not informative for regulation: no M solves X+ M = X- M S, W- M = 0 "
            f"and (C X- + D U-) M = R. {why}",
            advice,
        )

    def _rest(self) -> Array:
        """The equilibrium that holds the offset against the drift of `affine`."""
        w = np.zeros(len(self.data.W))
        w[self.task.q :] = 1 / self.task.scales.w[self.task.q :]
        if not (w.any() or self.task.offset.any()):
            return np.zeros(len(self.M))
        M = self._steady(self.task.offset, w)
        if M is None:
            raise RefusalError(
                "regulation",
                "The data are not informative for regulation: they show no equilibrium that holds "
                f"the output at {'its offset against the drift' if w.any() else 'its offset'}.",
                "Record more steps with a varying input. If the plant cannot hold a constant "
                "output, remove `offset` and `affine`.",
            )
        return M

    def _cancelling(self, w: Array) -> Array | None:
        """Best is an input that leaves the whole state alone: it also cancels a w that varies."""
        still = np.vstack([self.data.Y, self.data.X[: len(self.task.stride)]])
        M = regulator(replace(self.data, Y=still), np.eye(1), np.zeros((len(still), 1)), w[:, None])
        return self._steady(np.zeros(len(self.task.C)), w) if M is None else M[:, 0]

    def _steady(self, y: Array, w: Array) -> Array | None:
        """The regulator equations for a constant output and a constant disturbance."""
        M = regulator(self.data, np.eye(1), y[:, None], w[:, None])
        return None if M is None else M[:, 0]


def _memory(K: Array, Pi: Array, internal: InternalModel | None, p: int) -> Memory | None:
    """The queue of inputs that have yet to act, then the internal model."""
    m, queue = K.shape
    extra = 0 if internal is None else len(internal.A)
    size = queue + extra
    if size == 0:
        return None
    A, Be, Bw = np.pad(np.eye(queue, k=-m), (0, extra)), np.zeros((size, p)), np.zeros((size, m))
    if internal is not None:
        A[queue:, queue:], Be[queue:], Bw[queue:] = internal.A, internal.Be, internal.Bw
        K = np.hstack([K, internal.K])
    below = ((0, extra), (0, 0))
    return Memory(K, np.pad(Pi, below), A, Be, np.pad(np.eye(queue, m), below), Bw)
