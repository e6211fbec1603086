"""One robot's filter. Times are seconds on the robot's own clock."""

from __future__ import annotations

import math
from dataclasses import dataclass

from datasync_core.avoidance.beacon import (
    DRIVING,
    FOLLOWING,
    NO_RANK,
    PARKED,
    Beacon,
    foreign_beacon,
)
from datasync_core.avoidance.beacon_rate import SHORTEST, interval, silences
from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.avoidance.limiter import SafetyLimiter, within_limits
from datasync_core.avoidance.peers import Peers
from datasync_core.avoidance.stopping_region import StoppingModel
from datasync_core.model.geometry import STILL, Point, Pose, Twist, rotate
from datasync_core.navigation.driving import drive_along
from datasync_core.navigation.planner import LocalPlanner
from datasync_core.navigation.velocity_obstacles import as_point
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import CAUTIOUS, BaseResponse

_PLAN_EVERY = 0.2  # seconds
_PARK_AFTER = 1.0  # seconds without a command
_BLOCKED_AFTER, _NO_PROGRESS = 3.0, 7.0  # seconds of being braked, or of getting no nearer
_BRAKED = 0.2  # share of its speed below which a robot counts as braked
_LEAST_REACH = 0.3  # metres
_REACH_TIME, _REACH_STEPS = 2.5, 15  # of travel; enough for an answer to come despite losses
_PACE_MEMORY = 3.0  # seconds over which the speed that a robot allows for falls back
_DRIFT_FILTER = 0.3  # seconds
_EARLY = 0.01  # seconds by which a step may come early


@dataclass
class CollisionFilter:
    """At each step: `locate`, `announce`, then `steer` and `admit` for a command, and `send`."""

    config: AvoidanceConfig
    peers: Peers
    brake: SafetyLimiter
    planner: LocalPlanner
    pose: Pose | None = None
    held: bool = False  # the last command was changed
    leads: bool = False  # the last command was set aside for a detour
    free_at: float = 0.0  # when a command last passed, in part at least
    commanded_at: float = -math.inf
    twist: Twist = STILL
    sent_at: float = -math.inf
    place: Point | None = None
    drift: Point = (0.0, 0.0)  # the velocity of the place
    wish: Point = (0.0, 0.0)  # the velocity that the body should have
    pace: float = 0.0  # the speed that the reach allows for
    planned_at: float = -math.inf
    announced_at: float = -math.inf

    @classmethod
    def start(cls, config: AvoidanceConfig, first_sequence: int = 1) -> CollisionFilter:
        """A restarted robot must not begin with a sequence number that it has lately used."""
        braking = StoppingModel(holonomic=config.robot.kind == "holonomic")
        made = cls(
            config,
            Peers(config, first_sequence),
            SafetyLimiter(config, braking),
            LocalPlanner(config),
        )
        made.assume(CAUTIOUS)
        return made

    def assume(self, response: BaseResponse) -> None:
        self.brake.braking.assume(response)

    def locate(self, pose: Pose, measured_at: float) -> None:
        self.pose = pose
        self.brake.braking.measured(measured_at)

    def hear(self, beacon: Beacon, now: float) -> None:
        """A robot that is new, or wants to set off, is answered at the next step."""
        self.peers.begin(now)
        if self.peers.hear(beacon, now):
            self.announced_at = -math.inf

    def unpark(self, now: float) -> None:
        """Ask the others for room to set off."""
        self.peers.begin(now)
        self.commanded_at, self.announced_at, self.free_at = now, -math.inf, now
        self.pace, self.place = self.config.robot.max_speed, None
        self.planner = LocalPlanner(self.config)

    def park(self) -> None:
        self.commanded_at = self.announced_at = -math.inf

    def announce(self, now: float) -> Beacon | None:
        """The beacon to send to all, if one is due."""
        config, peers = self.config, self.peers
        peers.begin(now)
        since = now - self.announced_at + _EARLY
        if self.pose is None or not peers.peers or since < SHORTEST:
            return None
        peers.check_silence(now)
        if since < self._interval(self.pose, now):
            return None
        self.announced_at = now
        if config.robot.radius is None or (self._is_parked(now) and self.twist != STILL):
            velocity = rotate(self.twist[0], self.twist[1], self.pose[2])
            beacon = foreign_beacon(config.index, peers.next_sequence, self.pose[:2], velocity)
        else:
            beacon = self._beacon(self.pose, now)
        peers.send(beacon, now)
        return beacon

    def steer(self, u: Point, place: Point | None, now: float) -> Point:
        """The input to give the limits in place of u, which is u itself while there is room."""
        robot = self.config.robot
        if robot.radius is None or self.pose is None or not math.isfinite(u[0] + u[1]):
            return u
        if self._is_parked(now):
            self.unpark(now)
        self._follow(u, place, now)
        x, y, heading = self.pose
        view = self.peers.view(x, y, now, following=place is not None)
        wanted = u
        if place is not None:
            in_file = self.planner.keep_in_file(self.pose, place, self.drift)
            if self.held and in_file:  # any other lag is the controller's to make up
                wanted = in_file
            if now - self.planned_at + _EARLY >= _PLAN_EVERY:
                self.planner.plan(
                    self.pose, complex(*place), complex(*self.drift), view, now, now - self.free_at
                )
                self.planned_at = now
            self.wish = self.planner.velocity
            wanted = drive_along(self.planner, heading, self.brake.braking) or wanted
        twist = within_limits(vehicle_for(robot).twist_for(wanted, heading), robot)
        share = self.brake.share(twist, self.twist, self.pose, self.peers, view, now)
        self.leads = wanted is not u
        self.held = share < 1 or self.leads
        if share > _BRAKED:
            self.free_at = now
        if share == 1:
            return wanted
        return vehicle_for(robot).point_velocity(
            (share * twist[0], share * twist[1], twist[2]), heading
        )

    def admit(self, twist: Twist) -> bool:
        """Whether the base may have this twist, which the limits made of `steer`'s input.

        If not, it must be sent zero. That is always safe: the twist before was admitted.
        """
        if self.config.robot.radius is None or twist == STILL:
            return True
        fits = self.pose is not None and self.brake.admits(twist, self.pose[2])
        self.held = self.held or not fits
        return fits

    def send(self, twist: Twist, now: float) -> None:
        """Note what went to the base, whoever sent it."""
        self.twist, self.sent_at = twist, now
        self.brake.braking.send(twist, now)

    def notice(self, now: float) -> str:
        """What the operator should know: whom this robot waits for, and whom it does not hear."""
        notes = silences(self.peers)
        if self.held and not self._is_parked(now):
            stuck = self.place is not None and now - self.planner.progress_at > _NO_PROGRESS
            if self.brake.waiting and now - self.free_at > _PARK_AFTER:
                notes.insert(0, f"waiting for an answer from {self.brake.held_by}")
            elif stuck or now - self.free_at > _BLOCKED_AFTER:
                notes.insert(0, f"blocked by {self.planner.in_the_way or self.brake.held_by}")
        return "; ".join(notes)

    def _is_parked(self, now: float) -> bool:
        return now - self.commanded_at > max(_PARK_AFTER, 3 * self.config.period)

    def _follow(self, u: Point, place: Point | None, now: float) -> None:
        elapsed, top = now - self.commanded_at, self.config.robot.max_speed
        if place is None or self.place is None:
            self.drift = (0.0, 0.0)
        elif elapsed > 0:
            drift = complex(*self.drift)
            seen = (complex(*place) - complex(*self.place)) / elapsed
            drift += (seen / max(1.0, abs(seen) / top) - drift) * min(1.0, elapsed / _DRIFT_FILTER)
            self.drift = as_point(drift)
        speed = max(math.hypot(*u), math.hypot(*self.wish))
        self.pace = min(top, max(speed, self.pace * math.exp(-elapsed / _PACE_MEMORY)))
        excess = max(1.0, math.hypot(*u) / top)
        self.place, self.commanded_at = place, now
        self.wish = (u[0] / excess, u[1] / excess)

    def _beacon(self, pose: Pose, now: float) -> Beacon:
        config, peers, braking = self.config, self.peers, self.brake.braking
        sweep = braking.sweep(pose[2], braking.to_come(max(now, self.sent_at + config.hold)))
        mode, reach, wish, rank = PARKED, 0.0, (0.0, 0.0), NO_RANK
        if not self._is_parked(now):
            mode = DRIVING
            seconds = max(_REACH_TIME, _REACH_STEPS * config.period)
            reach = sweep.extent + max(_LEAST_REACH, self.pace * seconds)
            if now - self.commanded_at <= config.hold:
                wish = self.wish
                if self.place is not None:
                    mode, rank = FOLLOWING, self.planner.rank
        number = peers.next_sequence
        return Beacon(
            config.index, number, mode, *pose[:2], sweep, reach, *wish, rank, peers.answers()
        )

    def _interval(self, pose: Pose, now: float) -> float:
        speed = math.hypot(self.twist[0], self.twist[1])
        if self._is_parked(now):
            return interval(self.peers, pose[:2], speed, parked=True)
        return interval(self.peers, pose[:2], max(speed, math.hypot(*self.wish)), parked=False)
