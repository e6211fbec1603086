"""Chooses a way to the robot's place when the straight one is taken.

A robot that leaves its place draws the next number, and lower numbers have the right of way. One
that makes way passes that right on to those in its own way. Nothing here is needed for safety.
Positions and velocities are complex numbers in the arithmetic, and pairs in the stored state.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field

from datasync_core.avoidance.beacon import NO_RANK
from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.avoidance.peers import View
from datasync_core.model.geometry import Point, Pose
from datasync_core.navigation import parking, surroundings, velocity_obstacles
from datasync_core.navigation.convoy_trail import ConvoyTrail
from datasync_core.navigation.route import find_route, first_in_the_way
from datasync_core.navigation.surroundings import MOVING, TIGHT
from datasync_core.navigation.velocity_obstacles import HORIZON, as_point, direction

_ARRIVED, _LEFT = 0.03, 0.08  # metres from its place
_THERE, _BRAKED = 0.003, 1.0  # if further away, and braked for these seconds, it has left too
_BERTHING = 0.5  # metres from its place at which a robot chooses where its body will stand
_FORESIGHT = 1.0  # metres from an obstacle at which a detour begins
_LEEWAY = 0.025  # metres to each side, without which a passage is the last resort
_REROUTE = 1.0  # seconds
_PROGRESS = 0.03  # metres
_HURRY = 1.5  # a velocity that would take the whole horizon to arrive is driven this much faster
# Seconds without progress after which a robot heads straight for those that should make way, then
# tries to go round them after all, and then goes to the back of the queue.
_PUSH, _STOP_PUSHING, _GIVE_UP_NUMBER = 1.5, 6.0, 9.0
_PASSED_ON = 0.2  # added to a rank each time that it is passed on, until the next whole number


@dataclass
class LocalPlanner:
    config: AvoidanceConfig
    velocity: Point = (0.0, 0.0)  # that the body should have over the next seconds
    detour: Point | None = None  # to drive in place of the controller's command
    face: Point | None = None  # a direction to turn to on the spot, likewise
    number: float = NO_RANK
    rank: float = NO_RANK
    in_the_way: str = ""
    side: Point | None = None  # from the place to the berth, if the nearest is taken
    route: list[Point] = field(default_factory=list)
    routed_at: float = -math.inf
    shortest: float = math.inf  # that the way has lately been
    progress_at: float = 0.0
    numbered_at: float = 0.0
    pushing_until: float = -math.inf
    trail: ConvoyTrail = field(default_factory=ConvoyTrail)

    def keep_in_file(self, pose: Pose, place: Point, drift: Point) -> Point | None:
        """In a convoy, the input that catches up along the track. Call it at every step."""
        if not self.config.convoy or self.number != NO_RANK:
            self.trail.points.clear()
            return None
        position = as_point(self._position(pose))
        self.trail.extend(place, position)
        return self.trail.velocity(position, pose[2], math.hypot(*drift), self.config)

    def plan(
        self, pose: Pose, place: complex, drift: complex, view: View, now: float, braked: float
    ) -> None:
        """`drift` is the velocity of the place. The robot has been `braked` for so many seconds."""
        config, body = self.config, complex(pose[0], pose[1])
        error = abs(place - body - cmath.rect(config.robot.lookahead, pose[2]))
        stalled = braked > _BRAKED and error > _THERE
        stalled = stalled or (abs(drift) <= MOVING and parking.is_overshot(place, body, config))
        astray = error
        if self.trail.points:  # one that has only fallen behind has not left its place in the file
            astray = min(error, abs(complex(*self.trail.points[0]) - self._position(pose)))
        self._queue(math.inf if stalled or self.side else astray, view, now)
        self.in_the_way, self.face, self.rank = "", None, NO_RANK
        if self.number == NO_RANK:
            self.side, self.route = None, []
            self._choose(body, body, drift, drift, view, now)
            return

        goal, pushes = self._goal(body, place, drift, view, stalled=stalled)
        aim, way = self._aim(body, goal, view, now)
        leads = bool(self.route or self.side or not pushes) or (stalled and way > _LEFT)
        self._note_progress(way if leads else error, now)
        idle = now - max(self.progress_at, self.numbered_at)
        if pushes and idle < _STOP_PUSHING:
            self.rank = self.number
        self.pushing_until = now + _PUSH if _PUSH < idle < _STOP_PUSHING else self.pushing_until
        if self.route:
            drift = 0j  # the way is around something that stands still
        preferred = drift + direction(aim - body) * min(way / HORIZON, 2 * config.top_speed)
        preferred /= max(1.0, abs(preferred) / config.top_speed)
        self._choose(body, goal, preferred, drift, view, now)
        if self.detour is None and leads:
            self.detour = as_point(drift + _HURRY * (preferred - drift))
            if self.side is not None and abs(goal - body) < _ARRIVED:
                self.face = as_point(place - body)
        if self.face and abs(cmath.phase((place - body) * cmath.rect(1.0, -pose[2]))) < 0.2:
            self.side = self.face = self.detour = None

    def _position(self, pose: Pose) -> complex:
        """Of the controlled point."""
        return complex(pose[0], pose[1]) + cmath.rect(self.config.robot.lookahead, pose[2])

    def _choose(
        self,
        body: complex,
        goal: complex,
        preferred: complex,
        drift: complex,
        view: View,
        now: float,
    ) -> None:
        config = self.config
        pushing = now < self.pushing_until
        courtesy = velocity_obstacles.BARELY_AVOID if pushing else velocity_obstacles.RATHER_AVOID
        others = surroundings.neighbours(
            config, view, body, goal, drift, self.number, self.rank, courtesy
        )
        others = [each for each in others if not each.trails(preferred, drift)]
        bounds = surroundings.bounds(config, view, body, goal)
        met, crossed = (
            velocity_obstacles.met_by(preferred, others),
            velocity_obstacles.crossed_by(preferred, bounds),
        )
        if pushing and self.route:
            crossed = []  # in a narrow passage no velocity is comfortable, and the brake must do
        chosen = preferred
        if met or crossed:
            before = complex(*self.velocity)
            chosen = velocity_obstacles.dodge(
                preferred, drift, before, config.top_speed, others, bounds
            )
            self.in_the_way = self.in_the_way or (met[0].name if met else crossed[0].name)
            passed_on = min((each.rank for each in met), default=NO_RANK) + _PASSED_ON
            if passed_on % 1 < 1 - _PASSED_ON / 2:
                self.rank = min(self.rank, passed_on)
        self.velocity = as_point(chosen)
        self.detour = None if chosen == preferred else as_point(drift + _HURRY * (chosen - drift))

    def _queue(self, error: float, view: View, now: float) -> None:
        if error < _ARRIVED or (self.number == NO_RANK and error < _LEFT):
            self.number, self.progress_at, self.shortest = NO_RANK, now, math.inf
            return
        stuck = now - max(self.progress_at, self.numbered_at) > _GIVE_UP_NUMBER
        if self.number == NO_RANK or stuck:
            ranks = [peer.beacon.rank for peer in view.moving if peer.beacon]
            last = max((rank for rank in ranks if rank < NO_RANK), default=0.0)
            size = len(self.config.members)  # so that no two robots draw the same number
            self.number, self.numbered_at = (last // size + 1) * size + self.config.index, now
            self.side = None

    def _note_progress(self, way: float, now: float) -> None:
        if way < self.shortest - _PROGRESS:
            self.shortest, self.progress_at = way, now
        # After being pushed back, or a change of route, coming nearer counts again.
        self.shortest = max(self.shortest, way - 3 * _PROGRESS)

    def _goal(
        self, body: complex, place: complex, drift: complex, view: View, *, stalled: bool
    ) -> tuple[complex, bool]:
        """Where the body should go, and whether it is any use to ask others to make way."""
        config, arm = self.config, self.config.robot.lookahead
        moves = abs(drift) > MOVING
        goal = place - arm * direction(drift if moves else place - body)
        if moves or not arm or abs(place - body) > arm + _BERTHING:
            self.side = None
        else:
            taken = view.obstacles + surroundings.settled(view)
            goal = goal if self.side is None else place + complex(*self.side)
            slack, name = parking.slack_at(goal, taken, config.room)
            if slack < 0 or (stalled and self.side is None):
                self.side = as_point(parking.best_side(place, body, config, taken))
                goal = place + complex(*self.side)
            self.in_the_way = name if self.side else ""
        staying = view.obstacles + surroundings.rivals(view, place, drift, arm)
        slack, name = parking.slack_at(goal, staying, config.room)
        if slack < -TIGHT:
            self.in_the_way, self.side = name, None
            return parking.nearest_free(goal, body, staying, config.room), False
        return goal, True

    def _aim(self, body: complex, goal: complex, view: View, now: float) -> tuple[complex, float]:
        """The point to head for, and the length of the whole way."""
        start, end = as_point(body), as_point(goal)
        obstacles = [each._replace(radius=each.radius + _LEEWAY) for each in view.obstacles]
        for obstacle, lines in view.lost_near:
            if velocity_obstacles.crossed_by(
                goal - body, lines
            ):  # first get clear of where it may be
                nx, ny, slack, self.in_the_way = obstacle.bound(*start)
                self.route = [as_point(body + (slack - 0.2) * complex(nx, ny))]
                self.routed_at = -math.inf
                return complex(*self.route[0]), abs(goal - body) - slack + 0.2
        ahead = first_in_the_way(obstacles, start, end)
        if ahead is None or (not self.route and ahead.bound(*start).slack > _FORESIGHT):
            self.route = []
            return goal, abs(goal - body)
        self.in_the_way = self.in_the_way or ahead.name
        if now - self.routed_at > _REROUTE:
            room, self.routed_at = self.config.room, now
            self.route = find_route(obstacles, room, start, end)
            self.route = self.route or find_route(view.obstacles, room, start, end)
        route = self.route
        while len(route) > 1 and not first_in_the_way(obstacles, start, route[1]):
            del route[0]
        points = [*route, end]
        return complex(*points[0]), sum(map(math.dist, [start, *route], points))
