"""What all sources of a leader's motion have in common. Points of the plane are complex numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Halt

TURN_RAMP = 0.5  # seconds in which a virtual leader reaches its greatest turn rate

Rate = TypeVar("Rate", float, complex)


@dataclass(frozen=True, eq=False)
class Motion:
    """The leader at one step, with the rates that take it to the next."""

    x_r: Array
    heading: float
    turn_rate: float
    progress: float = 0.0
    halt: Halt = Halt.NONE

    @property
    def position(self) -> complex:
        """Of a steered leader."""
        return complex(self.x_r[0], self.x_r[1])


class Source(Protocol):
    def step(self, now: float, pace: float) -> Motion:
        """Take a step at this share of the full speed. At 0 a virtual leader stands at once."""

    def restore(self, motion: Motion) -> None:
        """Go on from where an earlier leader was."""


def ramp_state(position: complex, velocity: complex) -> Array:
    return np.array([position.real, position.imag, velocity.real, velocity.imag])


def limited(value: Rate, limit: float) -> Rate:
    size = abs(value)
    return value if size <= limit else value * (limit / size)


def approach(value: Rate, wanted: Rate, most: float) -> Rate:
    return value + limited(wanted - value, most)
