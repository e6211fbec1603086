"""Fleets of carts behind steered leaders."""

import numpy as np

from datasync_core.model.broadcast import Places
from datasync_core.simulation.rehearsal import rehearse
from support.small_fleets import fleet_of

PERIOD = 0.05
CART = {"C": [[1, 0], [0, 1]], "plant": {"A": [[1, 0], [0, 1]], "B": [[PERIOD, 0], [0, PERIOD]]}}


def carts(leader, offsets=None, **keys):
    offsets = offsets or {"a": [-0.5, 0]}
    followers = {name: CART | {"offset": offset} for name, offset in offsets.items()}
    return fleet_of(followers, leader=leader, **keys)


def plane(points):
    return points[:, 0] + 1j * points[:, 1]


def courses(fleet, seconds):
    """The leader's positions and each follower's places, as complex numbers."""
    states, places = rehearse(fleet, round(seconds / PERIOD)), Places(fleet)
    leader = plane(states[:, : len(fleet.leader.S)] @ fleet.leader.R.T)
    return leader, {name: plane(places.of(name, states)) for name in fleet.followers}


def distance_to(points, line):
    """From each point to the nearest of the segments that join `line`."""
    line = np.asarray(line, dtype=complex)
    start, way = line[:-1], np.diff(line)
    seen = np.asarray(points)[:, None] - start
    share = ((seen * way.conj()).real / np.maximum(np.abs(way) ** 2, 1e-30)).clip(0, 1)
    return np.abs(seen - share * way).min(axis=1)
