"""The keys of the leader and of formations, as a `Leader` and a `LeaderConfig`.

A leader is a formula, given by its matrices or by a shorthand, or one of the steered kinds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.leaders.kinds import LEADER_KINDS
from datasync_core.model import values as v
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.keys import Given, Key, Names, Section, build, keys_of, within
from datasync_core.model.leader import DEFAULT_FORMATION, LeaderConfig, SourceConfig
from datasync_core.model.values import PlacedError, matrix, vector

_ROUNDING = 1e-6  # a rotation typed to six decimals is this far from the unit circle

_LINE = {
    "velocity": Key(v.VECTOR, "Change of the output per second."),
    "start": Key(v.VECTOR, "The output at step 0.", shown="zero"),
}
_CURVE = {
    "radius": Key(v.POSITIVE, "Greatest distance from the centre, in metres."),
    "speed": Key(v.NUMBER, "Top speed, in m/s. A negative one runs backwards."),
    "center": Key(v.VECTOR, "[x, y].", shown="the origin"),
    "phase": Key(v.NUMBER, "The angle at step 0, in radians.", shown="0"),
}


def leader_section() -> Section:
    """Return the keys under `leader`, with the kinds that are registered at this moment."""
    keys = {name: key for name, (key, _) in _SHORTHANDS.items()}
    for name, kind in LEADER_KINDS.items():
        keys[name] = Key(Section(kind.config), kind.description, None)
    return Section(Leader, keys | {"waits": keys_of(LeaderConfig)["waits"]})


def resolve_leader(keys: Given, name: str, period: float) -> tuple[Leader, LeaderConfig | None]:
    """Return the leader, from a fleet's top-level keys. `with_formations` completes the config."""
    own, frame = keys["leader"], keys.get("formation", LeaderConfig.frame)
    with within("leader"):
        source = _source(own, name, period, frame)
        formula = _formula(own, period) if source is None else _NO_FORMULA
    waits = own.get("waits", source is not None and source.virtual)
    if source is not None:
        x, y, heading = source.start_pose()
        start = np.array([x, y])
    elif waits or keys.get("formations") or keys.get("schedule") or frame != "fixed":
        p, stride = len(formula.R), formula.R @ (formula.S @ formula.x0 - formula.x0)
        if frame != "fixed" and p != 2:
            cause = f"a formation can only {'turn' if frame == 'turning' else frame} in the plane"
            raise PlacedError(f"{cause}, but the leader has {p} output(s)", "formation")
        heading = math.atan2(stride[1], stride[0]) if p == 2 and stride.any() else 0.0
        start = np.zeros(p)
    else:
        return formula, None
    config = build(LeaderConfig, keys, source=source, formations={}, heading=heading, waits=waits)
    return _with_ramp(formula, start, period), config


def with_formations(
    config: LeaderConfig, keys: Given, followers: Mapping[str, Follower]
) -> LeaderConfig:
    """Return the config with its formations and schedule, which refer to followers by name."""
    own = np.array([follower.offset for follower in followers.values()])
    names, rows = Names(followers, "follower"), {name: i for i, name in enumerate(followers)}
    formations = {DEFAULT_FORMATION: own}
    for formation, places in keys.get("formations", {}).items():
        formations[formation] = offsets = own.copy()
        for written, offset in places.items():
            place = ("formations", formation, written)
            why = "one for each output of the leader"
            offsets[rows[names.find(written, *place)]] = vector(offset, own.shape[1], why, *place)
    known = Names(formations, "formation")
    schedule = [
        (change["at"], known.find(change["form"], "schedule", i, "form"))
        for i, change in enumerate(keys.get("schedule", ()))
    ]
    schedule.sort(key=lambda change: change[0])
    return replace(config, formations=formations, schedule=tuple(schedule))


def _source(keys: Given, fleet_name: str, period: float, frame: str) -> SourceConfig | None:
    """Return the config of a steered leader, or None if the keys give a formula."""
    given = [name for name in keys if name != "waits"]
    name = next((name for name in given if name in LEADER_KINDS), None)
    if name is None:
        return None
    if len(given) > 1:
        raise PlacedError(f"give one kind of leader; got {' and '.join(given)}")
    config = LEADER_KINDS[name].config
    if keys.get("waits") and not config.virtual:
        cause = f"a leading {name} is never commanded, so only a virtual leader can wait"
        raise PlacedError(cause, "waits")
    with within(name):
        return build(config, keys[name], **config.computed(keys[name], fleet_name, period, frame))


def _with_ramp(formula: Leader, start: Array, period: float) -> Leader:
    """Return the formula with p positions and p velocities appended, which add to its output."""
    p, r = formula.R.shape
    S = np.eye(r + 2 * p)
    S[:r, :r] = formula.S
    S[r : r + p, r + p :] = period * np.eye(p)
    R = np.hstack([formula.R, np.eye(p, 2 * p)])
    return Leader(S, R, np.concatenate([formula.x0, start, np.zeros(p)]))


def _formula(keys: Given, period: float) -> Leader:
    given = [name for name in keys if name != "waits"]
    for name, (_, make) in _SHORTHANDS.items():
        if name in given:
            if len(given) > 1:
                raise PlacedError(f"give S, R and x0, or one shorthand; got {' and '.join(given)}")
            with within(name):
                return make(keys[name], period)
    for name in ("S", "R", "x0"):
        if name not in given:
            others = v.alternatives([*_SHORTHANDS, *LEADER_KINDS])
            raise PlacedError(f"'{name}' is missing; give S, R and x0, or {others}")
    r = len(np.atleast_2d(keys["S"]))
    S = matrix(keys["S"], r, r, "S is square", "S")
    R = matrix(keys["R"], None, r, "a column for each state of S", "R")
    x0 = vector(keys["x0"], r, "one for each state of S", "x0")
    if (radius := spectral_radius(S)) > 1 + _ROUNDING:
        hint = "; if S is a rounded rotation, give more digits" if radius < 1.01 else ""
        raise PlacedError(
            f"the leader is unstable: S has an eigenvalue of modulus {radius:.7g}, and its "
            f"spectral radius must be at most 1{hint}",
            "S",
        )
    return Leader(S=S, R=R, x0=x0)


def spectral_radius(S: Array) -> float:
    """Return the largest modulus of an eigenvalue, accurately even for the repeated ones of ramps.

    Rounding scatters a k-fold eigenvalue over a ring of radius eps^(1/k), but leaves their mean
    accurate. So k eigenvalues count as one, at their mean, if their polynomial is z^k about it.
    """
    spectrum = np.linalg.eigvals(S)
    noise = 100 * np.finfo(float).eps * min(max(1.0, float(np.linalg.norm(S))), 1e3) ** 2
    radius = 0.0
    for eigenvalue in spectrum:
        nearest = spectrum[np.argsort(np.abs(spectrum - eigenvalue))[:8]]
        nearest = nearest[np.abs(nearest - eigenvalue) < 0.1]
        groups = (nearest[:k] for k in range(len(nearest), 0, -1))
        group = next(
            g for g in groups if np.abs(np.poly(g - g.mean())[1:]).max() <= noise or len(g) == 1
        )
        radius = max(radius, float(abs(group.mean())))
    return radius


def _point(output: Array, period: float) -> Leader:
    return Leader(S=np.eye(1), R=vector(output, None, "")[:, None], x0=np.ones(1))


def _line(keys: Given, period: float) -> Leader:
    """The state is (1, seconds since step 0)."""
    velocity = vector(keys["velocity"], None, "", "velocity")
    start = vector(keys.get("start"), len(velocity), "as many as velocity", "start")
    S = np.array([[1.0, 0.0], [period, 1.0]])
    return Leader(S=S, R=np.column_stack([start, velocity]), x0=np.array([1.0, 0.0]))


def _curve(keys: Given, period: float, shape: str) -> Leader:
    """The state is radius (cos, sin) of each harmonic, then a 1 if the centre is off the origin."""
    if shape == "circle":
        harmonics, rate, R = 1, keys["speed"] / keys["radius"], np.eye(2)
    else:  # radius (sin a, sin(2 a) / 2), which is fastest where it crosses itself
        harmonics, rate = 2, keys["speed"] / (keys["radius"] * math.sqrt(2))
        R = np.array([[0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 0.5]])
    if not 0 < abs(rate) * period * harmonics < math.pi:
        cause = f"a lap must take more than {2 * harmonics} steps; lower the speed or the period"
        raise PlacedError(cause if rate else "to stand still, use 'point'", "speed")
    center = vector(keys.get("center"), 2, "x and y", "center")
    if center.any():
        R = np.column_stack([R, center])
    S, x0 = np.eye(R.shape[1]), np.ones(R.shape[1])
    for k in range(1, harmonics + 1):
        pair = slice(2 * k - 2, 2 * k)
        S[pair, pair] = _rotation(k * rate * period)
        x0[pair] = keys["radius"] * _rotation(k * keys.get("phase", 0.0))[:, 0]
    return Leader(S=S, R=R, x0=x0)


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


_NO_FORMULA = Leader(np.zeros((0, 0)), np.zeros((2, 0)), np.zeros(0))
# Each shorthand's key, and what makes the leader from its value and the period.
_SHORTHANDS: dict[str, tuple[Key, Callable[[Any, float], Leader]]] = {
    "point": (Key(v.VECTOR, "Stand at this output.", None), _point),
    "line": (Key(Section(None, _LINE), "Move at a constant velocity.", None), _line),
    "circle": (
        Key(Section(None, _CURVE), "Go round anticlockwise.", None),
        partial(_curve, shape="circle"),
    ),
    "figure_eight": (
        Key(Section(None, _CURVE), "Follow an eight that lies along the x axis.", None),
        partial(_curve, shape="figure_eight"),
    ),
}
