"""The model that controllers are designed for."""

from __future__ import annotations

from dataclasses import dataclass

from datasync_core.arrays import Array
from datasync_core.design.identify.model import Model


@dataclass(frozen=True, eq=False)
class Observer:
    """The Kalman predictor that the data show: s+ = theta z + gain e, with e = x - s[:measured]."""

    gain: Array  # states by measured signals
    innovation: Array  # a root of the covariance of e


@dataclass(frozen=True, eq=False)
class Nominal:
    """s+ = theta (s, u at each lag, w) in scaled units. The measured x is the start of s.

    Every offset is a drift: the last entry of w is then 1. A sensor's delay counts as the input's.

    Without an `observer`, x is fed back as it is. Any further states are then past values of x
    and w, which the controller keeps by running their rows of theta.
    """

    model: Model
    measured: int
    observer: Observer | None = None

    @property
    def hidden(self) -> int:
        return len(self.model.theta) - self.measured
