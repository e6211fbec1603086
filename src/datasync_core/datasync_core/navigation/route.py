"""The shortest route round what stands still: A* on a visibility graph that grows as needed.

Among many obstacles a search takes longer than a control step may. So it is a generator that yields
the work that it has done, and `RouteSearch` runs a bounded share of it at each step.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Generator, Sequence

from datasync_core.avoidance.obstacles import Obstacle, nearest_in_room
from datasync_core.model.geometry import Box, Point

_CORNER_MARGIN_M = 0.02  # by which a route passes an obstacle, where there is space
_COMFORT_M = 0.025  # to each side; a passage that is narrower is the last resort
_MAX_EDGES = 5000  # that are examined before a search gives up
# Work is counted in tests against one obstacle, which take two or three microseconds. It is not
# timed, so that a simulation gives the same result on every computer.
_WORK_PER_SECOND = 25_000  # some 6 % of a core, since several simulated robots share a process

_OCTAGON = [
    (math.cos(angle), math.sin(angle)) for angle in (math.pi * (i + 0.5) / 4 for i in range(8))
]

_Search = Generator[int, None, list[Point]]


class RouteSearch:
    """`route` is None until the search has ended. It then holds the corners between the two ends.

    It is empty if the way is straight, or if none was found.
    """

    def __init__(
        self, obstacles: Sequence[Obstacle], room: Box | None, start: Point, end: Point
    ) -> None:
        self._search = _comfortable_or_tight(obstacles, room, start, end)
        self.route: list[Point] | None = None
        self.seconds = 0.0  # for which it has kept the robot waiting

    def advance(self, period: float) -> None:
        """Do the share of work that one control step of this period can afford."""
        budget = _WORK_PER_SECOND * period
        try:
            while budget > 0 and self.route is None:
                budget -= next(self._search)
            self.seconds += period
        except StopIteration as ended:
            self.route = ended.value


def with_comfort(obstacles: Sequence[Obstacle]) -> list[Obstacle]:
    return [each._replace(radius=each.radius + _COMFORT_M) for each in obstacles]


def first_in_the_way(obstacles: Sequence[Obstacle], start: Point, end: Point) -> Obstacle | None:
    blocking = [obstacle for obstacle in obstacles if _blocks(obstacle, start, end)]
    return min(blocking, key=lambda obstacle: obstacle.bound(*start).slack, default=None)


def _comfortable_or_tight(
    obstacles: Sequence[Obstacle], room: Box | None, start: Point, end: Point
) -> _Search:
    route = yield from _a_star(with_comfort(obstacles), room, start, end)
    return route or (yield from _a_star(obstacles, room, start, end))


def _a_star(obstacles: Sequence[Obstacle], room: Box | None, start: Point, end: Point) -> _Search:
    """An edge is tested only when it is the most promising one.

    The corners of an obstacle join the graph only when it has blocked an edge.
    """
    points = [end]
    expanded: set[Obstacle] = set()
    reached = {start: (0.0, start)}  # the length of the route there, and the point before
    edges: list[tuple[float, float, Point, Point]] = []

    def offer(origin: Point, point: Point) -> None:
        if point not in reached:
            length = reached[origin][0] + math.dist(origin, point)
            heapq.heappush(edges, (length + math.dist(point, end), length, origin, point))

    offer(start, end)
    examined = 0
    while edges and examined < _MAX_EDGES:
        _, length, origin, point = heapq.heappop(edges)
        if point in reached:
            yield 1
            continue
        examined += 1
        yield len(obstacles)
        obstacle = first_in_the_way(obstacles, origin, point)
        if obstacle is None:
            reached[point] = (length, origin)
            if point == end:
                return _traced(reached, start, end)
            for other in points:
                offer(point, other)
            yield len(points)
            continue
        for corner in (yield from _free_corners(obstacle, obstacles, room, expanded)):
            points.append(corner)
            for other in reached:
                offer(other, corner)
            yield len(reached)
    return []


def _free_corners(
    first: Obstacle, obstacles: Sequence[Obstacle], room: Box | None, expanded: set[Obstacle]
) -> _Search:
    """Find free points round an obstacle and round those that touch it, unless already expanded."""
    corners, waiting = [], [first]
    while waiting:
        obstacle = waiting.pop()
        if obstacle in expanded:
            continue
        expanded.add(obstacle)
        radius = (obstacle.radius + _CORNER_MARGIN_M) / math.cos(math.pi / 8)
        for cos, sin in _OCTAGON:
            x = (obstacle.x_max if cos > 0 else obstacle.x_min) + radius * cos
            y = (obstacle.y_max if sin > 0 else obstacle.y_min) + radius * sin
            x, y = nearest_in_room(room, x, y)
            yield len(obstacles)
            covering = [other for other in obstacles if other.bound(x, y).slack < 0]
            waiting += covering
            if not covering:
                corners.append((x, y))
    return corners


def _traced(reached: dict[Point, tuple[float, Point]], start: Point, end: Point) -> list[Point]:
    route = []
    point = reached[end][1]
    while point != start:
        route.append(point)
        point = reached[point][1]
    return route[::-1]


def _blocks(obstacle: Obstacle, start: Point, end: Point) -> bool:
    """Return whether a straight line enters the obstacle, or goes deeper than its ends are."""
    (x0, y0), (x1, y1), (x_min, x_max, y_min, y_max, radius, _) = start, end, obstacle
    if max(x0, x1) < x_min - radius or min(x0, x1) > x_max + radius:
        return False
    if max(y0, y1) < y_min - radius or min(y0, y1) > y_max + radius:
        return False
    dx, dy = x1 - x0, y1 - y0
    length = math.hypot(dx, dy)
    radius += min(0.0, obstacle.bound(*start).slack, obstacle.bound(*end).slack) - 1e-6
    if length == 0 or radius < 0:  # in the second case an end is inside the box itself
        return False
    sides = set()
    for x in {x_min, x_max}:
        for y in {y_min, y_max}:
            along = ((x - x0) * dx + (y - y0) * dy) / length
            across = ((y - y0) * dx - (x - x0) * dy) / length
            if math.hypot(along - min(max(along, 0.0), length), across) < radius:
                return True
            sides.add(across > 0)
    overlaps_in_x = min(x0, x1) <= x_max and max(x0, x1) >= x_min
    overlaps_in_y = min(y0, y1) <= y_max and max(y0, y1) >= y_min
    return len(sides) == 2 and overlaps_in_x and overlaps_in_y
