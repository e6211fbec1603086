"""The checks that watch a robot while it follows, and can stop it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from datasync_core.arrays import Array
from datasync_core.model.status import Fault


class RobotStep(NamedTuple):
    """What a robot knew and did at one step at which it was given a command."""

    now: float  # seconds on the robot's clock
    x: Array  # the position and the velocity of its controlled point
    place: Sequence[float]  # the output that it should have; empty during an experiment
    applied: Array  # the velocity that its twist amounts to
    held: bool  # whether it was slowed or turned aside to keep clear of something


class Monitor(Protocol):
    def check(self, step: RobotStep) -> Fault | None:
        """Take a step, and return why the robot must stop, if it must."""

    def restart(self) -> None:
        """The robot was halted: forget the evidence so far."""
