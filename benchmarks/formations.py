"""Errors behind a driven robot, by the true poses of simulated bases."""

import numpy as np

from datasync_core import learn_fleet, simulate
from datasync_core.results.summary import summarize
from datasync_core.simulation.rehearsal import ScriptedRobot
from support.small_fleets import fleet_of
from support.steered import distance_to, plane
from table import Row

FORMED = 300  # steps for which the leader stands at first
# Seconds, speed and turn rate: it starts, stops, bends both ways and turns on the spot.
DRIVE = [[15, 0, 0], [8, 0.1, 0], [3, 0, 0], [10, 0.08, 0.12], [6, 0.1, 0], [10, 0.08, -0.12]]
DRIVE += [[3, 0, 0], [6, 0, 0.15], [20, 0.1, 0], [4, 0, 0]]
BASES = [
    {"lag": 0.05, "delay": 1, "gain": 1.1},
    {"lag": 0.1, "delay": 2},
    {"lag": 0.15, "delay": 1, "gain": 0.9},
    {"lag": 0.2, "delay": 1},
]


def run(offsets, **keys):
    """On a chain that loses a tenth of its messages."""
    robot = {"kind": "diff_drive", "odom_type": "pose", "radius": 0.11, "max_speed": 0.3}
    followers = {
        f"r{i}": {
            "offset": offset,
            "robot": robot | {"origin": [*offset, 0], "sim": base | {"noise": 0.0005}},
        }
        for i, (offset, base) in enumerate(zip(offsets, BASES, strict=False))
    }
    drive = {"script": DRIVE, "lag": 0.1, "noise": 0.0005}
    leader = {"robot": {"odom": "/lead/odom", "radius": 0.11, "sim": drive}}
    fleet = fleet_of(followers, leader=leader, network={"loss": 0.1}, **keys)
    steps = round(sum(row[0] for row in DRIVE) / fleet.period)
    return simulate(fleet, learn_fleet(fleet), steps)


def true_courses(record):
    """The leader's positions and headings, and each follower's controlled point."""
    fleet = record.fleet
    twin = ScriptedRobot(fleet, fleet.leading_robot.sim)
    poses = []
    for _ in record.leader_y:
        poses.append(twin.base.true_pose)
        twin.step()
    points = {
        name: plane(track.pose)
        + fleet.followers[name].robot.lookahead * np.exp(1j * track.pose[:, 2])
        for name, track in record.tracks.items()
    }
    return plane(np.array(poses)), np.array(poses)[:, 2], points


def measure() -> list[Row]:
    offsets = [[-0.5, 0.5], [-0.5, -0.5], [-1, 0]]
    leader, heading, points = true_courses(run(offsets, formation="turning"))
    rms = max(
        np.sqrt(
            np.mean(np.abs(course - leader - complex(*offset) * np.exp(1j * heading))[FORMED:] ** 2)
        )
        for course, offset in zip(points.values(), offsets, strict=True)
    )

    leader, _, points = true_courses(run([[-0.5 * i, 0] for i in (1, 2, 3, 4)], formation="trail"))
    off = max(distance_to(course[FORMED:], [-3, *leader]).max() for course in points.values())

    square = [[0.5, 0.5], [0.5, -0.5], [-0.5, 0.5], [-0.5, -0.5]]
    column = {f"r{i}": [-0.6 * (i + 1), 0] for i in range(4)}
    schedule = [{"at": 16, "form": "column"}, {"at": 50, "form": "default"}]
    changed = summarize(run(square, formations={"column": column}, schedule=schedule))
    # A leading robot avoids nobody, so no clearance is promised here.
    apart = changed.synchronized and changed.least_gap > 0
    return [
        Row("Turning formation, worst RMS error", "", f"{1e3 * rms:.0f} mm", "20 mm", rms < 0.02),
        Row("Convoy, furthest from the track", "", f"{1e3 * off:.0f} mm", "40 mm", off < 0.04),
        Row("Square to column and back, least gap", "", f"{changed.least_gap:.2f} m", "> 0", apart),
    ]
