"""The model that controllers are designed for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.arx import Arx
from datasync_core.design.identify.model import Model
from datasync_core.design.identify.table import Scales


@dataclass(frozen=True, eq=False)
class Sensor:
    """The measured x = H s + level, in scaled units, of a state s that is partly hidden."""

    H: Array
    level: Array


@dataclass(frozen=True, eq=False)
class Nominal:
    """s+ = theta (s, u at each lag, w). With a constant offset, the last entry of w is 1.

    A sensor's delay counts as the input's: the loop is the same.
    """

    model: Model
    sensor: Sensor | None = None  # None: s is x, and is fed back as it is

    @property
    def hidden(self) -> int:
        """How many more states there are than measured signals."""
        return 0 if self.sensor is None else max(0, self.sensor.H.shape[1] - len(self.sensor.H))

    def plant(self, m: int) -> tuple[Array, Array, Array]:
        """A, B and H, with the inputs that have yet to act as further states."""
        A, B = Arx.of(self.model, m, affine=False).state_space()
        states = np.eye(len(self.model.theta), len(A))
        return A, B, states if self.sensor is None else self.sensor.H @ states

    def response(self, z: np.ndarray, m: int) -> np.ndarray:
        """From u to x, at each z."""
        A, B, _ = self.model.parts(m)
        by_lag = B.reshape(len(A), -1, m)
        drive = np.einsum("zl,slm->zsm", z[:, None] ** -np.array(self.model.lags), by_lag)
        states = np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, drive)
        return np.asarray(states if self.sensor is None else self.sensor.H @ states)

    def describe(self, scales: Scales, affine: bool) -> dict[str, Any]:
        """Plain JSON, for x, u and w in the user's units."""
        n = len(scales.x)
        if self.sensor is None:
            sensor = {"H": np.eye(n).tolist(), "level": [0.0] * n}
            return self.model.describe(scales, affine) | sensor
        H, level = scales.x[:, None] * self.sensor.H, scales.x * self.sensor.level
        states = Scales(np.ones(H.shape[1]), scales.u, scales.w)
        return self.model.describe(states, affine) | {"H": H.tolist(), "level": level.tolist()}
