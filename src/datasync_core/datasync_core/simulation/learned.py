"""Plants for followers that have only data: the model that was learned stands in.

Such a run shows how the controller is meant to behave. It cannot show that the model is wrong.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.load import load_samples
from datasync_core.model.fleet import Fleet, Follower, Plant, SimBase
from datasync_core.model.gains import Design, Gains
from datasync_core.model.samples import Samples
from datasync_core.text import listed
from datasync_core.vehicles.response import learned_response


def lacking_plants(fleet: Fleet) -> tuple[str, ...]:
    """The followers that are simulated on their learned model."""
    followers = fleet.followers.items()
    return tuple(name for name, each in followers if each.data and name not in fleet.plants)


def caveats(fleet: Fleet) -> list[str]:
    if not (names := lacking_plants(fleet)):
        return []
    return [
        f"This is no independent test of {listed(names, 5)}. With `data` and no simulated plant, a "
        "follower runs on its learned model, without noise, so an error in that model cannot show."
    ]


def with_learned_plants(fleet: Fleet, gains: Gains) -> Fleet:
    plants = dict(fleet.plants)
    made: dict[tuple[Any, ...], Plant | SimBase] = {}
    for name in lacking_plants(fleet):
        if name not in gains.followers:
            raise InputError(f"the gains have no follower {name}")
        follower, design = fleet.followers[name], gains.followers[name]
        # Followers of one type share their data, and as a rule their design too.
        key = (follower.data, follower.n, id(design))
        if key not in made:
            made[key] = _stand_in(fleet, follower, design)
        plants[name] = made[key]
    return replace(fleet, plants=plants)


def _stand_in(fleet: Fleet, follower: Follower, design: Design) -> Plant | SimBase:
    if follower.robot is not None:
        found: Plant | SimBase | None = _base(design, fleet.period)
    else:
        found = _plant(design, load_samples(follower, fleet.period))
    if found is None:
        raise InputError(
            f"the gains of {follower.name} hold no model to simulate: learn again from data that "
            f"identify one, or give it {'`robot.sim`' if follower.robot else 'a `plant`'}",
            file=fleet.path,
        )
    return found


def _base(design: Design, period: float) -> SimBase | None:
    response = learned_response(design.details)
    if response is None:
        return SimBase() if design.controller is None else None  # refused: it stands still
    # A simulated base has one response, and whole steps of delay: the rest goes into its lag.
    slower = max(response.speed, response.turn, key=lambda channel: channel.reaction)
    delay = int(slower.delay / period + 1e-6)
    lag = max(slower.reaction - delay * period, 0.0)
    return SimBase(lag, response.speed.gain, delay)


def _plant(design: Design, samples: Samples) -> Plant | None:
    """It starts at rest where the log began, under the log's mean disturbance."""
    first = samples.episodes[0]
    (n, m), q = (first.x.shape[1], first.u.shape[1]), first.w.shape[1]
    if design.controller is None:  # a refused model is not to be trusted, even with a zero input
        return Plant(np.eye(n), np.zeros((n, m)), np.zeros((n, q)), first.x[0], np.zeros(n))
    w = np.vstack([episode.w for episode in samples.episodes]).mean(axis=0)
    try:
        return _from_model(design.details.get("model") or design.details["fit"], first.x[0], m, w)
    except (KeyError, TypeError, ValueError):  # a gains file's details are not checked on reading
        return None


def _from_model(model: Mapping[str, Any], start: Array, m: int, w: Array) -> Plant:
    """The state is the model's, then the past inputs, then a 1 that carries the sensors' level."""
    A = np.array(model["A"], dtype=float)
    size, lags = len(A), [int(lag) for lag in model["lags"]]
    by_lag = np.reshape(model.get("B_by_lag", model["B"]), (len(lags), size, m))
    E = np.reshape(model["E"], (size, len(w)))
    drift = np.reshape(model.get("drift", np.zeros(size)), size)
    H = np.reshape(model.get("H", np.eye(size)), (len(start), size))
    level = np.reshape(model.get("level", np.zeros(len(H))), len(H))

    past = m * max(lags)
    # Columns: the model's state, u(k), u(k - 1) and so on.
    rows = np.zeros((size + past, size + m + past))
    rows[:size, :size] = A
    for lag, B in zip(lags, by_lag, strict=True):
        rows[:size, size + m * lag : size + m * (lag + 1)] = B
    rows[size:, size : size + past] = np.eye(past)
    whole = np.pad(np.delete(rows, slice(size, size + m), axis=1), (0, 1))
    whole[-1, -1] = 1.0
    state = _at_rest(A, by_lag.sum(axis=0), E @ w + drift, H, start - level)
    return Plant(
        A=whole,
        B=np.pad(rows[:, size : size + m], ((0, 1), (0, 0))),
        E=np.pad(E, ((0, past + 1), (0, 0))),
        x0=np.concatenate([state, np.zeros(past), [1.0]]),
        bias=np.pad(drift, (0, past + 1)),
        disturbance=w,
        H=np.column_stack([H, np.zeros((len(H), past)), level]),
    )


def _at_rest(A: Array, B: Array, drift: Array, H: Array, measured: Array) -> Array:
    """The state that gives these measurements, with its hidden part as steady as it can be."""
    from scipy.linalg import null_space

    state = np.asarray(np.linalg.lstsq(H, measured, rcond=None)[0], dtype=float)
    hidden = null_space(H)
    change = A - np.eye(len(A))
    free = np.hstack([change @ hidden, B])
    steady = np.linalg.lstsq(free, -change @ state - drift, rcond=None)[0]
    state += hidden @ steady[: hidden.shape[1]]
    return state
