"""What stands still, such as walls, keep-out shapes and parked robots, and the bounds it sets."""

from __future__ import annotations

import math
from typing import NamedTuple

from datasync_core.model.geometry import Box, Circle, Point

WALL = "the arena's wall"


class Bound(NamedTuple):
    """The base's centre may go `slack` metres further along the unit vector (nx, ny).

    The slack is negative for a centre that is beyond the bound already.
    """

    nx: float
    ny: float
    slack: float
    name: str


class Obstacle(NamedTuple):
    """All points within `radius` of a box. For a disc, the box is a single point."""

    x_min: float
    x_max: float
    y_min: float
    y_max: float
    radius: float
    name: str

    def bound(self, x: float, y: float) -> Bound:
        """Return the bound, for a centre at (x, y), beyond which the whole obstacle lies.

        For a centre inside the box, the bound's vector points away from the nearest side.
        """
        dx = min(max(x, self.x_min), self.x_max) - x
        dy = min(max(y, self.y_min), self.y_max) - y
        if distance := math.hypot(dx, dy):
            return Bound(dx / distance, dy / distance, distance - self.radius, self.name)
        depth, nx, ny = min(
            (x - self.x_min, 1.0, 0.0),
            (self.x_max - x, -1.0, 0.0),
            (y - self.y_min, 0.0, 1.0),
            (self.y_max - y, 0.0, -1.0),
        )
        return Bound(nx, ny, -depth - self.radius, self.name)


def disc(x: float, y: float, radius: float, name: str) -> Obstacle:
    return Obstacle(x, x, y, y, radius, name)


def widened(shape: Circle | Box, by: float, name: str) -> Obstacle:
    if isinstance(shape, Circle):
        return disc(shape.x, shape.y, shape.radius + by, name)
    return Obstacle(*shape, by, name)


def walls(room: Box | None, x: float, y: float) -> list[Bound]:
    """Return the bounds that keep a centre at (x, y) in the room."""
    if room is None:
        return []
    return [
        Bound(-1.0, 0.0, x - room.x_min, WALL),
        Bound(1.0, 0.0, room.x_max - x, WALL),
        Bound(0.0, -1.0, y - room.y_min, WALL),
        Bound(0.0, 1.0, room.y_max - y, WALL),
    ]


def nearest_in_room(room: Box | None, x: float, y: float) -> Point:
    if room is None:
        return x, y
    return min(max(x, room.x_min), room.x_max), min(max(y, room.y_min), room.y_max)
