"""The velocity nearest to the preferred one that runs into nobody: sampled velocity obstacles."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.obstacles import Bound
from datasync_core.model.geometry import Point

HORIZON = 2.0  # seconds for which velocities are taken to hold
_SOONEST = 0.3  # seconds; a robot cannot change what happens earlier
_BOUND_HORIZON = 0.7  # seconds; shorter, since a route leads around what stands still
_UNDER_WAY, _SAME_WAY = 0.1, 0.8  # m/s and radians
_GRAZE = 0.008  # metres; a shallower meeting is left to the brake

# Costs, in units of the top speed by which the choice differs from the preferred velocity.
MUST_AVOID = 4.0
RATHER_AVOID = 0.6  # a robot that would make way
BARELY_AVOID = 0.05  # the same, when going round has led nowhere
_DAWDLING = 1.0  # without it, stopping in front of an obstacle would beat going round
_KEEP_RIGHT = 0.12  # breaks the symmetry of a head-on meeting
_CHANGE_OF_MIND = 0.3

_TURNS = np.exp(1j * np.pi * np.arange(-11, 13) / 12)  # velocities are complex numbers here


class Neighbour(NamedTuple):
    """Another robot, seen from this one."""

    position: complex
    velocity: complex
    apart: float  # the distance to keep from it
    cost: float
    rank: float
    name: str

    def depth(self, velocity: complex) -> float:
        """By how much this velocity would bring the two too near."""
        closing = velocity - self.velocity
        when = (self.position * closing.conjugate()).real / (abs(closing) ** 2 + 1e-12)
        return self.apart - abs(self.position - closing * min(max(when, _SOONEST), HORIZON))

    def trails(self, velocity: complex, drift: complex) -> bool:
        """Whether it comes up from behind, going the same way. Then it can wait or go round."""
        own = velocity - drift
        if self.rank < 0 or abs(own) < _UNDER_WAY:
            return False
        behind = abs(cmath.phase(-self.position / own)) < _SAME_WAY
        return behind and abs(cmath.phase((self.velocity - drift) / own)) < _SAME_WAY


def met_by(velocity: complex, neighbours: Sequence[Neighbour]) -> list[Neighbour]:
    return [each for each in neighbours if each.depth(velocity) > _GRAZE]


def crossed_by(velocity: complex, bounds: Sequence[Bound]) -> list[Bound]:
    x, y = _BOUND_HORIZON * velocity.real, _BOUND_HORIZON * velocity.imag
    return [bound for bound in bounds if bound.nx * x + bound.ny * y - bound.slack > _GRAZE]


def dodge(
    preferred: complex,
    drift: complex,
    before: complex,
    top_speed: float,
    neighbours: Sequence[Neighbour],
    bounds: Sequence[Bound],
) -> complex:
    """`drift` is the velocity of the robot's place, and `before` the choice of the last time."""
    own = preferred - drift
    pace = abs(own)
    turns = _TURNS * (own / pace if pace > 1e-3 else 1.0)
    speeds = (top_speed + abs(drift), 0.5 * top_speed, min(pace, top_speed) or 0.2 * top_speed)
    choices = np.concatenate([drift + np.outer(speeds, turns).ravel(), (preferred, drift, 0.0)])
    choices /= np.maximum(1.0, np.abs(choices) / top_speed)

    costs = np.abs(choices - preferred) + _CHANGE_OF_MIND * np.abs(choices - before)
    if any(abs(each.velocity - drift) < 0.3 * top_speed for each in met_by(preferred, neighbours)):
        costs += _DAWDLING * np.maximum(0.0, pace - np.abs(choices - drift))
    costs /= top_speed
    costs += _KEEP_RIGHT * (((choices - drift) * own.conjugate()).imag > 1e-9)
    if neighbours:
        position, velocity, apart, cost = np.array([each[:4] for each in neighbours]).T[..., None]
        closing = choices - velocity
        when = (position * closing.conj()).real / (np.abs(closing) ** 2 + 1e-12)
        nearest = np.abs(position - closing * np.minimum(np.maximum(when, _SOONEST), HORIZON))
        costs += (cost.real * _severity(apart.real - nearest)).max(axis=0)
    for nx, ny, slack, _ in bounds:
        if slack < _BOUND_HORIZON * top_speed:
            advance = _BOUND_HORIZON * (nx * choices.real + ny * choices.imag)
            costs += 2 * MUST_AVOID * _severity(advance - slack)
    return complex(choices[costs.argmin()])


def _severity(depth: Array) -> Array:
    """Near 1 for any real meeting, and rising on, so that the least bad choice can be told."""
    depth = np.maximum(depth, 0.0)
    severity: Array = np.minimum(depth / 0.08, 1.0) + 2 * depth
    return severity


def as_point(value: complex) -> Point:
    return value.real, value.imag


def direction(value: complex) -> complex:
    return value / abs(value) if value else 1 + 0j
