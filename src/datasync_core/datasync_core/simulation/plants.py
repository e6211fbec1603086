"""Many simulated linear plants, stepped as one block-diagonal system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Plant
from datasync_core.simulation.plant import FOLLOWING, PlantNoise

_NOISE_BLOCK = 100  # steps drawn at once, since each plant has a generator of its own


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
    from scipy.sparse import csr_array

    heights, widths = np.array([block.shape for block in blocks]).T
    row_widths = np.repeat(widths, heights)
    row_starts = np.concatenate([[0], np.cumsum(row_widths)])
    shift = np.repeat(np.cumsum(widths) - widths, heights) - row_starts[:-1]
    columns = np.arange(row_starts[-1]) + np.repeat(shift, row_widths)
    data = np.concatenate([block.ravel() for block in blocks])
    parts = (data, columns.astype(np.int32), row_starts.astype(np.int32))
    return csr_array(parts, shape=(heights.sum(), widths.sum()))
