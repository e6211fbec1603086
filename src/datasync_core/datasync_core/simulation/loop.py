"""A simulated run of a whole fleet, and its record."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Gains
from datasync_core.model.record import LinkHealth, RunRecord, Track, leader_poses
from datasync_core.simulation.fleet_loop import FleetLoop, plant_sizes
from datasync_core.simulation.learned import caveats, lacking_plants, with_learned_plants
from datasync_core.terminal import Progress
from datasync_core.text import listed

if TYPE_CHECKING:
    from datasync_core.simulation.batch_loop import BatchLoop

_DIVERGED = 1e9  # an output this many times its natural size is recorded no further


def require_plants(fleet: Fleet) -> None:
    """Raise InputError unless every follower has something to simulate."""
    missing = [n for n, each in fleet.followers.items() if n not in fleet.plants and not each.data]
    if missing:
        raise InputError(
            f"nothing to simulate for {listed(missing, 5)}: "
            "give each a `plant` or `data`, or a robot a `sim`",
            file=fleet.path,
        )


def simulate(
    fleet: Fleet, gains: Gains, steps: int = 1000, progress: Progress | None = None
) -> RunRecord:
    """Steps 0 to `steps` - 1, from x = x0 and v = 0.

    A follower that was refused or has been stopped applies zero, and still passes on its estimate.
    One that has data and no plant runs on its learned model.
    """
    from datasync_core.simulation.batch_loop import BatchLoop, NeedsFleetLoopError  # needs scipy

    require_plants(fleet)
    simulated = with_learned_plants(fleet, gains)
    try:
        batch = BatchLoop(simulated, gains)
        record = _run(batch, simulated, gains, steps, progress)
        batch.end_window()
    except NeedsFleetLoopError:
        loop = FleetLoop(simulated, gains)
        record = _run(loop, simulated, gains, steps, progress)
        tracks = {name: loop.completed(track, name) for name, track in record.tracks.items()}
        record = replace(record, tracks=tracks)
    warnings = (*caveats(fleet), *record.warnings)
    return replace(record, fleet=fleet, warnings=warnings, on_learned_model=lacking_plants(fleet))


def _run(
    loop: FleetLoop | BatchLoop, fleet: Fleet, gains: Gains, steps: int, progress: Progress | None
) -> RunRecord:
    p, inputs = len(fleet.leader.R), [plant_sizes(fleet, name)[0] for name in fleet.followers]
    leader_y, y, u, broadcasts = _allocate(steps, p, p * len(inputs), sum(inputs), len(loop.sent))
    every = max(1, steps // 100)
    with np.errstate(over="ignore", invalid="ignore"):  # divergence is reported as a fault
        for step in range(steps):
            if progress is not None and step % every == 0:
                progress("simulating", step, steps)
            leader_y[step], y[step], u[step] = loop.step()
            broadcasts[step] = loop.sent
    if progress is not None:
        progress("simulating", steps, steps)

    offsets = [follower.offset for follower in fleet.followers.values()]
    bound = _DIVERGED * max(1.0, np.abs(leader_y).max(), np.abs(offsets).max(), np.abs(y[0]).max())
    columns = np.hsplit(y, len(inputs)), np.hsplit(u, np.cumsum(inputs)[:-1])
    tracks = dict(zip(fleet.followers, map(Track, *columns), strict=True))
    if not -bound <= y.min() <= y.max() <= bound:
        tracks = {name: _cut_off(track, bound) for name, track in tracks.items()}
    links = {
        (edge.source, edge.target): LinkHealth(steps, received)
        for edge, received in zip(fleet.edges, loop.received, strict=True)
    }
    return RunRecord(
        fleet,
        gains,
        leader_y,
        tracks,
        links,
        warnings=loop.leader.warnings,
        broadcasts=None if fleet.steering is None else broadcasts,
        leader_pose=leader_poses(fleet, broadcasts),
    )


def _cut_off(track: Track, bound: float) -> Track:
    """Return the track without what follows an output beyond the bound.

    An unstable plant goes on growing after its follower was stopped, or if that was refused.
    """
    within = (np.abs(track.y) <= bound).all(axis=1)
    if within.all():
        return track
    first = int(within.argmin())
    track.y[first:] = track.u[first:] = np.nan
    return replace(track, fault=f"diverged by step {first}")


def _allocate(steps: int, *widths: int) -> list[Array]:
    if steps < 1:
        raise InputError(f"the number of steps must be at least 1, not {steps}")
    needed = 8 * steps * sum(widths)
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{steps} steps of this fleet need {needed // 10**9} GB, more memory than this "
            "computer has: simulate fewer steps"
        )
    return [np.empty((steps, width)) for width in widths]
