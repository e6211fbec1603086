"""How near the bodies of a run came to each other, by their recorded poses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Slot
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.record import Encounter, RunRecord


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
