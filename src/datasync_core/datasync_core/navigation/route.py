"""The shortest way around what stands still: A* on a visibility graph that grows as needed."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence

from datasync_core.avoidance.obstacles import Obstacle, within
from datasync_core.model.geometry import Box, Point

_BERTH = 0.02  # metres by which a route passes an obstacle, where there is space
_MOST_EDGES = 1500  # examined before the search gives up, which bounds its time
_OCTAGON = [
    (math.cos(angle), math.sin(angle)) for angle in (math.pi * (i + 0.5) / 4 for i in range(8))
]


def first_in_the_way(obstacles: Sequence[Obstacle], start: Point, end: Point) -> Obstacle | None:
    barring = [obstacle for obstacle in obstacles if obstacle.bars(start, end)]
    return min(barring, key=lambda obstacle: obstacle.bound(*start).slack, default=None)


def find_route(
    obstacles: Sequence[Obstacle], room: Box | None, start: Point, end: Point
) -> list[Point]:
    """The corners between `start` and `end`. Empty if the way is straight, or none was found."""
    points = [end]
    met: set[Obstacle] = set()
    reached = {start: (0.0, start)}  # the length of the way there, and the point before
    edges: list[tuple[float, float, Point, Point]] = []

    def offer(origin: Point, point: Point) -> None:
        if point not in reached:
            length = reached[origin][0] + math.dist(origin, point)
            heapq.heappush(edges, (length + math.dist(point, end), length, origin, point))

    offer(start, end)
    examined = 0
    while edges and examined < _MOST_EDGES:
        _, length, origin, point = heapq.heappop(edges)
        if point in reached:
            continue
        examined += 1
        obstacle = first_in_the_way(obstacles, origin, point)
        if obstacle is None:
            reached[point] = (length, origin)
            if point == end:
                return _traced(reached, start, end)
            for other in points:
                offer(point, other)
            continue
        for corner in _corners(obstacle, obstacles, room, met):
            points.append(corner)
            for other in reached:
                offer(other, corner)
    return []


def _corners(
    obstacle: Obstacle, obstacles: Sequence[Obstacle], room: Box | None, met: set[Obstacle]
) -> list[Point]:
    """Free points around the obstacle, and around those that it runs into, unless already `met`."""
    if obstacle in met:
        return []
    met.add(obstacle)
    corners = []
    radius = (obstacle.radius + _BERTH) / math.cos(math.pi / 8)
    for cos, sin in _OCTAGON:
        x = (obstacle.x_max if cos > 0 else obstacle.x_min) + radius * cos
        y = (obstacle.y_max if sin > 0 else obstacle.y_min) + radius * sin
        x, y = within(room, x, y)
        covering = [other for other in obstacles if other.bound(x, y).slack < 0]
        if not covering:
            corners.append((x, y))
        for other in covering:
            corners += _corners(other, obstacles, room, met)
    return corners


def _traced(reached: dict[Point, tuple[float, Point]], start: Point, end: Point) -> list[Point]:
    route = []
    point = reached[end][1]
    while point != start:
        route.append(point)
        point = reached[point][1]
    return route[::-1]
