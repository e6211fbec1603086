"""What happened in a run, simulated or real: the input of the run folder and of the report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Slot
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Gains
from datasync_core.model.places import Places


@dataclass(frozen=True)
class LinkHealth:
    expected: int  # steps at which a message was due
    received: int


@dataclass(frozen=True, eq=False)
class Track:
    """One follower, a row for each step; NaN where nothing is known."""

    y: Array  # T by p
    u: Array  # T by m; m is 0 for a follower that never had gains and whose inputs are unknown
    missed_steps: int = 0
    fault: str = ""  # why it was stopped, if it was
    pose: Array | None = None  # T by 3, a robot's: x, y and yaw of the base's centre
    notice: str = ""  # at the end: whom a robot was blocked by, or did not hear
    dead_reckoning: bool = False  # y rests on a robot's wheel odometry alone


@dataclass(frozen=True)
class Encounter:
    """Two bodies at their nearest."""

    gap: float  # metres between them; negative for an overlap
    bodies: tuple[str, str]
    position: tuple[float, float]
    step: int | None  # None before the first, which is when robots run their experiments


@dataclass(frozen=True, eq=False)
class RunRecord:
    """Row i of every array is step `first_step + i`."""

    fleet: Fleet
    gains: Gains
    leader_y: Array  # T by p
    tracks: Mapping[str, Track]  # all followers, or those that one computer ran
    links: Mapping[tuple[str, str], LinkHealth] = field(default_factory=dict)  # source, target
    first_step: int = 0
    simulated: bool = True  # False for a run of ROS nodes
    warnings: tuple[str, ...] = ()
    interrupted: bool = False  # the run ended before its last step
    leader_pose: Array | None = None  # T by 3, where a robot leads
    broadcasts: Array | None = None  # the leader's, a row for each step, if it has `steering`
    on_learned_model: tuple[str, ...] = ()  # followers whose plant was the model in their gains
    earlier: Encounter | None = None  # the nearest before the first step
    halted: str = ""  # the order to stop that was in force at the end, if any

    def place(self, name: str) -> Array:
        """Where a follower's output should have been, T by p."""
        if self.broadcasts is None:
            return self.leader_y + self.fleet.followers[name].offset
        return self._places.of(name, self.broadcasts)

    def formation_changes(self) -> list[tuple[int, str]]:
        """The step at which each change began, and the formation that it led to."""
        if self.broadcasts is None or self.fleet.steering is None:
            return []
        names = list(self.fleet.steering.formations)
        new = self.broadcasts[:, self._places.layout.r + Slot.NEW]
        rows = np.flatnonzero((new >= 0) & (new < len(names)))
        begun = rows[np.diff(new[rows], prepend=0) != 0]
        return [(self.first_step + int(row), names[int(new[row])]) for row in begun]

    @cached_property
    def _places(self) -> Places:
        return Places(self.fleet)
