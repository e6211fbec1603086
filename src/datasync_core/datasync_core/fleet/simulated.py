"""What simulates a follower: its `plant`, or its robot's `sim`."""

from __future__ import annotations

from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.fleet import follower_keys as fk
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.shapes import matrix, vector
from datasync_core.model import fleet as spec


def input_matrices(keys: fk.PlantKeys | None, n: int) -> tuple[Array | None, Array | None]:
    if keys is None:
        return None, None
    if keys.A is None or keys.B is None:
        raise PlacedError(f"'{'A' if keys.A is None else 'B'}' is missing", "plant")
    why = "a row for each column of C"
    if keys.H is not None:
        size = len(np.atleast_2d(keys.A))
        matrix(keys.H, n, size, f"{why}, a column for each state", "plant", "H")
        n, why = size, "a row for each column of H"
    matrix(keys.A, n, n, why, "plant", "A")
    B = matrix(keys.B, n, None, why, "plant", "B")
    if keys.E is None or keys.E.size == 0:
        return B, None
    return B, matrix(keys.E, n, None, why, "plant", "E")


def linear_plant(keys: fk.PlantKeys, B: Array, E: Array) -> spec.Plant:
    n, q = E.shape
    per_state = f"one for each column of {'C' if keys.H is None else 'H'}"
    given: dict[str, Any] = keys.given() | {
        "A": np.reshape(keys.given()["A"], (n, n)),
        "B": B,
        "E": E,
        "x0": vector(keys.x0, n, per_state, "plant", "x0"),
        "bias": vector(keys.bias, n, per_state, "plant", "bias"),
    }
    if keys.H is not None:
        given["H"] = np.reshape(keys.H, (-1, n))
    if keys.disturbance is not None:
        why = "one for each column of E"
        given["disturbance"] = vector(keys.disturbance, q, why, "plant", "disturbance")
    return spec.Plant(**given)


def sim_base(keys: fk.SimKeys) -> spec.SimBase:
    given = keys.given()
    if keys.resets is not None:
        if keys.resets.ndim > 1 or np.any(keys.resets < 0):
            raise PlacedError("expected seconds from 0, such as [20, 45]", "robot", "sim", "resets")
        given["resets"] = tuple(sorted(keys.resets.ravel().tolist()))
    return spec.SimBase(**given)
