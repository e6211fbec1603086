"""What stands still: walls, keep-out shapes and parked robots."""

from __future__ import annotations

import math
from typing import NamedTuple

from datasync_core.model.geometry import Box, Circle, Point

WALL = "the arena's wall"


class Bound(NamedTuple):
    """The base's centre may go `slack` metres further along the unit vector (nx, ny)."""

    nx: float
    ny: float
    slack: float
    name: str


class Obstacle(NamedTuple):
    """All points within `radius` of a box. The box of a circle is its centre."""

    x_min: float
    x_max: float
    y_min: float
    y_max: float
    radius: float
    name: str

    def bound(self, x: float, y: float) -> Bound:
        """The obstacle lies wholly beyond it. From inside, the normal points further in."""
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

    def bars(self, start: Point, end: Point) -> bool:
        """Whether the straight way enters the obstacle, or goes deeper than its ends are."""
        (x0, y0), (x1, y1) = start, end
        if max(x0, x1) < self.x_min - self.radius or min(x0, x1) > self.x_max + self.radius:
            return False
        if max(y0, y1) < self.y_min - self.radius or min(y0, y1) > self.y_max + self.radius:
            return False
        dx, dy = x1 - x0, y1 - y0
        length = math.hypot(dx, dy)
        if length == 0:
            return False
        radius = self.radius + min(0.0, self.bound(*start).slack, self.bound(*end).slack) - 1e-6
        if radius < 0:  # an end is inside the box itself
            return False
        sides = set()
        for x in {self.x_min, self.x_max}:
            for y in {self.y_min, self.y_max}:
                along = ((x - x0) * dx + (y - y0) * dy) / length
                across = ((y - y0) * dx - (x - x0) * dy) / length
                if math.hypot(along - min(max(along, 0.0), length), across) < radius:
                    return True
                sides.add(across > 0)
        across_x = min(x0, x1) <= self.x_max and max(x0, x1) >= self.x_min
        across_y = min(y0, y1) <= self.y_max and max(y0, y1) >= self.y_min
        return len(sides) == 2 and across_x and across_y


def disc(x: float, y: float, radius: float, name: str) -> Obstacle:
    return Obstacle(x, x, y, y, radius, name)


def widened(shape: Circle | Box, by: float, name: str) -> Obstacle:
    if isinstance(shape, Circle):
        return disc(shape.x, shape.y, shape.radius + by, name)
    return Obstacle(*shape, by, name)


def walls(room: Box | None, x: float, y: float) -> list[Bound]:
    if room is None:
        return []
    return [
        Bound(-1.0, 0.0, x - room.x_min, WALL),
        Bound(1.0, 0.0, room.x_max - x, WALL),
        Bound(0.0, -1.0, y - room.y_min, WALL),
        Bound(0.0, 1.0, room.y_max - y, WALL),
    ]


def within(room: Box | None, x: float, y: float) -> Point:
    """The nearest point of the room."""
    if room is None:
        return x, y
    return min(max(x, room.x_min), room.x_max), min(max(y, room.y_min), room.y_max)
