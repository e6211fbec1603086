"""One robot's filter. Times are seconds on the robot's own clock."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

from datasync_core.robots.apart.beacon import (
    DRIVING,
    FOLLOWING,
    FOREIGN,
    NO_RANK,
    PARKED,
    Beacon,
    foreign_beacon,
)
from datasync_core.robots.apart.braking import Braking, Parts
from datasync_core.robots.apart.dodging import as_point
from datasync_core.robots.apart.floor import Bound, Point, disc, walls
from datasync_core.robots.apart.layout import TOLERANCE, Layout
from datasync_core.robots.apart.peers import Peers, View
from datasync_core.robots.apart.wayfinder import Wayfinder
from datasync_core.robots.kinematics import Twist, point_velocity, rotate, twist_for
from datasync_core.robots.limits import STILL
from datasync_core.robots.poses import Pose
from datasync_core.robots.response import CAUTIOUS, BaseResponse
from datasync_core.text import listed

_PLAN_EVERY = 0.2  # seconds
_PARK_AFTER = 1.0  # seconds without a command
_BLOCKED_AFTER = 3.0  # seconds without progress
_LEAST_REACH = 0.3  # metres
_PACE_MEMORY = 3.0  # seconds over which the speed that a robot allows for falls back
_DRIFT_FILTER = 0.3  # seconds
_AT_REST = 0.02  # m/s
_EARLY = 0.01  # seconds by which a step may come early
# Seconds between beacons.
_ALL_PARKED, _ALL_AT_REST, _FAR_APART, _NEAR = 1.0, 0.5, 0.25, 0.1


@dataclass
class KeepApart:
    """At each step: `locate`, `announce`, then `steer` and `admit` for a command, and `send`."""

    layout: Layout
    peers: Peers
    braking: Braking
    wayfinder: Wayfinder
    pose: Pose | None = None
    held: bool = False  # the last command was changed
    held_by: str = ""
    free_at: float = 0.0  # when a command last passed, in part at least
    waiting: bool = False  # for an answer, and not for room
    commanded_at: float = -math.inf
    twist: Twist = STILL
    sent_at: float = -math.inf
    place: Point | None = None
    drift: Point = (0.0, 0.0)  # the velocity of the place
    wish: Point = (0.0, 0.0)  # the velocity that the body should have
    pace: float = 0.0  # the speed that the reach allows for
    planned_at: float = -math.inf
    announced_at: float = -math.inf
    bounds: tuple[Bound, ...] = ()  # of this step, in the base's frame
    leash: float = 0.0
    to_come: Parts = ()

    @classmethod
    def start(cls, layout: Layout, first_sequence: int = 1) -> KeepApart:
        """A restarted robot must not begin with a sequence number that it has lately used."""
        made = cls(layout, Peers(layout, first_sequence), Braking(), Wayfinder(layout))
        made.assume(CAUTIOUS)
        return made

    def assume(self, response: BaseResponse) -> None:
        self.braking.assume(response)

    def locate(self, pose: Pose, measured_at: float) -> None:
        self.pose = pose
        self.braking.measured(measured_at)

    def hear(self, beacon: Beacon, now: float) -> None:
        if not self.peers.peers:
            self.peers.begin(now)
        if self.peers.hear(beacon, now):
            self.announced_at = -math.inf

    def unpark(self, now: float) -> None:
        """Ask the others for room to set off."""
        self.commanded_at, self.announced_at, self.free_at = now, -math.inf, now
        self.pace, self.place, self.wayfinder = (
            self.layout.robot.max_speed,
            None,
            Wayfinder(self.layout),
        )

    def park(self) -> None:
        self.commanded_at = self.announced_at = -math.inf

    def announce(self, now: float) -> Beacon | None:
        """The beacon to send to all, if one is due."""
        layout, peers = self.layout, self.peers
        if not peers.peers:
            peers.begin(now)
        since = now - self.announced_at + _EARLY
        if self.pose is None or not peers.peers or since < _NEAR:
            return None
        peers.check_silence(now)
        if since < self._interval(now):
            return None
        self.announced_at = now
        if layout.robot.radius is None or (self._is_parked(now) and self.twist != STILL):
            velocity = rotate(self.twist[0], self.twist[1], self.pose[2])
            beacon = foreign_beacon(layout.index, peers.next_sequence, self.pose, velocity)
        else:
            beacon = self._beacon(self.pose, now)
        peers.send(beacon, now)
        return beacon

    def steer(self, u: Point, place: Point | None, now: float) -> Point:
        """The input to give the limits in place of u, which is u itself while there is room."""
        layout, robot = self.layout, self.layout.robot
        if robot.radius is None or self.pose is None or not math.isfinite(u[0] + u[1]):
            return u
        if self._is_parked(now):
            self.unpark(now)
        self._follow(u, place, now)
        x, y, heading = self.pose
        view = self.peers.view(x, y, now, following=place is not None)
        wanted = u
        if place is not None:
            if now - self.planned_at + _EARLY >= _PLAN_EVERY:
                self.wayfinder.plan(self.pose, complex(*place), complex(*self.drift), view, now)
                self.planned_at = now
            self.wish = self.wayfinder.velocity
            wanted = self._detour(heading) or u
        twist = _within_limits(twist_for(robot, *wanted, heading), layout)
        self.to_come = self.braking.to_come(now)
        share = self._brake(twist, view, now)
        self.held = share < 1 or wanted is not u
        if share > 0.2:
            self.free_at = now
        if share == 1:
            return wanted
        return point_velocity(robot, (share * twist[0], share * twist[1], twist[2]), heading)

    def admit(self, twist: Twist) -> bool:
        """Whether the base may have this twist, which the limits made of `steer`'s input.

        If not, it must be sent zero. That is always safe: the twist before was admitted.
        """
        if self.layout.robot.radius is None or twist == STILL:
            return True
        if self.pose is None:
            return False
        sweep = self.braking.sweep(self.to_come, twist, self.layout.hold)
        moves = math.hypot(twist[0], twist[1]) > 1e-9
        fits = sweep.extent <= self.leash + TOLERANCE and (self.leash > 0 or not moves)
        fits = fits and all(sweep.along(nx, ny) <= s + TOLERANCE for nx, ny, s, _ in self.bounds)
        self.held = self.held or not fits
        return fits

    def send(self, twist: Twist, now: float) -> None:
        """Note what went to the base, whoever sent it."""
        self.twist, self.sent_at = twist, now
        self.braking.send(twist, now)

    def notice(self, now: float) -> str:
        """What the operator should know: whom this robot waits for, and whom it does not hear."""
        notes = []
        if self.held and not self._is_parked(now):
            stuck = self.place is not None and now - self.wayfinder.progress_at > _BLOCKED_AFTER
            if self.waiting and now - self.free_at > _PARK_AFTER:
                notes.append(f"waiting for an answer from {self.held_by}")
            elif stuck or now - self.free_at > _BLOCKED_AFTER:
                notes.append(f"blocked by {self.wayfinder.in_the_way or self.held_by}")
        lost = [peer for peer in self.peers.peers.values() if peer.lost]
        if silent := [peer.member.name for peer in lost if peer.beacon]:
            notes.append(f"no longer hears {listed(silent)}: avoids wherever that may have got to")
        unheard = [peer.member for peer in lost if not peer.beacon]
        if placed := [member.name for member in unheard if member.origin]:
            notes.append(f"has never heard {listed(placed)}: avoids only robot.origin")
        if unplaced := [member.name for member in unheard if not member.origin]:
            notes.append(f"has never heard {listed(unplaced)}, and cannot avoid what it has not")
        return "; ".join(notes)

    def _is_parked(self, now: float) -> bool:
        return now - self.commanded_at > max(_PARK_AFTER, 3 * self.layout.period)

    def _follow(self, u: Point, place: Point | None, now: float) -> None:
        elapsed, top = now - self.commanded_at, self.layout.robot.max_speed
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
        layout, peers = self.layout, self.peers
        sweep = self.braking.sweep(self.braking.to_come(max(now, self.sent_at + layout.hold)))
        mode, reach, wish, rank = PARKED, 0.0, (0.0, 0.0), NO_RANK
        if not self._is_parked(now):
            mode = DRIVING
            reach = sweep.extent + max(_LEAST_REACH, self.pace * max(2.5, 15 * layout.period))
            if now - self.commanded_at <= layout.hold:
                wish = self.wish
                if self.place is not None:
                    mode, rank = FOLLOWING, self.wayfinder.rank
        number = peers.next_sequence
        return Beacon(layout.index, number, mode, *pose, sweep, reach, *wish, rank, peers.answers())

    def _interval(self, now: float) -> float:
        """A robot that stands still must answer those that move."""
        assert self.pose is not None
        x, y, _ = self.pose
        parked = self._is_parked(now)
        speed = math.hypot(self.twist[0], self.twist[1])
        if not parked:
            speed = max(speed, math.hypot(*self.wish))
        interval = _ALL_PARKED if parked else _ALL_AT_REST
        for peer in self.peers.peers.values():
            beacon = peer.beacon
            if beacon is None or peer.lost or beacon.mode == PARKED:
                continue
            interval = min(interval, _ALL_AT_REST)
            both = speed + math.hypot(beacon.vx, beacon.vy)
            if both > _AT_REST:
                spare = math.hypot(beacon.x - x, beacon.y - y) - peer.member.apart
                interval = min(interval, _FAR_APART, spare / (10 * both))
        return min(interval, _FAR_APART) if speed > _AT_REST else interval

    def _detour(self, heading: float) -> Point | None:
        """The input that takes the body, and not the point ahead of it, the chosen way."""
        robot, wayfinder = self.layout.robot, self.wayfinder
        if wayfinder.detour is None or robot.kind == "holonomic":
            return wayfinder.detour
        speed, bearing = cmath.polar(complex(*(wayfinder.face or wayfinder.detour)))
        speed = 0.0 if wayfinder.face else min(speed, self.layout.top_speed)
        off = math.remainder(bearing - heading, math.tau)
        if wayfinder.face and abs(off) < 0.3:
            return None
        if not wayfinder.face and speed < 0.005:
            return 0.0, 0.0
        if robot.reverse and not wayfinder.face and abs(off) > 0.6 * math.pi:
            speed, off = -speed, math.remainder(off + math.pi, math.tau)
        turn = off * min(3.0, 0.9 / (self.braking.gain * (self.braking.lag + self.braking.delay)))
        turn = min(max(turn, -robot.max_turn_rate), robot.max_turn_rate)
        return point_velocity(robot, (speed * max(0.0, math.cos(off)) ** 2, 0.0, turn), heading)

    def _brake(self, twist: Twist, view: View, now: float) -> float:
        """The share of the twist's speed that leaves room to slow down within the limits."""
        assert self.pose is not None
        layout, (x, y, heading) = self.layout, self.pose
        speed = math.hypot(twist[0], twist[1])
        seconds = layout.hold + max(0.1, speed / layout.robot.max_acceleration)
        full = self.braking.sweep(self.to_come, twist, seconds)
        turning = self.braking.sweep(self.to_come, (0.0, 0.0, twist[2]), seconds)
        extent = full.extent
        # No twist that the limits let through gets further than this.
        fastest = max(speed, math.hypot(self.twist[0], self.twist[1]))
        near = 1.5 * self.braking.gain * (sum(self.to_come[:4]) + 1.5 * fastest * seconds)

        share, self.leash, self.waiting = 1.0, view.leash, False
        if extent > view.leash:
            share = max(0.0, view.leash - turning.extent) / (extent - turning.extent + 1e-12)
            self.held_by, self.waiting = view.waiting_for, True
        for line in view.lines:
            if line.slack < -TOLERANCE:  # the peer does not count on where it would go from here
                share, self.leash, self.held_by = 0.0, 0.0, line.name
        standing = [obstacle.bound(x, y) for obstacle in view.obstacles] + walls(layout.room, x, y)
        for peer in view.moving:
            if peer.beacon is not None and peer.beacon.mode == FOREIGN:
                standing.append(_foreign(peer.beacon, peer.member.apart, peer.member.name, x, y))
        cos, sin = math.cos(heading), math.sin(heading)
        self.bounds = tuple(
            Bound(cos * nx + sin * ny, cos * ny - sin * nx, max(0.0, slack), name)
            for nx, ny, slack, name in view.lines + standing
            if slack < near
        )
        for nx, ny, slack, name in self.bounds:
            if (needed := full.along(nx, ny)) > slack:
                anyway = turning.along(nx, ny)
                if (
                    needed > anyway
                    and (fits := max(0.0, slack - anyway) / (needed - anyway)) < share
                ):
                    share, self.held_by, self.waiting = fits, name, False
        return share


def _foreign(beacon: Beacon, apart: float, name: str, x: float, y: float) -> Bound:
    return disc(beacon.x, beacon.y, apart, name).bound(x, y)


def _within_limits(twist: Twist, layout: Layout) -> Twist:
    robot = layout.robot
    speed = math.hypot(twist[0], twist[1])
    excess = max(1.0, speed / robot.max_speed, abs(twist[2]) / robot.max_turn_rate)
    return twist[0] / excess, twist[1] / excess, twist[2] / excess
