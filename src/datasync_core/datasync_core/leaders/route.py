"""Waypoints as a route of lines and arcs."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_SAME = 1e-6  # metres or radians


@dataclass(frozen=True)
class Piece:
    begins: float  # metres along the route
    length: float
    point: complex  # where it begins
    direction: float
    radius: float = math.inf  # negative to the right; 0 for a sharp corner and for the end

    def at(self, distance: float) -> tuple[complex, float]:
        """The point and the direction at a distance along the route."""
        within = min(distance - self.begins, self.length)
        if not 0 < abs(self.radius) < math.inf:
            return self.point + cmath.rect(within, self.direction), self.direction
        turn = within / self.radius
        chord = 2 * self.radius * math.sin(turn / 2)
        return self.point + cmath.rect(chord, self.direction + turn / 2), self.direction + turn


class Route:
    """Begins at the first point. Each corner is an arc that passes within `corner` of it."""

    def __init__(self, points: Sequence[complex], corner: float, *, closed: bool = False) -> None:
        points = distinct(points)
        if closed and len(points) > 1:
            # The first lap begins on a waypoint, and later ones cut it. So the laps that repeat
            # begin halfway along the first side.
            points = [*distinct([*points, points[0]]), points[1]]
        self._pieces: list[Piece] = []
        self.length = 0.0
        self._repeats_from: int | None = None
        here, direction = points[0], 0.0
        if closed and len(points) > 1:
            self._line(here, here := (points[0] + points[1]) / 2)
            self._repeats_from = len(self._pieces)
        for before, point, after in zip(points, points[1:], points[2:], strict=False):
            here = self._corner(here, point - before, point, after - point, corner)
        if self._repeats_from is not None:
            self._line(here, (points[0] + points[1]) / 2)
            return
        if len(points) > 1:
            self._line(here, points[-1])
            direction = cmath.phase(points[-1] - points[-2])
        self._pieces.append(Piece(self.length, 0.0, points[-1], direction, 0.0))

    def wrapped(self, distance: float) -> float:
        """The same spot, as a distance within the route's length."""
        if self._repeats_from is None or distance < self.length:
            return min(max(distance, 0.0), self.length)
        first = self._pieces[self._repeats_from].begins
        return first + (distance - first) % (self.length - first)

    def ends_at(self, distance: float) -> bool:
        return self._repeats_from is None and distance >= self.length - _SAME

    def piece(self, distance: float) -> Piece:
        return self._pieces[self._index(distance)]

    def ahead(self, distance: float) -> Iterator[tuple[float, Piece]]:
        """The pieces after the present one, and how far away each is. A closed route has no end."""
        index = self._index(distance)
        away = self._pieces[index].begins - distance
        while True:
            away += self._pieces[index].length
            index += 1
            if index == len(self._pieces):
                if self._repeats_from is None:
                    return
                index = self._repeats_from
            yield away, self._pieces[index]

    def _index(self, distance: float) -> int:
        return bisect_right(self._pieces, distance + _SAME**2, key=lambda piece: piece.begins) - 1

    def _corner(
        self, here: complex, way_in: complex, point: complex, way_out: complex, corner: float
    ) -> complex:
        """Go up to a waypoint and round it. Gives the point at which the arc ends."""
        turn = cmath.phase(way_out / way_in)
        if abs(turn) < _SAME:
            self._line(here, point)
            return point
        cut = min(corner / math.tan(abs(turn) / 4), abs(way_in) / 2, abs(way_out) / 2)
        radius = cut / math.tan(turn / 2)
        radius = radius if abs(radius) > _SAME else 0.0
        entry = point - cut * way_in / abs(way_in)
        self._line(here, entry)
        self._add(radius * turn, entry, cmath.phase(way_in), radius)
        return point + cut * way_out / abs(way_out)

    def _line(self, start: complex, end: complex) -> None:
        if abs(end - start) > _SAME**2:
            self._add(abs(end - start), start, cmath.phase(end - start), math.inf)

    def _add(self, length: float, point: complex, direction: float, radius: float) -> None:
        self._pieces.append(Piece(self.length, length, point, direction, radius))
        self.length += length


def distinct(points: Sequence[complex]) -> list[complex]:
    """Without those that repeat the one before."""
    kept = [points[0]]
    for point in points[1:]:
        if abs(point - kept[-1]) > _SAME:
            kept.append(point)
    return kept
