"""A fleet of linear plants as one block-diagonal system: `FleetLoop`, made quick for large fleets.

It has no fault logic of its own. As soon as any follower comes near to a fault it gives up, and the
caller runs the `FleetLoop` instead.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Places
from datasync_core.model.fleet import Fleet, Plant
from datasync_core.model.gains import Gains
from datasync_core.protocol.batch import BatchLaw, BatchObserver, idle_controller
from datasync_core.safety.divergence import MIN_GROWTH, RUNAWAY, WINDOW_STEPS, task_size
from datasync_core.simulation.fleet_loop import controller_of, plant_sizes
from datasync_core.simulation.plant import FOLLOWING, PlantNoise
from datasync_core.simulation.rehearsal import Rehearsal

_NOISE_BLOCK = 100  # steps drawn at once, since each plant has a generator of its own


class NeedsFleetLoopError(Exception):
    """This fleet, or this step of it, needs more than linear algebra."""


class BatchLoop:
    """Has the `step`, `sent`, `received` and `leader` of a `FleetLoop`, with the same results."""

    def __init__(self, fleet: Fleet, gains: Gains) -> None:
        self._fleet, self.leader = fleet, Rehearsal(fleet)
        plants = {name: fleet.plants[name] for name in fleet.followers}
        linear = {name: plant for name, plant in plants.items() if isinstance(plant, Plant)}
        members = [(each, controller_of(fleet, gains, n)) for n, each in fleet.followers.items()]
        self._refused = np.array([controller is None for _, controller in members])
        stops_all = self._refused.any() and fleet.safety.on_fault == "stop_all"
        if len(linear) < len(plants) or stops_all or self.leader.heeds_stragglers:
            raise NeedsFleetLoopError

        sizes = {name: plant_sizes(fleet, name) for name in plants}
        self._idle_inputs = np.repeat(self._refused, [m for m, _ in sizes.values()])
        self._law = BatchLaw(
            [
                (each, controller or idle_controller(each, len(gains.F), *sizes[each.name]))
                for each, controller in members
            ],
            fleet.leader,
        )
        self._bank = PlantBank(linear, fleet.seed)
        self._observer = BatchObserver(fleet, gains.F)
        self._places = None if fleet.steering is None else Places(fleet)
        self.sent = self._observer.v[0]

        self._offsets = np.array([each.offset for each, _ in members])
        starts = np.split(self._bank.x, np.cumsum([each.n for each, _ in members])[:-1])
        pairs = zip(fleet.followers.values(), starts, strict=True)
        self._sizes = np.array([task_size(fleet, each, x) for each, x in pairs])
        self._peaks = np.zeros(self._offsets.shape)  # of each output's error, in this window
        self._least_peaks = np.full(len(members), np.inf)  # of each follower, in any window

    @property
    def received(self) -> list[int]:
        counts: list[int] = self._observer.received.tolist()
        return counts

    def step(self) -> tuple[Array, Array, Array]:
        law, bank, leader, v = self._law, self._bank, self._fleet.leader, self._observer.v
        if self._places is not None:
            v = self._places.references(v, np.arange(len(v)))
        law.x[:], law.w[:], law.v[:] = bank.x, bank.w, v.ravel()
        u = law.command()
        u[self._idle_inputs] = 0.0  # their limits need not include zero
        y = law.output(u)
        errors = np.abs(y.reshape(self._offsets.shape) - v @ leader.R.T - self._offsets)
        np.maximum(self._peaks, errors, out=self._peaks)
        if self._observer.anyone_has_lost_leader:
            raise NeedsFleetLoopError
        if self._observer.step and self._observer.step % WINDOW_STEPS == 0:
            self.end_window()
        law.remember(u)
        bank.advance(u)
        self.sent = self.leader.step()
        self._observer.advance(self.sent)
        return leader.R @ self.sent[: len(leader.S)], y, u

    def end_window(self) -> None:
        """Give up if a `DivergenceGuard` can have stopped a follower. Call it after the last step.

        The guard asks for more than this, so the test errs on the safe side.
        """
        peaks, self._peaks = self._peaks.max(axis=1), np.zeros_like(self._peaks)
        limits = np.maximum(self._sizes, MIN_GROWTH * self._least_peaks)
        limits = np.minimum(limits, RUNAWAY * self._sizes)
        limits = np.minimum(limits, self._fleet.safety.max_error or np.inf)
        if not ((peaks <= limits) | self._refused).all():
            raise NeedsFleetLoopError
        self._least_peaks = np.minimum(self._least_peaks, peaks)


class PlantBank:
    """Gives what a `LinearPlant` for each would. `x`, `w` and u hold all plants' end to end."""

    def __init__(self, plants: Mapping[str, Plant], seed: int) -> None:
        each = list(plants.values())
        self._A = _block_diagonal([plant.A for plant in each])
        self._B = _block_diagonal([plant.B for plant in each])
        self._E = _block_diagonal([plant.E for plant in each])
        self._H = None
        if any(plant.H is not None for plant in each):
            self._H = _block_diagonal([np.eye(len(p.A)) if p.H is None else p.H for p in each])
        self._measured = sum(plant.measured for plant in each)
        self._bias = np.concatenate([plant.bias for plant in each])
        self._state = np.concatenate([plant.x0 for plant in each])

        noises = [PlantNoise(plant, seed, name, FOLLOWING) for name, plant in plants.items()]
        self._random = not all(noise.constant for noise in noises)
        self._noises = noises
        # Each plant's row is (sensor, process, w); the bank wants all of one kind together.
        sizes = [size for plant in each for size in (plant.measured, *plant.E.shape)]
        kinds = np.repeat(np.tile([0, 1, 2], len(each)), sizes)
        self._order = np.argsort(kinds, kind="stable")
        self._rows = np.empty((0, len(kinds)))
        self._draw()
        self.x = self._signals() + self._sensor

    def advance(self, u: Array) -> None:
        state = self._A @ self._state
        state += self._B @ u
        state += self._drift
        self._state = state
        self.x = self._signals()
        if self._random:
            self._draw()
            self.x = self.x + self._sensor

    def _signals(self) -> Array:
        signals: Array = self._state if self._H is None else self._H @ self._state
        return signals

    def _draw(self) -> None:
        if not len(self._rows):
            steps = _NOISE_BLOCK if self._random else 1
            self._rows = np.hstack([noise.draw(steps) for noise in self._noises])
        row, self._rows = self._rows[0][self._order], self._rows[1:]
        measured, end = self._measured, self._measured + len(self._state)
        self._sensor, self.w = row[:measured], row[end:]
        self._drift = self._E @ self.w + self._bias + row[measured:end]


def _block_diagonal(blocks: Sequence[Array]) -> Any:
    """As scipy's `block_diag`, which spends far longer on each of many small blocks."""
    heights, widths = np.array([block.shape for block in blocks]).T
    row_widths = np.repeat(widths, heights)
    row_starts = np.concatenate([[0], np.cumsum(row_widths)])
    shift = np.repeat(np.cumsum(widths) - widths, heights) - row_starts[:-1]
    columns = np.arange(row_starts[-1]) + np.repeat(shift, row_widths)
    data = np.concatenate([block.ravel() for block in blocks])
    parts = (data, columns.astype(np.int32), row_starts.astype(np.int32))
    return csr_array(parts, shape=(heights.sum(), widths.sum()))
