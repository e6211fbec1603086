"""Run records made by formula, for tests of what reads them."""

from dataclasses import replace

import numpy as np

from datasync_core.model.fleet import LEADER, Edge, Fleet, Follower, Leader, Robot
from datasync_core.model.gains import Design, Gains
from datasync_core.model.record import LinkHealth, RunRecord, Track


def make_record(names=("a", "b", "c"), steps=200, *, outputs=1, robots=False, jitter=0.0):
    """A binary tree of followers whose errors fall from 1 to 1e-9, behind a circling leader."""
    names = [f"f{i}" for i in range(names)] if isinstance(names, int) else list(names)
    p = 2 if robots else outputs
    robot = Robot("diff_drive", "/odom", "/cmd_vel") if robots else None
    followers = {name: Follower(name, np.eye(p), np.zeros(p), robot=robot) for name in names}
    edges = tuple(Edge(names[(i - 1) // 2] if i else LEADER, name) for i, name in enumerate(names))
    fleet = Fleet("demo", Leader(np.eye(p), np.eye(p), np.ones(p)), followers, edges)

    progress = np.linspace(0, 1, steps)[:, None]
    leader_y = np.cos(10 * progress - np.pi / 2 * np.arange(p))
    random = np.random.default_rng(0)
    tracks = {}
    for name in names:
        error = random.choice([-1, 1], p) * 1e-9**progress
        if jitter:
            error = error + random.normal(0, jitter, (steps, p))
        tracks[name] = Track(leader_y + error, -error)
    gains = Gains(np.eye(p), dict.fromkeys(names, Design("exact", "the data are exact")), {})
    links = {(edge.source, edge.target): LinkHealth(steps, steps) for edge in edges}
    return RunRecord(fleet, gains, leader_y, tracks, links)


def with_track(record, name, **changes):
    return replace(record, tracks={**record.tracks, name: replace(record.tracks[name], **changes)})


def with_design(record, name, design):
    gains = replace(record.gains, followers={**record.gains.followers, name: design})
    return replace(record, gains=gains)


def with_follower(record, name, **changes):
    followers = {**record.fleet.followers, name: replace(record.fleet.followers[name], **changes)}
    return replace(record, fleet=replace(record.fleet, followers=followers))
