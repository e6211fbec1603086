"""What one robot knows of the others, and the floor that they leave to it.

Each pair of robots divides the floor with a line, which both compute from one beacon of each. But a
robot cannot know which of its own beacons the peer has. It only knows the one that the peer has
answered, that is, named in its `heard`. So it draws a line for each of its own beacons from that
one to its newest, always with the peer's newest, and obeys them all. The peer does the same.

Whatever is lost or late, the two therefore obey one line in common: that of the newest beacons
which each has really received. No clocks are compared, and old news only leaves less room.

Two robots that are far from each other need no line, because each beacon promises a `max_travel`.
That promise also tells where a robot can be after it has fallen silent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from datasync_core.avoidance.beacon import (
    KEPT_GAP_SHARE,
    MIN_FLOOR_SHARE,
    SEQUENCES,
    Beacon,
    BeaconMode,
    Line,
    line_between,
)
from datasync_core.avoidance.config import AvoidanceConfig, Member
from datasync_core.avoidance.obstacles import Bound, Obstacle, disc

_MAX_REORDERING = 100  # a beacon that is older by more numbers comes from a robot that restarted


@dataclass
class Peer:
    """Another robot. This robot's own beacons are counted from 1 here, without wrapping round."""

    member: Member
    heard_at: float
    beacon: Beacon | None = None  # its newest
    answered: int = 0  # the newest of this robot's beacons that it has answered; 0 for none
    lost: bool = False  # it has been silent for `lost_after`
    lines: list[Line] = field(default_factory=list)  # with its newest beacon
    lines_up_to: int = 0  # the newest of this robot's beacons for which `lines` has been drawn
    promises: list[Beacon] = field(default_factory=list)  # ours that it may hold, once it is lost

    @property
    def is_awaited(self) -> bool:
        """Whether it takes part in dividing the floor, so that its answers are waited for."""
        return self.beacon is not None and self.beacon.mode != BeaconMode.FOREIGN and not self.lost

    def bounds(self, x: float, y: float) -> list[Bound]:
        """Return its lines as bounds for a centre at (x, y)."""
        name = self.member.name
        return [Bound(nx, ny, limit - nx * x - ny * y, name) for nx, ny, limit in self.lines]


@dataclass
class Surroundings:
    """What limits a robot at one moment."""

    obstacles: list[Obstacle]  # keep-out shapes, parked peers, and wherever a lost peer may be
    moving: list[Peer] = field(default_factory=list)
    # The discs of lost peers that this robot is inside of, with the lines that protect those peers.
    inside_lost: list[tuple[Obstacle, list[Bound]]] = field(default_factory=list)
    travel_left: float = math.inf  # metres from here that this robot's promises still allow
    waiting_for: str = ""  # the peer whose answer would raise `travel_left`

    def limit_travel(self, distance: float, peer: Peer) -> None:
        if distance < self.travel_left:
            self.travel_left, self.waiting_for = max(0.0, distance), peer.member.name

    def keep_promises(self, promises: list[Beacon], x: float, y: float, peer: Peer) -> None:
        for each in promises:
            self.limit_travel(each.max_travel - math.hypot(x - each.x, y - each.y), peer)


class Peers:
    """The other robots by their index, and the beacons of this robot that they may still hold."""

    def __init__(self, config: AvoidanceConfig, first_sequence: int) -> None:
        self._config, self._first_sequence = config, first_sequence
        self._sent: list[tuple[float, Beacon]] = []  # with the time of sending
        self._forgotten = 0  # how many were sent before those
        self.by_index: dict[int, Peer] = {}

    def begin(self, now: float) -> None:
        """Start to wait for the others, unless that has begun."""
        if not self.by_index:
            members, own = enumerate(self._config.members), self._config.index
            self.by_index = {index: Peer(each, now) for index, each in members if index != own}

    @property
    def next_sequence(self) -> int:
        return (self._first_sequence - 1 + self._count) % SEQUENCES + 1

    def heard(self) -> tuple[int, ...]:
        """Return the answers for this robot's next beacon."""
        heard = [peer.beacon.sequence if peer.beacon else 0 for peer in self.by_index.values()]
        heard.insert(self._config.index, 0)
        return tuple(heard)

    def hear(self, beacon: Beacon, now: float) -> bool:
        """Take a beacon. Return True if its sender cannot move before it has an answer."""
        peer = self.by_index.get(beacon.robot)
        if peer is None:
            return False
        before = peer.beacon
        if before and (before.sequence - beacon.sequence) % SEQUENCES < _MAX_REORDERING:
            return False  # a duplicate, or overtaken by a newer one
        peer.beacon, peer.heard_at, peer.lost = beacon, now, False
        if beacon.mode != BeaconMode.FOREIGN and (sequence := beacon.heard[self._config.index]):
            number = (sequence - self._first_sequence) % SEQUENCES + 1
            if number <= self._count:  # otherwise it is from before this robot's restart
                peer.answered = max(peer.answered, number)
        peer.lines, peer.lines_up_to = [], 0
        if before is None:
            return True
        return before.mode == BeaconMode.PARKED and beacon.mode != BeaconMode.PARKED

    def note_sent(self, beacon: Beacon, now: float) -> None:
        """Remember a beacon, and forget those that no peer can still be using."""
        self._sent.append((now, beacon))
        answered = (peer.answered for peer in self.by_index.values() if peer.is_awaited)
        oldest_in_use = min(answered, default=self._count)
        while len(self._sent) > 1:
            expired = now - self._sent[0][0] > 2 * self._config.lost_after
            if self._forgotten + 1 >= oldest_in_use and not expired:
                break
            del self._sent[0]
            self._forgotten += 1

    def mark_lost(self, now: float) -> None:
        """Stop waiting for the peers that have been silent for too long."""
        for peer in self.by_index.values():
            if not peer.lost and now - peer.heard_at > self._config.lost_after:
                if peer.beacon is not None and peer.is_awaited:
                    self._draw_lines(peer, peer.beacon)
                    # If the peer may believe this robot parked, no promise to it is kept: a peer
                    # that left before the start would keep every robot from its experiment.
                    held = self._may_hold(peer)
                    peer.promises = held if all(each.max_travel for each in held) else []
                peer.lost = True

    def surroundings(self, x: float, y: float, now: float, *, hears_leader: bool) -> Surroundings:
        """Sort the peers into obstacles and moving robots, for a centre at (x, y).

        When a peer is lost, either of the two may be the one that is cut off. A robot that
        `hears_leader` knows that it is not, and is freed of its promises to that peer.
        """
        found = Surroundings(list(self._config.shapes))
        slowest = None  # the peer whose answer is the oldest
        for peer in self.by_index.values():
            beacon, member = peer.beacon, peer.member
            if beacon is None:
                if not peer.lost:
                    found.limit_travel(0.0, peer)
                elif member.origin is not None:
                    found.obstacles.append(disc(*member.origin, member.min_distance, member.name))
                continue
            if peer.is_awaited and (slowest is None or peer.answered < slowest.answered):
                slowest = peer
            if peer.lost and hears_leader:
                peer.promises = []
            elif peer.lost:
                found.keep_promises(peer.promises, x, y, peer)
            if beacon.mode == BeaconMode.PARKED:
                radius = member.min_distance + beacon.region.extent
                found.obstacles.append(disc(beacon.x, beacon.y, radius, member.name))
            elif peer.lost:
                self._add_lost(found, peer, beacon, x, y)
            else:
                found.moving.append(peer)
        if slowest is not None:
            found.keep_promises(self._may_hold(slowest), x, y, slowest)
            if self._answer_is_overdue(slowest, now):
                found.travel_left, found.waiting_for = 0.0, slowest.member.name
        return found

    def lines(self, around: Surroundings, x: float, y: float, within: float) -> list[Bound]:
        """Return the lines to obey, leaving out those that are more than `within` metres away."""
        bounds = [bound for _, lines in around.inside_lost for bound in lines]
        # How far from here this robot, or its stopping region, was in any beacon that is in use.
        moved = max(
            (math.hypot(x - each.x, y - each.y) + each.region.extent for _, each in self._sent),
            default=0.0,
        )
        for peer in around.moving:
            beacon = peer.beacon
            if beacon is not None and beacon.mode != BeaconMode.FOREIGN:
                # Drawing lines is costly, so first find how near they can be at the worst.
                gap = math.hypot(beacon.x - x, beacon.y - y) - peer.member.min_distance
                free = KEPT_GAP_SHARE * gap - moved - beacon.region.extent
                if MIN_FLOOR_SHARE * free - moved < within:
                    self._draw_lines(peer, beacon)
                    bounds += [bound for bound in peer.bounds(x, y) if bound.slack < within]
        return bounds

    @property
    def _count(self) -> int:
        return self._forgotten + len(self._sent)

    def _answer_is_overdue(self, peer: Peer, now: float) -> bool:
        if peer.answered <= self._forgotten:
            return True
        sent_at, _ = self._sent[peer.answered - 1 - self._forgotten]
        return now - sent_at > self._config.answer_timeout

    def _may_hold(self, peer: Peer) -> list[Beacon]:
        """Return the beacons of this robot of which any may be the newest that the peer has."""
        return self._sent_from(peer.answered)

    def _sent_from(self, number: int) -> list[Beacon]:
        return [beacon for _, beacon in self._sent[max(0, number - 1 - self._forgotten) :]]

    def _draw_lines(self, peer: Peer, theirs: Beacon) -> None:
        if peer.lines_up_to < self._count:
            for mine in self._sent_from(max(peer.lines_up_to + 1, peer.answered)):
                if line := line_between(mine, theirs, peer.member.min_distance):
                    peer.lines.append(line)
            peer.lines_up_to = self._count

    def _add_lost(
        self, found: Surroundings, peer: Peer, beacon: Beacon, x: float, y: float
    ) -> None:
        """A lost peer is somewhere in the disc that it promised to stay in.

        This robot may be inside that disc. Until it has left it, their last lines still hold.
        """
        travel = beacon.max_travel
        if beacon.mode == BeaconMode.FOREIGN:  # it promised nothing, so this is only a guess
            travel = math.hypot(beacon.vx, beacon.vy) * self._config.answer_timeout
        obstacle = disc(beacon.x, beacon.y, peer.member.min_distance + travel, peer.member.name)
        if obstacle.bound(x, y).slack > 0:
            peer.lines = []
        if peer.lines:
            found.inside_lost.append((obstacle, peer.bounds(x, y)))
        else:
            found.obstacles.append(obstacle)
