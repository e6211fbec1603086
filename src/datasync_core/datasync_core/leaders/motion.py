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
    progress: float = 0.0  # metres along a route, or the fraction between two steps of a formula
    halt: Halt = Halt.NONE

    @property
    def position(self) -> complex:
        """x + iy of a steered leader, whose state begins with them."""
        return complex(self.x_r[0], self.x_r[1])


class Source(Protocol):
    """What moves a leader. Each kind of leader implements this."""

    def step(self, now: float, speed_factor: float, /) -> Motion:
        """Return the motion at time `now` and advance by a period.

        A virtual leader scales its speed by `speed_factor`, and at 0 stands at once.
        """

    def restore(self, motion: Motion) -> None:
        """Continue from the last motion that an earlier leader process broadcast."""


def ramp_state(position: complex, velocity: complex) -> Array:
    """Return the state x_r of a steered leader: x, y, vx, vy."""
    return np.array([position.real, position.imag, velocity.real, velocity.imag])


def limited(value: Rate, limit: float) -> Rate:
    """Return the value, scaled down to a magnitude of `limit` if it is larger."""
    size = abs(value)
    return value if size <= limit else value * (limit / size)


def approach(value: Rate, wanted: Rate, max_change: float) -> Rate:
    """Return the value, moved towards `wanted` by `max_change` at most."""
    return value + limited(wanted - value, max_change)
