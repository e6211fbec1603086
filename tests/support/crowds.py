"""Seeded fleets of robots that are in each other's way, and a judge that sees their true poses."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from datasync_core.fleet import parse_fleet
from datasync_core.gains_file import make_gains
from datasync_core.learning import learn_fleet
from datasync_core.model.geometry import Circle
from datasync_core.simulation.fleet_loop import FleetLoop

FORMED = 0.03  # metres of true error, for every robot and a whole second


def random_base(random, period):
    """The `robot` keys of a base that is unlike the others."""
    keys = {
        "kind": "holonomic" if random.random() < 0.2 else "diff_drive",
        "radius": random.uniform(0.1, 0.25),
        "max_speed": random.uniform(0.2, 0.5),
        "max_turn_rate": random.uniform(1.5, 2.5),
        "max_acceleration": random.uniform(0.5, 2.0),
        "sim": {
            "lag": random.uniform(0.05, 0.4),
            "gain": random.uniform(0.85, 1.15),
            "delay": int(random.integers(round(0.2 / period) + 1)),
            "noise": random.uniform(0.0005, 0.002),
        },
    }
    if keys["kind"] == "diff_drive":
        keys["reverse"] = bool(random.random() > 0.25)
    return keys


def rows(count, columns, spacing):
    points = np.array([divmod(i, columns)[::-1] for i in range(count)], dtype=float)
    return spacing * (points - points.mean(axis=0))


def ring(count, spacing):
    angles = math.tau * np.arange(count) / count
    return spacing / (2 * math.sin(math.pi / count)) * np.c_[np.cos(angles), np.sin(angles)]


def random_task(random, radii):
    """The starting poses, the places, the leader's velocity and keep-out shapes."""
    count, size = len(radii), 2 * max(radii)
    kind = str(random.choice(["rows", "swap", "grid", "shapes"]))
    columns = math.ceil(math.sqrt(count))
    speed = random.uniform(0.03, 0.08) * (random.random() < 0.5)
    parking = size + random.uniform(0.08, 0.3)
    spacing = size + random.uniform(0.2, 0.5) + 2 * speed  # moving robots need room to brake
    headings = random.uniform(-math.pi, math.pi, count)
    shapes = []
    if kind == "swap":  # all through the middle of a ring, exactly symmetric
        places = ring(count, spacing)
        starts = -places * max(1.0, 1.0 / np.hypot(*places[0]))
        headings = np.arctan2(places[:, 1], places[:, 0])
    elif kind == "rows":  # parked side by side, and wanted in the opposite order
        places = rows(count, 6, spacing)
        starts = rows(count, 6, parking)[::-1] - [0.0, random.uniform(0.0, 1.5)]
        headings[:] = math.pi / 2
    else:  # shuffled, so that inner places lie behind robots that have arrived
        places = rows(count, columns, spacing)
        starts = random.permutation(rows(count, columns, parking))
        edge = places[:, 0].min() - 0.5
        starts[:, 0] += edge - starts[:, 0].max() - (1.6 if kind == "shapes" else 0.0)
        if kind == "shapes":
            y, half = random.uniform(-0.5, 0.5), random.uniform(0.2, 0.7)
            shapes = [
                {"box": [edge - 0.9, edge - 0.5, y - half, y + half]},
                {"circle": [edge - 0.7, y + half + random.uniform(0.0, 1.4), 0.3]},
            ]
    course = random.uniform(-1.0, 1.0)  # away from the shapes
    velocity = [speed * math.cos(course), speed * math.sin(course)]
    return np.c_[starts, headings], places, velocity, shapes


def make_fleet(bases, starts, places, velocity=(0.0, 0.0), **keys):
    names = [f"r{i + 1}" for i in range(len(bases))]
    followers = {
        name: {"offset": [*map(float, place)], "robot": {**base, "origin": [*map(float, start)]}}
        for name, base, start, place in zip(names, bases, starts, places, strict=True)
    }
    parents = ["leader", *names]
    ramp = np.eye(4) + keys.get("period", 0.05) * np.eye(4, k=2)  # the same for every velocity
    content = {
        "leader": {"S": ramp.tolist(), "R": np.eye(2, 4).tolist(), "x0": [0, 0, *velocity]},
        "protocol": "relay",
        "tolerance": FORMED,
        "followers": followers,
        "graph": [f"{parents[i // 3]} -> {name}" for i, name in enumerate(names)],
    }
    return parse_fleet(json.dumps(content | keys), Path("crowd.yaml"))


def learn_alone(base, period, seed=0):
    """The design that this base learns from its own experiment, for a place at the leader."""
    fleet = make_fleet([base], [(0, 0, 0)], [(0, 0)], period=period, seed=seed)
    return learn_fleet(fleet).followers["r1"]


def gains_from(fleet, designs):
    """Of all that a robot's design holds, only the constant u0 depends on its place."""
    placed = {}
    for (name, follower), design in zip(fleet.followers.items(), designs, strict=True):
        controller = design.controller
        on_position = controller.K[:, :2] + controller.memory.K[:, :2]
        controller = replace(controller, u0=-on_position @ follower.offset)
        placed[name] = replace(design, controller=controller)
    return make_gains(fleet, fleet.leader.S, placed)


def random_crowd(seed, count, pool, period):
    """From a pool of (base, design): a fleet, the same without radii, and the gains."""
    random = np.random.default_rng(seed)
    chosen = random.choice(len(pool), count, replace=count > len(pool))
    bases, designs = zip(*(pool[i] for i in chosen), strict=True)
    starts, places, velocity, shapes = random_task(random, [base["radius"] for base in bases])
    keys = {"period": period, "seed": seed, "network": {"loss": 0.2, "delay": 2}}
    fleet = make_fleet(
        bases, starts, places, velocity, safety={"keep_out": shapes, "timeout": 0.2}, **keys
    )
    bare = {
        name: replace(follower, robot=replace(follower.robot, radius=None))
        for name, follower in fleet.followers.items()
    }
    return fleet, replace(fleet, followers=bare), gains_from(fleet, designs)


@dataclass
class Outcome:
    formed_after: float | None  # seconds
    least_gap: float  # between two bodies
    least_shape_gap: float  # between a body and a keep-out shape or a wall
    faults: dict
    poses: np.ndarray  # steps by robots by 3


def drive(fleet, gains, seconds, radii=None, each_step=None):
    """Runs until the fleet has formed. `each_step(loop, seconds)` may interfere."""
    loop, poses, formed_after, steady = FleetLoop(fleet, gains), [], None, 0
    robots = [loop.robots[name] for name in fleet.followers]
    followers = list(fleet.followers.values())
    arms = np.array([each.robot.lookahead for each in followers])[:, None]
    offsets = np.array([each.offset for each in followers])
    for step in range(round(seconds / fleet.period)):
        if each_step is not None:
            each_step(loop, step * fleet.period)
        pose = np.array([robot.true_pose for robot in robots])
        poses.append(pose)
        leader = loop.step()[0]
        points = pose[:, :2] + arms * np.c_[np.cos(pose[:, 2]), np.sin(pose[:, 2])]
        steady = steady + 1 if np.hypot(*(points - leader - offsets).T).max() < FORMED else 0
        if steady * fleet.period >= 1.0 and each_step is None:
            formed_after = (step + 1 - steady) * fleet.period
            break
    radii = np.array(radii or [each.robot.radius for each in followers])
    centres = np.array(poses)[..., :2]
    gaps = least_gap(centres, radii), least_shape_gap(fleet.safety, centres, radii)
    return Outcome(formed_after, *gaps, loop.faults, np.array(poses))


def least_gap(centres, radii):
    a, b = np.triu_indices(len(radii), 1)
    distances = np.linalg.norm(centres[:, a] - centres[:, b], axis=2)
    return float((distances - radii[a] - radii[b]).min(initial=math.inf))


def least_shape_gap(safety, centres, radii):
    x, y = centres[..., 0], centres[..., 1]
    distances = []
    for shape in safety.keep_out:
        if isinstance(shape, Circle):
            distances.append(np.hypot(x - shape.x, y - shape.y) - shape.radius)
        else:
            distances.append(np.hypot(x - x.clip(*shape[:2]), y - y.clip(*shape[2:])))
    if safety.arena is not None:
        x_min, x_max, y_min, y_max = safety.arena
        distances += [x - x_min, x_max - x, y - y_min, y_max - y]
    return float(min(((each - radii).min() for each in distances), default=math.inf))
