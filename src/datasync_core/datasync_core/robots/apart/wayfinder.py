"""Chooses a way to the robot's place when the straight one is taken.

A robot that leaves its place draws the next number, and lower numbers have the right of way. One
that makes way passes that right on to those in its own way. Nothing here is needed for safety.
Positions and velocities are complex numbers in the arithmetic, and pairs in the stored state.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from datasync_core.robots.apart import berth, dodging
from datasync_core.robots.apart.beacon import DRIVING, NO_RANK
from datasync_core.robots.apart.dodging import HORIZON, Encounter, as_point, direction
from datasync_core.robots.apart.floor import Bound, Obstacle, Point, disc, walls
from datasync_core.robots.apart.layout import Layout
from datasync_core.robots.apart.peers import View
from datasync_core.robots.apart.route import find_route, first_in_the_way
from datasync_core.robots.kinematics import reach
from datasync_core.robots.poses import Pose

_ARRIVED, _LEFT = 0.03, 0.08  # metres from its place
_THERE, _BRAKED = 0.003, 1.0  # if further away, and braked for these seconds, it has left too
_COMFORT = 0.1  # metres kept on top of the clearance, within which the brake would slow it
_TIGHT = 0.015  # metres; with less to spare a robot first draws away
_MOVING = 0.02  # m/s of a place
_FORESIGHT = 1.0  # metres from an obstacle at which a detour begins
_REROUTE = 1.0  # seconds
_PROGRESS = 0.03  # metres
_STOP_PUSHING, _GIVE_UP_RANK = 4.0, 8.0  # seconds without progress
_PASSED_ON = 0.2  # added to a rank each time that it is passed on, until the next whole number


@dataclass
class Wayfinder:
    layout: Layout
    velocity: Point = (0.0, 0.0)  # that the body should have
    detour: Point | None = None  # to drive in place of the controller's command
    face: Point | None = None  # a direction to turn to on the spot, likewise
    number: float = NO_RANK
    rank: float = NO_RANK
    in_the_way: str = ""
    side: Point | None = None  # from the place to the berth, if the nearest is taken
    route: list[Point] = field(default_factory=list)
    routed_at: float = -math.inf
    nearest: float = math.inf  # the shortest that the way has been
    progress_at: float = 0.0
    numbered_at: float = 0.0

    def plan(
        self, pose: Pose, place: complex, drift: complex, view: View, now: float, braked: float
    ) -> None:
        """`drift` is the velocity of the place. The robot has been `braked` for so many seconds."""
        layout = self.layout
        body = complex(pose[0], pose[1])
        error = abs(
            place - body - reach(layout.robot) * complex(math.cos(pose[2]), math.sin(pose[2]))
        )
        self._queue(
            max(error, 2 * _LEFT) if braked > _BRAKED and error > _THERE else error, view, now
        )
        self.in_the_way, self.face = "", None
        if self.number == NO_RANK:
            goal, preferred, leads, pushes = body, drift, False, False
            self.side, self.route = None, []
        else:
            goal, pushes = self._goal(body, place, drift, view)
            aim, way = self._aim(body, goal, view, now)
            leads = bool(self.in_the_way)
            self._note_progress(way if leads else error, now)
            pushes = pushes and now - max(self.progress_at, self.numbered_at) < _STOP_PUSHING
            if self.route:
                drift = 0j  # the way is around something that stands still
            preferred = drift + direction(aim - body) * min(way / HORIZON, 2 * layout.top_speed)
            preferred /= max(1.0, abs(preferred) / layout.top_speed)

        self.rank = self.number if pushes else NO_RANK
        encounters = self._encounters(body, goal, drift, view, pushes=pushes)
        bounds = self._bounds(body, goal, view)
        met, crossed = dodging.met_by(preferred, encounters), dodging.crossed_by(preferred, bounds)
        chosen = preferred
        if met or crossed:
            before = complex(*self.velocity)
            chosen = dodging.dodge(preferred, drift, before, layout.top_speed, encounters, bounds)
            self.in_the_way = self.in_the_way or (met[0].name if met else crossed[0].name)
            passed_on = min((each.rank for each in met), default=NO_RANK) + _PASSED_ON
            if passed_on % 1 < 1 - _PASSED_ON / 2:
                self.rank = min(self.rank, passed_on)
        self.velocity = as_point(chosen)
        self.detour = self.velocity if chosen != preferred else None
        if leads and chosen == preferred:
            self.detour = as_point(drift + 2 * (chosen - drift))  # no need to creep up on a berth
            if self.side is not None and abs(goal - body) < _ARRIVED:
                self.face = as_point(place - body)

    def _queue(self, error: float, view: View, now: float) -> None:
        if error < _ARRIVED:
            self.number, self.progress_at = NO_RANK, now
            return
        stuck = now - max(self.progress_at, self.numbered_at) > _GIVE_UP_RANK
        if self.number == NO_RANK and error <= _LEFT:
            self.progress_at = now
        elif self.number == NO_RANK or stuck:
            if self.number == NO_RANK:
                self.nearest, self.progress_at = math.inf, now
            ranks = [peer.beacon.rank for peer in view.moving if peer.beacon]
            size = len(self.layout.members)
            last = max((rank for rank in ranks if rank < NO_RANK), default=0.0)
            self.number, self.numbered_at = (last // size + 1) * size + self.layout.index, now
            self.side = None

    def _note_progress(self, way: float, now: float) -> None:
        if way < self.nearest - _PROGRESS:
            self.nearest, self.progress_at = way, now
        # After being pushed back, or a change of route, coming nearer counts again.
        self.nearest = max(self.nearest, way - 3 * _PROGRESS)

    def _goal(
        self, body: complex, place: complex, drift: complex, view: View
    ) -> tuple[complex, bool]:
        """Where the body should go, and whether it is any use to ask others to make way."""
        arm, room = reach(self.layout.robot), self.layout.room
        standing = view.obstacles
        if abs(drift) > _MOVING:
            self.side, goal = None, place - arm * direction(drift)
        else:
            goal = place - arm * direction(place - body)
            if arm:
                goal = self._berth(body, place, goal, standing + _settled(view))
        slack, name = berth.slack_at(goal, standing, room)
        if slack < -_TIGHT:
            self.in_the_way, self.side = name, None
            return berth.nearest_free(goal, standing, room), False
        if not arm and berth.slack_at(goal, _settled(view), None)[0] < -_LEFT:
            return goal, False
        return goal, True

    def _berth(
        self, body: complex, place: complex, nearest: complex, taken: list[Obstacle]
    ) -> complex:
        arm, room = reach(self.layout.robot), self.layout.room
        goal = nearest if self.side is None else place + complex(*self.side)
        slack, name = berth.slack_at(goal, taken, room)
        if slack < 0:
            self.side = as_point(berth.best_side(place, arm, body, taken, room))
        if self.side is None:
            return nearest
        self.in_the_way = name
        return place + complex(*self.side)

    def _aim(self, body: complex, goal: complex, view: View, now: float) -> tuple[complex, float]:
        """The point to head for, and the length of the whole way."""
        start, end, obstacles = as_point(body), as_point(goal), view.obstacles
        for obstacle, lines in view.lost_near:
            if dodging.crossed_by(goal - body, lines):
                nx, ny, slack, self.in_the_way = obstacle.bound(*start)
                self.route = [as_point(body + (slack - 0.2) * complex(nx, ny))]
                self.routed_at = -math.inf
                return complex(*self.route[0]), abs(goal - body) - slack + 0.2
        obstacle_ahead = first_in_the_way(obstacles, start, end)
        if obstacle_ahead is None or (
            not self.route and obstacle_ahead.bound(*start).slack > _FORESIGHT
        ):
            self.route = []
            return goal, abs(goal - body)
        self.in_the_way = self.in_the_way or obstacle_ahead.name
        if now - self.routed_at > _REROUTE:
            self.route, self.routed_at = find_route(obstacles, self.layout.room, start, end), now
        route = self.route
        while len(route) > 1 and not first_in_the_way(obstacles, start, route[1]):
            del route[0]
        points = [*route, end]
        return complex(*points[0]), sum(map(math.dist, [start, *route], points))

    def _encounters(
        self, body: complex, goal: complex, drift: complex, view: View, *, pushes: bool
    ) -> list[Encounter]:
        encounters = []
        for peer in view.moving:
            beacon, apart = peer.beacon, peer.member.apart
            assert beacon is not None
            position, velocity = complex(beacon.x, beacon.y) - body, complex(beacon.vx, beacon.vy)
            distance = abs(position)
            if distance - apart > _COMFORT + HORIZON * (self.layout.top_speed + abs(velocity)):
                continue
            rank = beacon.rank
            if beacon.mode == DRIVING:
                velocity = 0j  # it wanders
            elif self.number == NO_RANK and rank == NO_RANK:
                continue
            keep = apart + _COMFORT
            if abs(velocity - drift) < _MOVING:  # the formation may be tighter than is comfortable
                keep = min(keep, max(apart, abs(position + body - goal)))
            if distance < keep:
                draw_away = distance < apart + _TIGHT < keep
                keep = distance + _TIGHT * draw_away
            makes_way = pushes and beacon.mode != DRIVING and rank > self.number
            cost = dodging.RATHER_AVOID if makes_way else dodging.MUST_AVOID
            encounters.append(Encounter(position, velocity, keep, cost, rank, peer.member.name))
        return encounters

    def _bounds(self, body: complex, goal: complex, view: View) -> list[Bound]:
        x, y = as_point(body)
        bounds = []
        for bound in [each.bound(x, y) for each in view.obstacles] + walls(self.layout.room, x, y):
            if bound.slack < self.layout.top_speed:
                to_goal = (goal - body).real * bound.nx + (goal - body).imag * bound.ny
                slack = max(bound.slack, 0.0)
                if to_goal > slack or to_goal < slack - _TIGHT:  # else the goal is at the bound
                    slack -= _TIGHT
                bounds.append(bound._replace(slack=slack))
        return bounds


def _settled(view: View) -> list[Obstacle]:
    return [
        disc(peer.beacon.x, peer.beacon.y, peer.member.apart, peer.member.name)
        for peer in view.moving
        if peer.beacon and math.hypot(peer.beacon.vx, peer.beacon.vy) < _MOVING
    ]
