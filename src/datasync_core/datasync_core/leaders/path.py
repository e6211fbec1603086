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

_EPSILON = 1e-6  # metres or radians within which two points or directions are the same

_OTHER_ROUTE = -1.0  # in place of the progress, on a route that is not the fleet file's
_REPEATED_WITHIN = 3.0  # seconds within which an equal request is a repeat, even after arrival
_MAX_HEADING_ERROR = 0.5  # radians between heading and route at which the leader stands to turn
_HEADING_GAIN = 2.0  # rad/s of turn for each radian of heading error
_TURN_RESERVE = 0.9  # of the greatest turn rate for an arc; the rest lets the heading catch up


@dataclass(frozen=True)
class Piece:
    """A straight line or a circular arc of a route."""

    begins: float  # metres along the route
    length: float
    point: complex  # where it begins
    direction: float
    radius: float = math.inf  # negative to the right; 0 for a sharp corner and for the end

    def at(self, distance: float) -> tuple[complex, float]:
        """Return the point and the direction at a distance along the route."""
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
        """Return the distance clamped to the route or, on a closed one, taken modulo a lap."""
        if self._repeats_from is None or distance < self.length:
            return min(max(distance, 0.0), self.length)
        first = self._pieces[self._repeats_from].begins
        return first + (distance - first) % (self.length - first)

    def ends_at(self, distance: float) -> bool:
        return self._repeats_from is None and distance >= self.length - _EPSILON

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
        return (
            bisect_right(self._pieces, distance + _EPSILON**2, key=lambda piece: piece.begins) - 1
        )

    def _corner(
        self, here: complex, leg_in: complex, point: complex, leg_out: complex, corner: float
    ) -> complex:
        """Add the line up to a waypoint and the arc round it. Return where the arc ends."""
        turn = cmath.phase(leg_out / leg_in)
        if abs(turn) < _EPSILON:
            self._line(here, point)
            return point
        cut = min(corner / math.tan(abs(turn) / 4), abs(leg_in) / 2, abs(leg_out) / 2)
        radius = cut / math.tan(turn / 2)
        radius = radius if abs(radius) > _EPSILON else 0.0
        entry = point - cut * leg_in / abs(leg_in)
        self._line(here, entry)
        self._add(radius * turn, entry, cmath.phase(leg_in), radius)
        return point + cut * leg_out / abs(leg_out)

    def _line(self, start: complex, end: complex) -> None:
        if abs(end - start) > _EPSILON**2:
            self._add(abs(end - start), start, cmath.phase(end - start), math.inf)

    def _add(self, length: float, point: complex, direction: float, radius: float) -> None:
        self._pieces.append(Piece(self.length, length, point, direction, radius))
        self.length += length


def distinct(points: Sequence[complex]) -> list[complex]:
    """Return the points without those that repeat the one before."""
    kept = [points[0]]
    for point in points[1:]:
        if abs(point - kept[-1]) > _EPSILON:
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
        self._goal_heading: float | None = None  # to turn to at the route's end
        self._request: object = None
        self._requested_at = -math.inf

    @property
    def arrived(self) -> bool:
        return self._route.ends_at(self._distance)

    def go(self, points: Sequence[complex], now: float, heading: float | None = None) -> str:
        """Leave the route for these waypoints. Return why they are refused, or "" if not."""
        if not points:
            return "it has no pose"
        numbers = [heading or 0.0, *(part for point in points for part in (point.real, point.imag))]
        if not all(abs(number) < MAX_COORDINATE for number in numbers):
            return "it is not finite, or out of range"
        if any(outside(self._arena, (point.real, point.imag)) for point in points):
            return "it leaves safety.arena"
        request = (tuple(points), heading)
        busy = not self.arrived or now - self._requested_at < _REPEATED_WITHIN
        repeated = request == self._request and busy
        self._request, self._requested_at = request, now
        if not repeated:
            self._replan(points)
            self._goal_heading = heading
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

    def step(self, now: float, speed_factor: float) -> Motion:
        route, period = self._route, self._period
        if speed_factor == 0:
            self._speed = self._turn_rate = 0.0
        piece = route.piece(self._distance)
        here, direction = piece.at(self._distance)
        if self.arrived and self._goal_heading is not None:
            direction = self._goal_heading
        elif not route.length:
            direction = self._heading
        heading_error = math.remainder(direction - self._heading, math.tau)

        facing = min(max(2 - 2 * abs(heading_error) / _MAX_HEADING_ERROR, 0.0), 1.0)
        wanted = speed_factor * facing * self._speed_on(piece)
        speed = approach(self._speed, wanted, self._acceleration * period)
        self._speed = self._braked(speed) if piece.radius else 0.0
        self._steer(heading_error, self._speed / (piece.radius or math.inf), speed_factor)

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
        """Return the m/s that the limits of speed, turn rate and acceleration allow on a piece."""
        radius, path = abs(piece.radius), self._path
        turning = _TURN_RESERVE * path.max_turn_rate * radius
        return min(path.speed, turning, math.sqrt(self._acceleration * radius))

    def _braked(self, speed: float) -> float:
        """Return the speed, lowered so that the leader can brake for every piece ahead."""
        half_step = self._acceleration * self._period / 2
        for away, piece in self._route.ahead(self._distance):
            room = 2 * self._acceleration * away
            if room > (speed + half_step) ** 2:
                break
            limit = self._speed_on(piece)
            speed = min(speed, max(limit, math.sqrt(half_step**2 + limit**2 + room) - half_step))
            if not piece.radius:
                return min(speed, away / self._period)
        return speed

    def _steer(self, heading_error: float, route_turn_rate: float, speed_factor: float) -> None:
        limit = self._path.max_turn_rate
        acceleration = limit / TURN_RAMP
        gain = min(_HEADING_GAIN, 0.5 / self._period)
        closing = limited(gain * heading_error, math.sqrt(acceleration * abs(heading_error)))
        wanted = limited(route_turn_rate + speed_factor * limited(closing, limit), limit)
        self._turn_rate = approach(self._turn_rate, wanted, acceleration * self._period)
