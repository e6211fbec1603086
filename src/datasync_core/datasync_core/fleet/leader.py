"""The leader: its shorthands, and the check that it does not grow exponentially."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.fleet.fleet_keys import CurveKeys, LeaderKeys, LineKeys
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.shapes import matrix, vector
from datasync_core.model.fleet import Leader

_ROUNDING = 1e-6  # a rotation typed to six decimals is this far from the unit circle


def resolve_leader(keys: LeaderKeys, period: float) -> Leader:
    given = list(keys.given("waits"))
    if len(given) > 1 and not set(given) <= {"S", "R", "x0"}:
        raise PlacedError(
            f"give S, R and x0, or one shorthand; got {' and '.join(given)}", "leader"
        )
    if keys.point is not None:
        point = vector(keys.point, None, "", "leader", "point")
        return Leader(S=np.eye(1), R=point[:, None], x0=np.ones(1))
    if keys.line is not None:
        return _line(keys.line, period)
    if keys.circle is not None:
        return _curve(keys.circle, period, "circle")
    if keys.figure_eight is not None:
        return _curve(keys.figure_eight, period, "figure_eight")
    return _matrices(keys)


def _matrices(keys: LeaderKeys) -> Leader:
    if keys.S is None or keys.R is None or keys.x0 is None:
        absent = next(name for name in ("S", "R", "x0") if name not in keys.given())
        raise PlacedError(
            f"'{absent}' is missing; give S, R and x0, or point, line, circle, figure_eight, "
            "robot, joystick or path",
            "leader",
        )
    r = len(np.atleast_2d(keys.S))
    S = matrix(keys.S, r, r, "S is square", "leader", "S")
    R = matrix(keys.R, None, r, "a column for each state of S", "leader", "R")
    x0 = vector(keys.x0, r, "one for each state of S", "leader", "x0")
    if (radius := spectral_radius(S)) > 1 + _ROUNDING:
        hint = "; if S is a rounded rotation, give more digits" if radius < 1.01 else ""
        raise PlacedError(
            f"the leader is unstable: S has an eigenvalue of modulus {radius:.7g}, and its "
            f"spectral radius must be at most 1{hint}",
            "leader",
            "S",
        )
    return Leader(S=S, R=R, x0=x0)


def spectral_radius(S: Array) -> float:
    """The largest modulus of an eigenvalue, also where eigenvalues are repeated, as for ramps.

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


def _line(keys: LineKeys, period: float) -> Leader:
    """The state is (1, seconds since step 0)."""
    velocity = vector(keys.velocity, None, "", "leader", "line", "velocity")
    start = vector(keys.start, len(velocity), "as many as velocity", "leader", "line", "start")
    S = np.array([[1.0, 0.0], [period, 1.0]])
    return Leader(S=S, R=np.column_stack([start, velocity]), x0=np.array([1.0, 0.0]))


def _curve(keys: CurveKeys, period: float, shape: str) -> Leader:
    """The state is radius (cos, sin) of each harmonic, then a 1 if the centre is off the origin."""
    if shape == "circle":
        harmonics, rate, R = 1, keys.speed / keys.radius, np.eye(2)
    else:  # radius (sin a, sin(2 a) / 2), which is fastest where it crosses itself
        harmonics, rate = 2, keys.speed / (keys.radius * math.sqrt(2))
        R = np.array([[0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 0.5]])
    if not 0 < abs(rate) * period * harmonics < math.pi:
        cause = f"a lap must take more than {2 * harmonics} steps; lower the speed or the period"
        raise PlacedError(
            cause if rate else "to stand still, use 'point'", "leader", shape, "speed"
        )
    center = vector(keys.center, 2, "x and y", "leader", shape, "center")
    if center.any():
        R = np.column_stack([R, center])
    S, x0 = np.eye(R.shape[1]), np.ones(R.shape[1])
    for k in range(1, harmonics + 1):
        pair = slice(2 * k - 2, 2 * k)
        S[pair, pair] = _rotation(k * rate * period)
        x0[pair] = keys.radius * _rotation(k * (keys.phase or 0.0))[:, 0]
    return Leader(S=S, R=R, x0=x0)


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
