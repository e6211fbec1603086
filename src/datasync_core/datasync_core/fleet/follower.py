"""One follower's keys, with its type's merged in, as a Follower and what simulates it.

Errors name places within the follower. The loader finds whether the key is there or in the type.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.fleet import follower_keys as fk
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.names import absolute_topic
from datasync_core.fleet.shapes import matrix, vector, weight
from datasync_core.fleet.simulated import input_matrices, linear_plant, sim_base
from datasync_core.fleet.sources import columns_listed
from datasync_core.model import fleet as spec
from datasync_core.text import folded, quoted
from datasync_core.vehicles import VEHICLES, vehicle_for

_PER_STATE = "one for each column of C"
_PER_INPUT = "one for each input"
_PER_OUTPUT = "one for each output of the leader"


def resolve_follower(
    name: str, keys: fk.FollowerKeys, p: int, folder: Path
) -> tuple[spec.Follower, spec.Plant | spec.SimBase | None]:
    C = _output_matrix(keys, p)
    n = C.shape[1]
    D = None
    if keys.D is not None and (keys.D.ndim or keys.D != 0):  # a plain 0 is zero of any shape
        D = matrix(keys.D, p, None, "a row for each output of the leader", "D")
    B, E = input_matrices(keys.plant, n)
    m, q = _sizes(keys, D, B, E)
    follower = spec.Follower(
        name=name,
        C=C,
        D=D,
        m=m,
        q=q,
        offset=vector(keys.offset, p, _PER_OUTPUT, "offset"),
        input_limits=_limits(keys.input_limits, m) if keys.input_limits else None,
        data=_data(keys.data, n, folder) if keys.data else None,
        design=_design(keys, n, m),
        experiment=_experiment(keys.experiment, n, m),
        robot=_robot(name, keys.robot) if keys.robot else None,
    )
    if keys.plant and B is not None:
        return follower, linear_plant(keys.plant, B, np.zeros((len(B), q or 0)) if E is None else E)
    if keys.robot and keys.robot.sim:
        return follower, sim_base(keys.robot.sim)
    return follower, None


def _output_matrix(keys: fk.FollowerKeys, p: int) -> Array:
    if keys.robot is None:
        if keys.C is None:
            return _identity(keys, p)
        return matrix(keys.C, p, None, "a row for each output of the leader", "C")
    if keys.plant is not None:
        raise PlacedError("a robot has no 'plant'; simulate it with 'sim' under 'robot'", "plant")
    for name in ("C", "D"):
        if name in keys.given():
            raise PlacedError(f"a robot's output is its position; remove '{name}'", name)
    if p > 2:
        raise PlacedError(
            f"a robot's output is a position (x, y), but the leader has {p} outputs", "robot"
        )
    return np.eye(p, 4)


def _identity(keys: fk.FollowerKeys, p: int) -> Array:
    """C, for a follower that says that it measures its outputs."""
    if keys.data and keys.data.outputs is not None:
        count, place = columns_listed(keys.data, "outputs") or p, ("data", "outputs")
    elif keys.plant and keys.plant.H is not None:
        count, place = len(np.atleast_2d(keys.plant.H)), ("plant", "H")
    else:
        raise PlacedError("'C' is missing: a follower needs C (y = C x + D u), or 'robot'")
    if count != p:
        cause = f"{count} signals are measured, but the leader has {p} outputs"
        raise PlacedError(f"{cause}: add 'C' to say which of them follow it", *place)
    return np.eye(p)


def _sizes(
    keys: fk.FollowerKeys, D: Array | None, B: Array | None, E: Array | None
) -> tuple[int | None, int | None]:
    """m and q, from every key that tells them."""
    data = keys.data or fk.DataKeys.model_construct()
    m = _agreed(
        "inputs",
        {
            "robot": 2 if keys.robot else None,
            "plant.B": None if B is None else B.shape[1],
            "inputs": keys.inputs,
            "D": None if D is None else D.shape[1],
            "data.inputs": columns_listed(data, "inputs"),
        },
    )
    q = _agreed(
        "disturbances",
        {
            "robot": 0 if keys.robot else None,
            "plant.E": None if E is None else E.shape[1],
            "disturbances": keys.disturbances,
            "data.disturbances": columns_listed(data, "disturbances"),
        },
    )
    if m == 0:
        raise PlacedError("a follower needs at least one input", "inputs")
    if q is None and (keys.plant or not keys.data):
        q = 0
    return m, q


def _agreed(what: str, claims: dict[str, int | None]) -> int | None:
    made = [(place, size) for place, size in claims.items() if size is not None]
    for place, size in made[1:]:
        if size != made[0][1]:
            first, expected = made[0]
            cause = f"wrong shape: the number of {what} is {size} here, but {expected} by '{first}'"
            raise PlacedError(cause, *place.split("."))
    return made[0][1] if made else None


def _limits(keys: fk.LimitKeys, m: int | None) -> tuple[Array, Array]:
    if keys.min is None or keys.max is None:
        raise PlacedError("give both 'min' and 'max'", "input_limits")
    m = m or max(keys.min.size, keys.max.size, 1)
    lower, upper = (
        vector(side if side.ndim else np.full(m, side), m, _PER_INPUT, "input_limits", name)
        for name, side in (("min", keys.min), ("max", keys.max))
    )
    if np.any(lower >= upper):
        raise PlacedError("each lower limit must be below its upper limit", "input_limits")
    return lower, upper


def _data(keys: fk.DataKeys, n: int, folder: Path) -> spec.DataSource:
    if not keys.path:
        raise PlacedError("'path' is missing", "data")
    if any(not path.isprintable() for path in keys.path):
        raise PlacedError("the path holds a control character; write it with /", "data", "path")
    if keys.states is not None and keys.outputs is not None:
        raise PlacedError("'outputs' stands in place of 'states': give one", "data", "outputs")
    key, measured = ("states", keys.states) if keys.outputs is None else ("outputs", keys.outputs)
    if (count := columns_listed(keys, key)) not in (None, n):
        cause = f"wrong shape: expected a list of {n} ({_PER_STATE}), got {count}"
        raise PlacedError(cause, "data", key)
    seen = set()
    for role in (key, "inputs", "disturbances"):
        for column in getattr(keys, role) or ():
            if column in seen:
                raise PlacedError(f"{quoted(column)} is used twice", "data", role)
            seen.add(column)
    states = {folded(state) for state in measured or [f"x{i + 1}" for i in range(n)]}
    for angle in keys.angles or ():
        if folded(angle) not in states and folded(angle).partition("(")[0] not in states:
            raise PlacedError(f"{quoted(angle)} is not one of the {key}", "data", "angles")
    paths = tuple(folder / os.path.expanduser(path.replace("\\", "/")) for path in keys.path)
    return spec.DataSource(paths=paths, states=measured, **keys.given("path", "states", "outputs"))


def _design(keys: fk.FollowerKeys, n: int, m: int | None) -> spec.DesignOptions:
    given: dict[str, Any] = keys.design.given() if keys.design else {}
    if keys.robot:
        given.setdefault("input_delay", "auto")
    given = {k: None if isinstance(value, str) else value for k, value in given.items()}  # auto
    for name, size, why in (("state_weight", n, _PER_STATE), ("input_weight", m, _PER_INPUT)):
        if name in given:
            definite = name == "input_weight"
            given[name] = weight(given[name], size, why, "design", name, definite=definite)
    return spec.DesignOptions(**given)


def _experiment(keys: fk.ExperimentKeys | None, n: int, m: int | None) -> spec.ExperimentOptions:
    given = keys.given() if keys else {}
    if "gain" in given:
        given["gain"] = matrix(given["gain"], m, n, "inputs by states", "experiment", "gain")
    return spec.ExperimentOptions(**given)


def _robot(name: str, keys: fk.RobotKeys) -> spec.Robot:
    if keys.kind is None:
        raise PlacedError(f"'kind' is missing: {' or '.join(VEHICLES)}", "robot")
    given = {**VEHICLES[keys.kind].defaults, **keys.given("sim")}
    for topic in ("odom", "cmd_vel"):
        given[topic] = absolute_topic(given.get(topic, f"/{name}/{topic}"), "robot", topic)
    if keys.correction is not None:
        given["correction"] = absolute_topic(keys.correction, "robot", "correction")
    if keys.sim is not None and keys.odom_type == "pose":
        given.setdefault("latency", 0.0)  # a simulated tracker has none
    if keys.origin is not None:
        given["origin"] = tuple(vector(keys.origin, 3, "x, y, yaw", "robot", "origin").tolist())
    robot = spec.Robot(**given)
    if invalid := vehicle_for(robot).invalid_key():
        raise PlacedError(invalid[1], "robot", invalid[0])
    return robot
