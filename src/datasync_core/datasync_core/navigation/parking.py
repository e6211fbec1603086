"""Where a robot's body should stand, so that its controlled point is at its place.

A base with a lookahead may stand anywhere on a circle round the place, facing it.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

from datasync_core.avoidance.beacon import NO_RANK
from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.avoidance.obstacles import Obstacle, disc, nearest_in_room, walls
from datasync_core.avoidance.peers import Surroundings
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Box
from datasync_core.navigation.velocity_obstacles import COMFORT_M, MOVING_M_S, TIGHT_M

_ENOUGH_ROOM_M = 0.06  # with more slack than this, one spot is as good as another
_ROOM_WEIGHT = 10  # metres of driving that a metre of slack is worth
_RUN_UP_M = 0.05  # a base that cannot reverse must stop short of its place
_MIN_ERROR_M = 0.015  # a smaller overshoot is not worth driving round for
_SIDES = [cmath.rect(1.0, math.tau * i / 16) for i in range(16)]


def slack_at(point: complex, obstacles: Sequence[Obstacle], room: Box | None) -> tuple[float, str]:
    """Return how far a centre at this point is from the nearest thing to avoid, and its name."""
    x, y = point.real, point.imag
    bounds = [obstacle.bound(x, y) for obstacle in obstacles] + walls(room, x, y)
    return min(((bound.slack, bound.name) for bound in bounds), default=(math.inf, ""))


def has_overshot(place: complex, body: complex, robot: Robot, tolerance: float) -> bool:
    """Return whether a base that cannot reverse is too near its place to turn its point onto it."""
    overshoot = robot.lookahead - abs(place - body)
    return not robot.reverse and overshoot > max(_MIN_ERROR_M, 0.7 * tolerance)


def best_spot(
    place: complex, body: complex, config: AvoidanceConfig, obstacles: Sequence[Obstacle]
) -> complex:
    """Return the spot that has most room and, after that, is nearest, relative to the place."""
    distance = config.robot.lookahead + (0.0 if config.robot.reverse else _RUN_UP_M)

    def cost(side: complex) -> float:
        slack, _ = slack_at(place + distance * side, obstacles, config.room)
        return abs(place + distance * side - body) - _ROOM_WEIGHT * min(slack, _ENOUGH_ROOM_M)

    return distance * min(_SIDES, key=cost)


def nearest_free(
    point: complex, body: complex, obstacles: Sequence[Obstacle], room: Box | None
) -> complex:
    """Return the point, moved out of the obstacles and into the room as far as a few tries manage.

    It leans towards the body, which would otherwise circle an obstacle centred on the point.
    """
    x, y = point.real, point.imag
    lean = (body - point) * min(0.3, _ENOUGH_ROOM_M / (abs(body - point) + 1e-9))
    for _ in range(3):
        for obstacle in obstacles:
            if obstacle.bound(x, y).slack < 0:
                x, y = x + lean.real, y + lean.imag
                nx, ny, slack, _ = obstacle.bound(x, y)
                slack -= _ENOUGH_ROOM_M / 2
                x, y = x + slack * nx, y + slack * ny
        x, y = nearest_in_room(room, x, y)
    return complex(x, y)


def settled_peers(around: Surroundings) -> list[Obstacle]:
    """Return the robots that stand at their places."""
    return [
        disc(beacon.x, beacon.y, peer.member.min_distance, peer.member.name)
        for peer in around.moving
        if (beacon := peer.beacon)
        and beacon.rank == NO_RANK
        and math.hypot(beacon.vx, beacon.vy) < MOVING_M_S
    ]


def rivals(
    around: Surroundings, place: complex, place_velocity: complex, lookahead: float
) -> list[Obstacle]:
    """Return the robots at places so near to this one that both can never be taken."""
    found = []
    for peer in around.moving:
        beacon, member = peer.beacon, peer.member
        if beacon is None or beacon.rank != NO_RANK:
            continue
        if abs(complex(beacon.vx, beacon.vy) - place_velocity) >= MOVING_M_S:
            continue
        theirs = complex(beacon.x, beacon.y) + cmath.rect(member.lookahead, beacon.region.heading)
        # At rest, two bodies can gain room by standing on opposite sides of their places.
        gain = 0.0 if abs(place_velocity) > MOVING_M_S else lookahead + member.lookahead
        if abs(theirs - place) + gain < member.min_distance - TIGHT_M:
            found.append(disc(beacon.x, beacon.y, member.min_distance + COMFORT_M, member.name))
    return found
