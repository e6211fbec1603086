"""The local planner, which chooses a velocity when the straight way to a robot's place is taken.

While there is room, it passes the controller's velocity on unchanged.

A robot that leaves its place draws a ticket with a number above all that are in use, and lower
numbers have the right of way. Its beacons show that number as their rank. A robot that steps aside
for another takes on a rank just behind that one's, so that robots in its own way step aside too.
"""

from __future__ import annotations

import cmath
import math

from datasync_core.avoidance.beacon import NO_RANK
from datasync_core.avoidance.filter import EARLY_S, CollisionFilter, Intent
from datasync_core.avoidance.peers import Surroundings
from datasync_core.model.fleet import Fleet
from datasync_core.model.geometry import Point, Pose
from datasync_core.navigation import parking, velocity_obstacles
from datasync_core.navigation.convoy_trail import ConvoyTrail
from datasync_core.navigation.route import RouteSearch, first_in_the_way, with_comfort
from datasync_core.navigation.velocity_obstacles import (
    HORIZON_S,
    MOVING_M_S,
    TIGHT_M,
    Task,
    as_point,
    direction,
)
from datasync_core.vehicles.history import CommandHistory

_PLAN_EVERY_S = 0.2
_PLACE_SMOOTHING_S = 0.3  # of the estimate of the place's velocity

# Tickets.
_ARRIVED_M, _LEFT_M = 0.03, 0.08  # from its place, at which a robot returns and draws a ticket
_STALLED_S, _STALLED_M = 1.0, 0.003  # one that is blocked so long, so far off, draws one too
_RANK_STEP = 0.2  # added each time that a rank is passed on, up to the next whole number

# A robot that gets no nearer to its goal first heads straight for those that should make way, then
# tries to go round them after all, and then draws a new ticket.
_PUSH_AFTER_S, _STOP_PUSHING_AFTER_S, _NEW_TICKET_AFTER_S = 1.5, 6.0, 9.0
_PROGRESS_M = 0.03
_REPORT_BLOCKED_S, _REPORT_NO_PROGRESS_S = 3.0, 7.0  # after which the operator is told

# Detours.
_PARKING_RANGE_M = 0.5  # from its place, at which a robot chooses where its body will stand
_FACING_RAD = 0.2  # within which a parked body faces its place, and the controller takes over
_DETOUR_RANGE_M = 1.0  # from an obstacle, at which a route round it begins
_REROUTE_EVERY_S = 1.0
_REST_AFTER_SEARCH = 2.0  # times its duration, which a long search adds to that
_ESCAPE_M = 0.2  # beyond the disc of a lost peer, to which a robot inside it drives
_HURRY = 1.5  # a velocity that would take the whole horizon to arrive is driven this much faster
_TURN_GAIN = 0.63  # over the base's reaction time: as quick as it can turn without swinging
_MAX_TURN_GAIN_PER_S = 3.0


class LocalPlanner:
    """Call `steer` for each command. It reads the collision filter, and never changes it."""

    def __init__(
        self, fleet: Fleet, name: str, collisions: CollisionFilter, history: CommandHistory
    ) -> None:
        self._filter, self._config, self._history = collisions, collisions.config, history
        self._robot, self._tolerance = collisions.config.robot, fleet.tolerance
        self._in_convoy = fleet.steering is not None and fleet.steering.frame == "trail"
        self._top_speed = self._robot.max_speed
        if (limits := fleet.followers[name].input_limits) is not None:
            allowed = float(min(-limits[0].max(), limits[1].min()))
            self._top_speed = min(self._top_speed, allowed if allowed > 0 else math.inf)
        self.reset()

    def reset(self) -> None:
        """Forget all plans, as for a robot that has been parked."""
        self.intent = Intent()  # for the beacons
        self.overrides = False  # whether the last velocity was its own, and not the controller's
        self._place: complex | None = None
        self._place_velocity = 0j
        self._velocity = 0j  # that the body should have over the next seconds
        self._detour: complex | None = None  # to drive in place of the controller's velocity
        self._face: complex | None = None  # a direction to turn to on the spot, likewise
        self._spot: complex | None = None  # for the body, from the place, if the nearest is taken
        self._ticket = self._rank = NO_RANK
        self._in_the_way = ""
        self._route: list[Point] = []
        self._search: RouteSearch | None = None
        self._trail = ConvoyTrail()
        self._shortest = math.inf  # that the distance to go has lately been
        self._steered_at = self._planned_at = self._routed_at = self._push_until = -math.inf
        self._progress_at = self._ticket_at = 0.0

    def steer(
        self, u: Point, place: Point | None, pose: Pose, around: Surroundings, now: float
    ) -> Point:
        """Return the velocity for the controlled point, given the controller's u.

        A robot without a place, as in an experiment, makes no detours.
        """
        self._follow_place(None if place is None else complex(*place), now)
        if self._place is None:
            velocity = complex(*u) / max(1.0, math.hypot(*u) / self._robot.max_speed)
            self.intent, self.overrides = Intent(as_point(velocity)), False
            return u
        catch_up = self._catch_up(pose, self._place)
        if now - self._planned_at + EARLY_S >= _PLAN_EVERY_S:
            self._plan(pose, self._place, around, now)
            self._planned_at = now
        elif self._search is not None:
            self._advance_search(now)
        own = self._drive_detour(pose[2]) or catch_up
        self.intent, self.overrides = Intent(as_point(self._velocity), self._rank), own is not None
        return own or u

    def notices(self, now: float) -> list[str]:
        """Return what the operator should know about a robot that does not get to its place."""
        collisions = self._filter
        held = (collisions.slowed or self.overrides) and not collisions.is_parked(now)
        no_progress = self._place is not None and now - self._progress_at > _REPORT_NO_PROGRESS_S
        blocked = no_progress or collisions.blocked_for(now) > _REPORT_BLOCKED_S
        if held and blocked and not collisions.waiting_for(now):
            return [f"blocked by {self._in_the_way or collisions.slowed_by}"]
        return []

    def _follow_place(self, place: complex | None, now: float) -> None:
        elapsed = now - self._steered_at
        if place is None or self._place is None:
            self._place_velocity = 0j
        elif elapsed > 0:
            seen = (place - self._place) / elapsed
            seen /= max(1.0, abs(seen) / self._robot.max_speed)
            weight = min(1.0, elapsed / _PLACE_SMOOTHING_S)
            self._place_velocity += weight * (seen - self._place_velocity)
        self._place, self._steered_at = place, now

    def _catch_up(self, pose: Pose, place: complex) -> Point | None:
        """Return the velocity along the track for a robot of a convoy that has been held back."""
        if not self._in_convoy or self._ticket != NO_RANK:
            self._trail.points.clear()
            return None
        position = complex(*self._history.vehicle.point(pose))
        self._trail.extend(place, position)
        if not (self._filter.slowed or self.overrides):
            return None  # any other lag is the controller's to make up
        velocity = self._trail.velocity(position, abs(self._place_velocity), self._top_speed)
        if velocity is None:
            return None
        # Whether a base backs up or turns round is decided before the planner.
        backwards = self._robot.lookahead and (velocity * cmath.rect(1.0, -pose[2])).real < 0
        return None if backwards else as_point(velocity)

    def _drive_detour(self, heading: float) -> Point | None:
        """Return the controlled point's velocity that takes the body along the detour, if any."""
        if self._detour is None:
            return None
        vehicle, response = self._history.vehicle, self._history.response
        reaction = response.reaction + self._config.period / 2
        gain = max(1.0, response.speed.gain, response.turn.gain)
        turn_gain = min(_MAX_TURN_GAIN_PER_S, _TURN_GAIN / (gain * reaction))
        if self._face is not None:
            error = math.remainder(cmath.phase(self._face) - heading, math.tau)
            return vehicle.point_velocity((0.0, 0.0, turn_gain * error), heading)
        velocity = self._detour / max(1.0, abs(self._detour) / self._top_speed)
        twist = vehicle.drive_along(as_point(velocity), heading, turn_gain)
        return vehicle.point_velocity(twist, heading)

    def _plan(self, pose: Pose, place: complex, around: Surroundings, now: float) -> None:
        body, position = complex(*pose[:2]), complex(*self._history.vehicle.point(pose))
        drift, error = self._place_velocity, abs(place - position)
        stalled = self._filter.blocked_for(now) > _STALLED_S and error > _STALLED_M
        if abs(drift) <= MOVING_M_S:
            stalled = stalled or parking.has_overshot(place, body, self._robot, self._tolerance)
        # A robot of a convoy that has only fallen behind on the trail has not left its place.
        astray = min([error, *(abs(point - position) for point in self._trail.points[:1])])
        self._update_ticket(math.inf if stalled or self._spot else astray, around, now)
        self._in_the_way, self._face, self._rank = "", None, NO_RANK
        if self._ticket == NO_RANK:
            self._spot, self._route, self._search = None, [], None
            self._avoid_others(body, body, drift, drift, around, now)
            return

        goal, attainable = self._choose_goal(body, place, around, stalled=stalled)
        aim, distance = self._follow_route(body, goal, around, now)
        leads = bool(self._route or self._spot or not attainable)
        leads = leads or (stalled and distance > _LEFT_M)
        self._note_progress(distance if leads else error, now)
        idle = now - max(self._progress_at, self._ticket_at)
        if attainable and idle < _STOP_PUSHING_AFTER_S:
            self._rank = self._ticket
        if _PUSH_AFTER_S < idle < _STOP_PUSHING_AFTER_S:
            self._push_until = now + _PUSH_AFTER_S
        if self._route:
            drift = 0j  # the route is round something that stands still
        preferred = drift + direction(aim - body) * min(distance / HORIZON_S, 2 * self._top_speed)
        preferred /= max(1.0, abs(preferred) / self._top_speed)
        self._avoid_others(body, goal, preferred, drift, around, now)
        if self._detour is None and leads:
            self._detour = drift + _HURRY * (preferred - drift)
            if self._spot is not None and abs(goal - body) < _ARRIVED_M:
                self._face = place - body
        if self._face and abs(cmath.phase(self._face * cmath.rect(1.0, -pose[2]))) < _FACING_RAD:
            self._spot = self._face = self._detour = None

    def _avoid_others(
        self,
        body: complex,
        goal: complex,
        preferred: complex,
        drift: complex,
        around: Surroundings,
        now: float,
    ) -> None:
        """Choose the body's velocity. It is a detour if the preferred one runs into something."""
        at_place, pushing = self._ticket == NO_RANK, now < self._push_until
        task = Task(body, goal, preferred, drift, self._top_speed, at_place, self._rank, pushing)
        others = velocity_obstacles.neighbours(task, around)
        bounds = velocity_obstacles.near_bounds(task, around, self._config.room)
        met = [each for each in others if each.is_met_by(preferred)]
        crossed = velocity_obstacles.crossed_by(preferred, bounds)
        if pushing and self._route:
            crossed = []  # in a narrow passage no velocity is comfortable, and the limiter must do
        chosen = preferred
        if met or crossed:
            chosen = velocity_obstacles.best_velocity(task, self._velocity, others, bounds)
            self._in_the_way = self._in_the_way or (met[0].name if met else crossed[0].name)
            passed_on = min((each.rank for each in met), default=NO_RANK) + _RANK_STEP
            if passed_on % 1 < 1 - _RANK_STEP / 2:
                self._rank = min(self._rank, passed_on)
        self._velocity = chosen
        self._detour = None if chosen == preferred else drift + _HURRY * (chosen - drift)

    def _update_ticket(self, error: float, around: Surroundings, now: float) -> None:
        if error < _ARRIVED_M or (self._ticket == NO_RANK and error < _LEFT_M):
            self._ticket, self._progress_at, self._shortest = NO_RANK, now, math.inf
            return
        stuck = now - max(self._progress_at, self._ticket_at) > _NEW_TICKET_AFTER_S
        if self._ticket == NO_RANK or stuck:
            ranks = [peer.beacon.rank for peer in around.moving if peer.beacon]
            last = max((rank for rank in ranks if rank < NO_RANK), default=0.0)
            size = len(self._config.members)  # so that no two robots draw the same number
            self._ticket = (last // size + 1) * size + self._config.index
            self._ticket_at, self._spot = now, None

    def _note_progress(self, distance: float, now: float) -> None:
        if distance < self._shortest - _PROGRESS_M:
            self._shortest, self._progress_at = distance, now
        # After being pushed back, or a change of route, coming nearer counts again.
        self._shortest = max(self._shortest, distance - 3 * _PROGRESS_M)

    def _choose_goal(
        self, body: complex, place: complex, around: Surroundings, *, stalled: bool
    ) -> tuple[complex, bool]:
        """Return where the body should go, and whether that puts the robot at its place."""
        room, lookahead, drift = self._config.room, self._robot.lookahead, self._place_velocity
        moves = abs(drift) > MOVING_M_S
        goal = place - lookahead * direction(drift if moves else place - body)
        if moves or not lookahead or abs(place - body) > lookahead + _PARKING_RANGE_M:
            self._spot = None
        else:
            taken = around.obstacles + parking.settled_peers(around)
            goal = goal if self._spot is None else place + self._spot
            slack, name = parking.slack_at(goal, taken, room)
            if slack < 0 or (stalled and self._spot is None):
                self._spot = parking.best_spot(place, body, self._config, taken)
                goal = place + self._spot
            self._in_the_way = name if self._spot else ""
        staying = around.obstacles + parking.rivals(around, place, drift, lookahead)
        slack, name = parking.slack_at(goal, staying, room)
        if slack < -TIGHT_M:
            self._in_the_way, self._spot = name, None
            return parking.nearest_free(goal, body, staying, room), False
        return goal, True

    def _follow_route(
        self, body: complex, goal: complex, around: Surroundings, now: float
    ) -> tuple[complex, float]:
        """Return the point to head for, and the length of the whole route to the goal."""
        start, end = as_point(body), as_point(goal)
        for obstacle, lines in around.inside_lost:
            if velocity_obstacles.crossed_by(goal - body, lines):
                nx, ny, slack, self._in_the_way = obstacle.bound(*start)
                outside = body + (slack - _ESCAPE_M) * complex(nx, ny)
                self._route, self._search, self._routed_at = [as_point(outside)], None, -math.inf
                return outside, abs(goal - body) + abs(outside - body)
        obstacles = with_comfort(around.obstacles)
        ahead = first_in_the_way(obstacles, start, end)
        if ahead is None or (not self._route and ahead.bound(*start).slack > _DETOUR_RANGE_M):
            self._route, self._search = [], None
            return goal, abs(goal - body)
        self._in_the_way = self._in_the_way or ahead.name
        if self._search is None and now - self._routed_at > _REROUTE_EVERY_S:
            self._search = RouteSearch(around.obstacles, self._config.room, start, end)
        self._advance_search(now)
        route = self._route
        while len(route) > 1 and not first_in_the_way(obstacles, start, route[1]):
            del route[0]
        points = [*route, end]
        return complex(*points[0]), sum(map(math.dist, [start, *route], points))

    def _advance_search(self, now: float) -> None:
        """The robot keeps to its old route until the new one is there."""
        if self._search is not None:
            self._search.advance(self._config.period)
            if self._search.route is not None:
                self._routed_at = now + _REST_AFTER_SEARCH * self._search.seconds
                self._route, self._search = self._search.route, None
