"""One simulated linear plant."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Plant
from datasync_core.seeds import stream

FOLLOWING = 0  # the episode in which a plant follows; experiments count from 1


class PlantNoise:
    """The random part of one episode, a row for each step: sensor noise, process noise, w.

    The rows are the same whether they are drawn singly or in blocks.
    """

    def __init__(self, plant: Plant, seed: int, name: str, episode: int) -> None:
        n, q = plant.E.shape
        following = episode == FOLLOWING
        spread = plant.disturbance_noise if following else plant.experiment_disturbance
        deviations = [plant.measurement_noise, plant.process_noise, spread]
        self._scale = np.repeat(deviations, [plant.measured, n, q])
        self._mean = np.zeros(len(self._scale))
        if following and plant.disturbance is not None:
            self._mean[plant.measured + n :] = plant.disturbance
        self._random = stream(seed, name, "plant", episode) if self._scale.any() else None

    @property
    def constant(self) -> bool:
        return self._random is None

    def draw(self, steps: int) -> Array:
        shape = (steps, len(self._mean))
        if self._random is None:
            return np.broadcast_to(self._mean, shape)
        rows: Array = self._mean + self._scale * self._random.standard_normal(shape)
        return rows


class LinearPlant:
    """x+ = A x + B u + E w + bias + noise. It starts at x0, following."""

    def __init__(self, plant: Plant, seed: int, name: str) -> None:
        self._plant = plant
        self._seed = seed
        self._name = name
        self.begin(FOLLOWING)

    def begin(self, episode: int) -> None:
        """Go back to x0. The noise from here on depends on seed, name, episode and step only."""
        self._x = self._plant.x0
        self._noise = PlantNoise(self._plant, self._seed, self._name, episode)
        self._draw()

    def measure(self) -> tuple[Array, Array]:
        """The measured signals, and the disturbance that acts from now on."""
        H = self._plant.H
        with np.errstate(over="ignore", invalid="ignore"):
            return (self._x if H is None else H @ self._x) + self._sensor, self._w

    def advance(self, u: Array) -> None:
        plant = self._plant
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable plant may be left alone
            self._x = (
                plant.A @ self._x + plant.B @ u + plant.E @ self._w + plant.bias + self._process
            )
        if not self._noise.constant:
            self._draw()

    def _draw(self) -> None:
        row, measured = self._noise.draw(1)[0], self._plant.measured
        end = measured + len(self._x)
        self._sensor, self._process, self._w = row[:measured], row[measured:end], row[end:]
