"""The checks that watch a robot while it follows, and can stop it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from datasync_core.arrays import Array
from datasync_core.model.geometry import Pose
from datasync_core.model.status import Fault


class RobotStep(NamedTuple):
    """What a robot knew and did at one step at which it was given a command."""

    now: float  # seconds on the robot's clock
    x: Array  # the position and the velocity of its controlled point
    place: Sequence[float]  # the output that it should have; empty during an experiment
    applied: Array  # the velocity that its twist amounts to
    held: bool  # whether it was slowed or turned aside to keep clear of something
    measured: Pose  # its last accepted pose, in its sensor's frame, which no correction moves
    measured_at: float  # when that arrived
    noise: float  # metres by which its poses commonly miss their prediction


class Monitor(Protocol):
    def check(self, step: RobotStep) -> Fault | None:
        """Take a step, and return why the robot must stop, if it must."""

    def restart(self) -> None:
        """Note that the robot was halted, and forget the evidence that a halt spoils."""
