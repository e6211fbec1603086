"""A simulated run of a whole fleet, and its record."""

from __future__ import annotations

import os

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Gains
from datasync_core.model.gaps import leader_poses
from datasync_core.model.record import LinkHealth, RunRecord, Track
from datasync_core.progress import Progress
from datasync_core.simulation.fleet_loop import FleetLoop
from datasync_core.simulation.learned import caveats, lacking_plants, with_learned_plants
from datasync_core.text import listed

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
    require_plants(fleet)
    loop = FleetLoop(with_learned_plants(fleet, gains), gains)
    leader_y, y, u, broadcasts = _allocate(steps, len(fleet.leader.R), *loop.widths, len(loop.sent))
    every = max(1, steps // 100)
    with np.errstate(over="ignore", invalid="ignore"):  # divergence is reported as a fault
        for step in range(steps):
            if progress is not None and step % every == 0:
                progress("simulating", step, steps)
            leader_y[step], y[step], u[step] = loop.step()
            broadcasts[step] = loop.sent
    if progress is not None:
        progress("simulating", steps, steps)

    size = max(1.0, np.abs(leader_y).max(), np.abs(loop.offsets).max(), np.abs(y[0]).max())
    bound = _DIVERGED * size
    wild = ~((y.max(axis=0) <= bound) & (y.min(axis=0) >= -bound))
    tracks = {}
    for name in fleet.followers:
        outputs, inputs = loop.columns(name)
        fault = loop.faults.get(name, "")
        if wild[outputs].any():
            first = int((np.abs(y[:, outputs]) <= bound).all(axis=1).argmin())
            y[first:, outputs] = u[first:, inputs] = np.nan
            fault = fault or f"diverged by step {first}"
        tracks[name] = Track(y[:, outputs], u[:, inputs], fault=fault)
        if name in loop.robots:
            tracks[name] = loop.floor.completed(tracks[name], name)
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
        warnings=(*caveats(fleet), *loop.leader.warnings),
        on_learned_model=lacking_plants(fleet),
        broadcasts=None if fleet.steering is None else broadcasts,
        leader_pose=leader_poses(fleet, broadcasts),
    )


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
