"""One follower's keys, with its type's merged in, as a Follower and what simulates it.

Only what depends on several keys is here, such as the shapes of matrices. Errors name places within
the follower, and the loader finds whether the key is written there or in the type.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model import fleet as spec
from datasync_core.model.keys import Given, build
from datasync_core.model.values import PlacedError, alternatives, matrix, vector, weight
from datasync_core.text import folded, quoted
from datasync_core.vehicles import VEHICLES, vehicle_for

_PER_STATE = "one for each column of C"
_PER_INPUT = "one for each input"
_ROW_PER_OUTPUT = "a row for each output of the leader"


def resolve_follower(
    name: str, keys: Given, p: int, folder: Path
) -> tuple[spec.Follower, spec.Plant | spec.SimBase | None]:
    """Return the follower, and its simulated plant or base. `folder` anchors its data paths."""
    robot = _robot(name, keys["robot"]) if "robot" in keys else None
    C = _output_matrix(keys, p)
    for section, nested in keys.items():
        if isinstance(nested, Given):
            nested.section.check_complete(nested, section)
    n = C.shape[1]
    D = keys.get("D")
    if D is not None:  # a plain 0 is zero of any shape
        D = matrix(D, p, None, _ROW_PER_OUTPUT, "D") if D.ndim or D != 0 else None
    shaped = _plant_matrices(keys["plant"], n) if "plant" in keys else {}
    m, q = _sizes(keys, D, shaped.get("B"), shaped.get("E"))
    follower = build(
        spec.Follower,
        keys,
        name=name,
        C=C,
        D=D,
        m=m,
        q=q,
        offset=vector(keys.get("offset"), p, "one for each output of the leader", "offset"),
        input_limits=_limits(keys["input_limits"], m) if "input_limits" in keys else None,
        data=_data(keys["data"], n, folder) if "data" in keys else None,
        design=_design(keys, n, m),
        experiment=_experiment(keys.get("experiment", {}), n, m),
        robot=robot,
    )
    if "plant" in keys:
        return follower, _plant(keys["plant"] | shaped, q or 0)
    if "sim" in keys.get("robot", ()):
        return follower, build(spec.SimBase, keys["robot"]["sim"])
    return follower, None


def _robot(name: str, keys: Given) -> spec.Robot:
    if "kind" not in keys:
        raise PlacedError(f"'kind' is missing: {alternatives(list(VEHICLES))}", "robot")
    if keys["kind"] not in VEHICLES:
        kinds = alternatives([repr(kind) for kind in VEHICLES])
        raise PlacedError(f"expected {kinds}, got {quoted(keys['kind'])}", "robot", "kind")
    defaults: dict[str, Any] = {"odom": f"/{name}/odom", "cmd_vel": f"/{name}/cmd_vel"}
    if "sim" in keys and keys.get("odom_type") == "pose":
        defaults["latency"] = 0.0  # a simulated tracker has none
    robot = build(spec.Robot, {**defaults, **VEHICLES[keys["kind"]].defaults, **keys})
    if invalid := vehicle_for(robot).invalid_key():
        raise PlacedError(invalid[1], "robot", invalid[0])
    return robot


def _output_matrix(keys: Given, p: int) -> Array:
    if "robot" not in keys:
        return (
            matrix(keys["C"], p, None, _ROW_PER_OUTPUT, "C") if "C" in keys else _identity(keys, p)
        )
    if "plant" in keys:
        raise PlacedError("a robot has no 'plant'; simulate it with 'sim' under 'robot'", "plant")
    for name in ("C", "D"):
        if name in keys:
            raise PlacedError(f"a robot's output is its position; remove '{name}'", name)
    if p > 2:
        raise PlacedError(
            f"a robot's output is a position (x, y), but the leader has {p} outputs", "robot"
        )
    return np.eye(p, 4)


def _identity(keys: Given, p: int) -> Array:
    """Return C for a follower that says that it measures its outputs."""
    if "outputs" in keys.get("data", ()):
        count, place = _column_count(keys["data"], "outputs") or p, ("data", "outputs")
    elif "H" in keys.get("plant", ()):
        count, place = len(np.atleast_2d(keys["plant"]["H"])), ("plant", "H")
    else:
        raise PlacedError("'C' is missing: a follower needs C (y = C x + D u), or 'robot'")
    if count != p:
        cause = f"{count} signals are measured, but the leader has {p} outputs"
        raise PlacedError(f"{cause}: add 'C' to say which of them follow it", *place)
    return np.eye(p)


def _column_count(data: Mapping[str, Any], role: str) -> int | None:
    """Return how many columns a key such as `inputs` stands for; None if only the data tell."""
    names = data.get(role)
    if names is None or (names and any(map(spec.holds_variables, data.get("path", ())))):
        return None
    return len(names)


def _sizes(
    keys: Given, D: Array | None, B: Array | None, E: Array | None
) -> tuple[int | None, int | None]:
    """Return m and q. Every key that tells one of them must agree."""
    data = keys.get("data", {})
    m = _agreed(
        "inputs",
        {
            "robot": 2 if "robot" in keys else None,
            "plant.B": None if B is None else B.shape[1],
            "inputs": keys.get("inputs"),
            "D": None if D is None else D.shape[1],
            "data.inputs": _column_count(data, "inputs"),
        },
    )
    q = _agreed(
        "disturbances",
        {
            "robot": 0 if "robot" in keys else None,
            "plant.E": None if E is None else E.shape[1],
            "disturbances": keys.get("disturbances"),
            "data.disturbances": _column_count(data, "disturbances"),
        },
    )
    if m == 0:
        raise PlacedError("a follower needs at least one input", "inputs")
    if q is None and ("plant" in keys or "data" not in keys):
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


def _limits(keys: Given, m: int | None) -> tuple[Array, Array]:
    m = m or max(keys["min"].size, keys["max"].size, 1)
    lower, upper = (
        vector(side if side.ndim else np.full(m, side), m, _PER_INPUT, "input_limits", name)
        for name, side in (("min", keys["min"]), ("max", keys["max"]))
    )
    if np.any(lower >= upper):
        raise PlacedError("each lower limit must be below its upper limit", "input_limits")
    return lower, upper


def _data(keys: Given, n: int, folder: Path) -> spec.DataSource:
    if not keys["path"]:
        raise PlacedError("'path' is missing", "data")
    if any(not path.isprintable() for path in keys["path"]):
        raise PlacedError("the path holds a control character; write it with /", "data", "path")
    if "states" in keys and "outputs" in keys:
        raise PlacedError("'outputs' stands in place of 'states': give one", "data", "outputs")
    key = "outputs" if "outputs" in keys else "states"
    measured = keys.get(key)
    if (count := _column_count(keys, key)) not in (None, n):
        cause = f"wrong shape: expected a list of {n} ({_PER_STATE}), got {count}"
        raise PlacedError(cause, "data", key)
    seen = set()
    for role in (key, "inputs", "disturbances"):
        for column in keys.get(role, ()):
            if column in seen:
                raise PlacedError(f"{quoted(column)} is used twice", "data", role)
            seen.add(column)
    states = {folded(state) for state in measured or [f"x{i + 1}" for i in range(n)]}
    for angle in keys.get("angles", ()):
        if folded(angle) not in states and folded(angle).partition("(")[0] not in states:
            raise PlacedError(f"{quoted(angle)} is not one of the {key}", "data", "angles")
    paths = tuple(folder / os.path.expanduser(path.replace("\\", "/")) for path in keys["path"])
    return build(spec.DataSource, keys, paths=paths, states=measured)


def _design(keys: Given, n: int, m: int | None) -> spec.DesignOptions:
    given = dict(keys.get("design", {}))
    if "robot" in keys:
        given.setdefault("input_delay", None)
    for name, size, why in (("state_weight", n, _PER_STATE), ("input_weight", m, _PER_INPUT)):
        if name in given:
            definite = name == "input_weight"
            given[name] = weight(given[name], size, why, "design", name, definite=definite)
    return build(spec.DesignOptions, given)


def _experiment(keys: Mapping[str, Any], n: int, m: int | None) -> spec.ExperimentOptions:
    gain = keys.get("gain")
    if gain is not None:
        gain = matrix(gain, m, n, "inputs by states", "experiment", "gain")
    return build(spec.ExperimentOptions, keys, gain=gain)


def _plant_matrices(keys: Given, n: int) -> dict[str, Any]:
    """Return A, B, E and H in their shapes, for n measured signals. E is None if there is none."""
    shaped: dict[str, Any] = {"E": None}
    why = "a row for each column of C"
    if "H" in keys:
        size = len(np.atleast_2d(keys["A"]))
        shaped["H"] = matrix(keys["H"], n, size, f"{why}, a column for each state", "plant", "H")
        n, why = size, "a row for each column of H"
    shaped["A"] = matrix(keys["A"], n, n, why, "plant", "A")
    shaped["B"] = matrix(keys["B"], n, None, why, "plant", "B")
    if "E" in keys and keys["E"].size:
        shaped["E"] = matrix(keys["E"], n, None, why, "plant", "E")
    return shaped


def _plant(keys: dict[str, Any], q: int) -> spec.Plant:
    n = len(keys["A"])
    if keys["E"] is None:
        keys["E"] = np.zeros((n, q))
    per_state = f"one for each column of {'H' if 'H' in keys else 'C'}"
    for name in ("x0", "bias"):
        keys[name] = vector(keys.get(name), n, per_state, "plant", name)
    if "disturbance" in keys:
        why = "one for each column of E"
        keys["disturbance"] = vector(keys["disturbance"], q, why, "plant", "disturbance")
    return build(spec.Plant, keys)
