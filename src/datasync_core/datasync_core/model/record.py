"""What happened in a run, simulated or real, and how near its bodies came to each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Places, Slot
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.gains import Gains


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


@dataclass(frozen=True, eq=False)
class Gaps:
    least: Array  # at each row, between any two bodies; NaN where no two are known
    closest: Encounter  # its `step` is the row


def radii(fleet: Fleet) -> dict[str, float]:
    """Of all bodies that have one."""
    robots = {name: follower.robot for name, follower in fleet.followers.items()}
    bodies = {**robots, LEADER: fleet.leading_robot}
    return {name: body.radius for name, body in bodies.items() if body and body.radius}


def leader_poses(fleet: Fleet, broadcasts: Array) -> Array | None:
    """Of a leading robot, from the leader's broadcasts."""
    if fleet.leading_robot is None:
        return None
    return broadcasts[:, [0, 1, len(fleet.leader.S) + Slot.HEADING]]


def gaps_between(fleet: Fleet, poses: Mapping[str, Array | None]) -> Gaps | None:
    """None unless two bodies with a radius are known at one row."""
    sizes = radii(fleet)
    known = {name: pose for name, pose in poses.items() if pose is not None and name in sizes}
    if len(known) < 2:
        return None
    names = list(known)
    radius = np.array([sizes[name] for name in names])
    centres = np.array([pose[:, 0] + 1j * pose[:, 1] for pose in known.values()])
    least, closest = np.full(centres.shape[1], np.nan), None
    for i, name in enumerate(names[:-1]):
        gaps = np.abs(centres[i + 1 :] - centres[i]) - radius[i + 1 :, None] - radius[i]
        if not np.isfinite(gaps).any():
            continue
        least = np.fmin(least, np.fmin.reduce(gaps))
        later, row = divmod(int(np.nanargmin(gaps)), gaps.shape[1])
        gap, j = float(gaps[later, row]), i + 1 + later
        if closest is None or gap < closest.gap:
            share = radius[i] / (radius[i] + radius[j])
            where = complex(centres[i, row] + share * (centres[j, row] - centres[i, row]))
            closest = Encounter(gap, (name, names[j]), (where.real, where.imag), row)
    return None if closest is None else Gaps(least, closest)


def poses_in(record: RunRecord) -> dict[str, Array | None]:
    return {name: each.pose for name, each in record.tracks.items()} | {LEADER: record.leader_pose}


def run_gaps(record: RunRecord) -> Gaps | None:
    return gaps_between(record.fleet, poses_in(record))


def closest_encounter(record: RunRecord) -> Encounter | None:
    """Over the whole run, experiments included."""
    found = [] if record.earlier is None else [record.earlier]
    if (gaps := run_gaps(record)) is not None:
        found.append(replace(gaps.closest, step=record.first_step + (gaps.closest.step or 0)))
    return min(found, key=lambda encounter: encounter.gap, default=None)
