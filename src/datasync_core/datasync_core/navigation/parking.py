"""Where a robot's body should stand, so that its controlled point is at its place.

A differential drive may stand anywhere on a circle around the place, facing it.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.avoidance.obstacles import Obstacle, walls, within
from datasync_core.model.geometry import Box

_ROOMY = 0.06  # metres of slack beyond which one berth is as good as another
_RUN_UP = 0.05  # metres; a base that cannot reverse must stop short of its place
_NOT_WORTH_IT = 0.015  # metres of error
_SIDES = [cmath.rect(1.0, math.tau * i / 16) for i in range(16)]


def slack_at(point: complex, obstacles: Sequence[Obstacle], room: Box | None) -> tuple[float, str]:
    """The distance from a centre there to the nearest thing that it must avoid, and its name."""
    x, y = point.real, point.imag
    bounds = [obstacle.bound(x, y) for obstacle in obstacles] + walls(room, x, y)
    return min(((bound.slack, bound.name) for bound in bounds), default=(math.inf, ""))


def is_overshot(place: complex, body: complex, config: AvoidanceConfig) -> bool:
    """Whether a base that cannot reverse stands too near its place to turn its point onto it."""
    if config.robot.reverse:
        return False
    return config.robot.lookahead - abs(place - body) > max(_NOT_WORTH_IT, 0.7 * config.tolerance)


def best_side(
    place: complex, body: complex, config: AvoidanceConfig, obstacles: Sequence[Obstacle]
) -> complex:
    """From the place to the berth that has most room and, after that, is nearest."""
    arm = config.robot.lookahead + (0.0 if config.robot.reverse else _RUN_UP)

    def cost(side: complex) -> float:
        slack, _ = slack_at(place + arm * side, obstacles, config.room)
        return abs(place + arm * side - body) - 10 * min(slack, _ROOMY)

    return arm * min(_SIDES, key=cost)


def nearest_free(
    point: complex, body: complex, obstacles: Sequence[Obstacle], room: Box | None
) -> complex:
    """The point, moved out of the obstacles and into the room as far as a few tries manage.

    It leans towards the body, which would else circle an obstacle with the point in its middle.
    """
    x, y = point.real, point.imag
    lean = (body - point) * min(0.3, _ROOMY / (abs(body - point) + 1e-9))
    for _ in range(3):
        for obstacle in obstacles:
            if obstacle.bound(x, y).slack < 0:
                x, y = x + lean.real, y + lean.imag
                nx, ny, slack, _ = obstacle.bound(x, y)
                x, y = x + (slack - _ROOMY / 2) * nx, y + (slack - _ROOMY / 2) * ny
        x, y = within(room, x, y)
    return complex(x, y)
