"""The model that controllers are designed for."""

from __future__ import annotations

from dataclasses import dataclass

from datasync_core.arrays import Array
from datasync_core.design.identify.model import Model


@dataclass(frozen=True, eq=False)
class Sensor:
    """The measured x = H s + level, in scaled units, of a state s that is partly hidden."""

    H: Array
    level: Array
    gain: Array | None = None  # s = c + gain (x - H c - level) for a prediction c; None: any
    noise: Array | None = None  # a root of the covariance of what the past does not predict of x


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
