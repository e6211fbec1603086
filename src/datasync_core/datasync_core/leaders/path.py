"""A virtual leader that drives through waypoints, on a route of lines and arcs."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from datasync_core.leaders.motion import TURN_RAMP, Motion, approach, limited, ramp_state
from datasync_core.model.fleet import Fleet
from datasync_core.model.geometry import outside
from datasync_core.model.leader import MAX_COORDINATE, Waypoints

_SAME = 1e-6  # metres or radians

_OTHER_ROUTE = -1.0  # in place of the progress, on a route that is not the fleet file's
_REPEATED_WITHIN = 3.0  # seconds
_ASTRAY = 0.5  # radians between heading and route at which the leader stands to turn
_HEADING_GAIN = 2.0  # per second
_TURN_RESERVE = 0.9  # of the greatest turn rate for an arc; the rest lets the heading catch up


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


class PathLeader:
    def __init__(self, path: Waypoints, fleet: Fleet) -> None:
        self._path, self._period, self._arena = path, fleet.period, fleet.safety.arena
        # As much along the route as across it.
        self._acceleration = path.max_acceleration / math.sqrt(2)
        self._route = self._own_route = Route(path.points, path.corner, closed=path.closed)
        self._distance = self._speed = self._turn_rate = 0.0
        self._heading = path.start_pose()[2]
        self._last_heading: float | None = None  # to turn to at the route's end
        self._order: object = None
        self._ordered_at = -math.inf

    @property
    def arrived(self) -> bool:
        return self._route.ends_at(self._distance)

    def go(self, points: Sequence[complex], now: float, heading: float | None = None) -> str:
        """Leave the route for these waypoints, or say why not."""
        if not points:
            return "it has no pose"
        numbers = [heading or 0.0, *(part for point in points for part in (point.real, point.imag))]
        if not all(abs(number) < MAX_COORDINATE for number in numbers):
            return "it is not finite, or out of range"
        if any(outside(self._arena, (point.real, point.imag)) for point in points):
            return "it leaves safety.arena"
        order = (tuple(points), heading)
        busy = not self.arrived or now - self._ordered_at < _REPEATED_WITHIN
        repeated = order == self._order and busy
        self._order, self._ordered_at = order, now
        if not repeated:
            self._replan(points)
            self._last_heading = heading
        return ""

    def _replan(self, points: Sequence[complex]) -> None:
        here, direction = self._route.piece(self._distance).at(self._distance)
        # Room to brake before the first corner, which may take up half of this.
        run_out = self._speed**2 / self._acceleration + 2 * self._speed * self._period
        # A planner's path begins where the leader was a moment ago.
        near = 1.5 * run_out + self._path.speed * self._period
        first = next((i for i, point in enumerate(points) if abs(point - here) > near), -1)
        lead_in = [here, here + cmath.rect(run_out, direction)]
        self._route = Route([*lead_in, *points[first:]], self._path.corner)
        self._distance = 0.0

    def step(self, now: float, pace: float) -> Motion:
        route, period = self._route, self._period
        if pace == 0:
            self._speed = self._turn_rate = 0.0
        piece = route.piece(self._distance)
        here, direction = piece.at(self._distance)
        if self.arrived and self._last_heading is not None:
            direction = self._last_heading
        elif not route.length:
            direction = self._heading
        astray = math.remainder(direction - self._heading, math.tau)

        facing = min(max(2 - 2 * abs(astray) / _ASTRAY, 0.0), 1.0)
        wanted = pace * facing * self._speed_on(piece)
        speed = approach(self._speed, wanted, self._acceleration * period)
        self._speed = self._braked(speed) if piece.radius else 0.0
        self._steer(astray, self._speed / (piece.radius or math.inf), pace)

        progress = self._distance if route is self._own_route else _OTHER_ROUTE
        self._distance = route.wrapped(self._distance + self._speed * period)
        there, _ = route.piece(self._distance).at(self._distance)
        state = ramp_state(here, (there - here) / period)
        motion = Motion(state, self._heading, self._turn_rate, progress)
        self._heading += self._turn_rate * period
        return motion

    def restore(self, motion: Motion) -> None:
        """A route that came as a message went with the earlier leader: this one stands there."""
        self._heading = motion.heading
        if self._route is not self._own_route:
            self._route = Route([motion.position], 0.0)
            return
        self._distance = self._route.wrapped(motion.progress)
        point, _ = self._route.piece(self._distance).at(self._distance)
        if motion.progress < 0 or abs(point - motion.position) > self._path.speed:
            self._route, self._distance = Route([motion.position], 0.0), 0.0

    def _speed_on(self, piece: Piece) -> float:
        radius, path = abs(piece.radius), self._path
        turning = _TURN_RESERVE * path.max_turn_rate * radius
        return min(path.speed, turning, math.sqrt(self._acceleration * radius))

    def _braked(self, speed: float) -> float:
        """At most what still lets the leader slow down in time for all that lies ahead."""
        notch = self._acceleration * self._period / 2
        for away, piece in self._route.ahead(self._distance):
            room = 2 * self._acceleration * away
            if room > (speed + notch) ** 2:
                break
            limit = self._speed_on(piece)
            speed = min(speed, max(limit, math.sqrt(notch**2 + limit**2 + room) - notch))
            if not piece.radius:
                return min(speed, away / self._period)
        return speed

    def _steer(self, astray: float, of_route: float, pace: float) -> None:
        most = self._path.max_turn_rate
        acceleration = most / TURN_RAMP
        gain = min(_HEADING_GAIN, 0.5 / self._period)
        closing = limited(gain * astray, math.sqrt(acceleration * abs(astray)))
        wanted = limited(of_route + pace * limited(closing, most), most)
        self._turn_rate = approach(self._turn_rate, wanted, acceleration * self._period)
