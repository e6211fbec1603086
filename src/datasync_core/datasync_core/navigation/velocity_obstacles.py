"""The velocity nearest to the preferred one that runs into nobody: sampled velocity obstacles."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.beacon import NO_RANK, BeaconMode
from datasync_core.avoidance.obstacles import Bound, walls
from datasync_core.avoidance.peers import Surroundings
from datasync_core.model.geometry import Box, Point

HORIZON_S = 2.0  # for which velocities are taken to hold
COMFORT_M = 0.12  # kept on top of the clearance; within it the limiter would slow a robot
TIGHT_M = 0.015  # with less to spare, a robot first draws away
MOVING_M_S = 0.02
_REACTION_S = 0.3  # a robot cannot change what happens sooner
_OBSTACLE_HORIZON_S = 0.7  # shorter than for robots, since a route leads round what stands still
_GRAZE_M = 0.008  # a shallower meeting is left to the limiter
_FULL_COST_M = 0.08  # the depth from which a meeting has its full cost
_UNDER_WAY_M_S, _SAME_DIRECTION_RAD = 0.1, 0.8  # tell a robot that comes up from behind

# Costs. A choice that differs from the preferred velocity by the top speed costs 1.
_MUST_AVOID = 4.0
_RATHER_AVOID = 0.6  # a robot that would make way
_BARELY_AVOID = 0.05  # the same, when going round has led nowhere
_DAWDLING = 1.0  # without it, stopping in front of an obstacle would beat going round
_KEEP_RIGHT = 0.12  # breaks the symmetry of a head-on meeting
_CHANGE_OF_MIND = 0.3

_DIRECTIONS = np.exp(1j * np.pi * np.arange(-11, 13) / 12)


class Task(NamedTuple):
    """Where a robot's body is and should go, and its standing among the others."""

    body: complex
    goal: complex
    preferred: complex  # the velocity that it would choose on an empty floor
    place_velocity: complex
    top_speed: float
    at_place: bool
    rank: float  # robots of a higher rank make way for it
    pushing: bool  # it heads straight for those, since going round them has led nowhere


class Neighbour(NamedTuple):
    """Another robot, with its position relative to this one."""

    position: complex
    velocity: complex
    keep: float  # the distance to keep from it
    cost: float  # of coming nearer than that
    rank: float
    name: str

    def is_met_by(self, velocity: complex) -> bool:
        closing = velocity - self.velocity
        when = (self.position * closing.conjugate()).real / (abs(closing) ** 2 + 1e-12)
        nearest = abs(self.position - closing * min(max(when, _REACTION_S), HORIZON_S))
        return self.keep - nearest > _GRAZE_M

    def comes_from_behind(self, task: Task) -> bool:
        """Return whether it follows this robot in the same direction, and so can wait or pass."""
        own = task.preferred - task.place_velocity
        if self.rank < 0 or abs(own) < _UNDER_WAY_M_S:
            return False
        behind = abs(cmath.phase(-self.position / own)) < _SAME_DIRECTION_RAD
        turn = cmath.phase((self.velocity - task.place_velocity) / own)
        return behind and abs(turn) < _SAME_DIRECTION_RAD


def neighbours(task: Task, around: Surroundings) -> list[Neighbour]:
    """Return the moving robots that matter for the choice of a velocity."""
    found = []
    for peer in around.moving:
        beacon, least = peer.beacon, peer.member.min_distance
        if beacon is None:
            continue
        if task.at_place and beacon.rank == NO_RANK and beacon.mode != BeaconMode.DRIVING:
            continue  # both are at their places, which the formation keeps apart
        position = complex(beacon.x, beacon.y) - task.body
        velocity = 0j if beacon.mode == BeaconMode.DRIVING else complex(beacon.vx, beacon.vy)
        distance, keep = abs(position), least + COMFORT_M
        if distance > keep + HORIZON_S * (task.top_speed + abs(velocity)):
            continue
        if beacon.mode == BeaconMode.FOREIGN and task.at_place:
            # A place follows a leading robot a little late, which is no reason to leave it.
            keep, velocity = least, (velocity + task.place_velocity) / 2
        if abs(velocity - task.place_velocity) < MOVING_M_S:
            # The formation may be tighter than is comfortable.
            keep = min(keep, max(least, abs(position + task.body - task.goal)))
        if distance < keep:
            keep = distance + TIGHT_M * (distance < least + TIGHT_M < keep)
        cost = _MUST_AVOID
        if beacon.mode == BeaconMode.FOLLOWING and beacon.rank > task.rank:
            cost = _BARELY_AVOID if task.pushing else _RATHER_AVOID
        neighbour = Neighbour(position, velocity, keep, cost, beacon.rank, peer.member.name)
        if not neighbour.comes_from_behind(task):
            found.append(neighbour)
    return found


def near_bounds(task: Task, around: Surroundings, room: Box | None) -> list[Bound]:
    """Return the bounds of what stands still nearby, with a little room to spare."""
    x, y, to_goal = task.body.real, task.body.imag, task.goal - task.body
    found = []
    for bound in [each.bound(x, y) for each in around.obstacles] + walls(room, x, y):
        if bound.slack < task.top_speed:
            slack = max(bound.slack, 0.0)
            slack_at_goal = slack - to_goal.real * bound.nx - to_goal.imag * bound.ny
            spare = 0.0 if abs(slack_at_goal) <= TIGHT_M else TIGHT_M
            found.append(bound._replace(slack=slack - spare))
    return found


def crossed_by(velocity: complex, bounds: Sequence[Bound]) -> list[Bound]:
    x, y = _OBSTACLE_HORIZON_S * velocity.real, _OBSTACLE_HORIZON_S * velocity.imag
    return [bound for bound in bounds if bound.nx * x + bound.ny * y - bound.slack > _GRAZE_M]


def best_velocity(
    task: Task, before: complex, others: Sequence[Neighbour], bounds: Sequence[Bound]
) -> complex:
    """Return the cheapest of some dozens of velocities. `before` is the last choice."""
    preferred, drift, top = task.preferred, task.place_velocity, task.top_speed
    own = preferred - drift
    speed = abs(own)
    directions = _DIRECTIONS * (own / speed if speed > 1e-3 else 1.0)
    speeds = (top + abs(drift), 0.5 * top, min(speed, top) or 0.2 * top)
    choices = np.append(drift + np.outer(speeds, directions), (preferred, drift, 0.0))
    choices /= np.maximum(1.0, np.abs(choices) / top)

    costs = np.abs(choices - preferred) + _CHANGE_OF_MIND * np.abs(choices - before)
    if any(abs(each.velocity - drift) < 0.3 * top and each.is_met_by(preferred) for each in others):
        costs += _DAWDLING * np.maximum(0.0, speed - np.abs(choices - drift))
    costs /= top
    costs += _KEEP_RIGHT * (((choices - drift) * own.conjugate()).imag > 1e-9)
    if others:
        position, velocity, keep, cost = np.array([each[:4] for each in others]).T[..., None]
        closing = choices - velocity
        when = (position * closing.conj()).real / (np.abs(closing) ** 2 + 1e-12)
        nearest = np.abs(position - closing * np.minimum(np.maximum(when, _REACTION_S), HORIZON_S))
        costs += (cost.real * _severity(keep.real - nearest)).max(axis=0)
    for nx, ny, slack, _ in bounds:
        if slack < _OBSTACLE_HORIZON_S * top:
            advance = _OBSTACLE_HORIZON_S * (nx * choices.real + ny * choices.imag)
            costs += 2 * _MUST_AVOID * _severity(advance - slack)
    return complex(choices[costs.argmin()])


def _severity(depth: Array) -> Array:
    """Return about 1 for any real meeting. It goes on rising, so that the least bad choice wins."""
    depth = np.maximum(depth, 0.0)
    severity: Array = np.minimum(depth / _FULL_COST_M, 1.0) + 2 * depth
    return severity


def as_point(value: complex) -> Point:
    return value.real, value.imag


def direction(value: complex) -> complex:
    return value / abs(value) if value else 1 + 0j
