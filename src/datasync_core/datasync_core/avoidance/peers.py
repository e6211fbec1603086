"""The other robots as far as this one knows, and the floor that they leave to it.

A robot keeps its side of the line between a peer's newest beacon and each of its own that the
peer may hold: from the one that the peer has answered to the newest. The peer does likewise. So
whatever is lost or late, the two always keep one line in common: that of the newest beacons which
each has really heard. No clocks are compared. Stale news only leaves less room.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from datasync_core.avoidance.beacon import (
    FOREIGN,
    KEPT,
    LEAST_SHARE,
    PARKED,
    SEQUENCES,
    Beacon,
    Line,
    line_between,
)
from datasync_core.avoidance.config import AvoidanceConfig, Member
from datasync_core.avoidance.obstacles import Bound, Obstacle, disc

_REORDERED = 100  # a beacon that is older by more numbers than this comes from a restarted robot


@dataclass
class Peer:
    member: Member
    heard_at: float
    beacon: Beacon | None = None
    answered: int = 0  # how many of this robot's beacons are older than the one that it has heard
    lost: bool = False
    lines: list[Line] = field(default_factory=list)
    drawn: int = 0  # `lines` are those of this robot's beacons from `answered` up to this one
    promises: list[Beacon] = field(default_factory=list)  # those that it may hold, once it is lost


@dataclass
class View:
    """What bounds a robot at one moment."""

    obstacles: list[Obstacle]
    moving: list[Peer]
    lost_near: list[tuple[Obstacle, list[Bound]]]  # where a lost peer may be, if this robot is too
    max_travel: float = math.inf  # metres that the centre may go, in any direction
    waiting_for: str = ""  # whose answer would lengthen the max_travel


@dataclass
class Peers:
    config: AvoidanceConfig
    first: int  # the sequence number of the first beacon
    peers: dict[int, Peer] = field(default_factory=dict)
    sent: list[tuple[float, Beacon]] = field(default_factory=list)  # those that a peer may hold
    forgotten: int = 0  # beacons sent before those

    def begin(self, now: float) -> None:
        """Start to wait for the others, unless that has begun."""
        if not self.peers:
            members = enumerate(self.config.members)
            self.peers = {i: Peer(member, now) for i, member in members if i != self.config.index}

    @property
    def count(self) -> int:
        return self.forgotten + len(self.sent)

    @property
    def next_sequence(self) -> int:
        return (self.first - 1 + self.count) % SEQUENCES + 1

    def answers(self) -> tuple[int, ...]:
        heard = [peer.beacon.sequence if peer.beacon else 0 for peer in self.peers.values()]
        heard.insert(self.config.index, 0)
        return tuple(heard)

    def hear(self, beacon: Beacon, now: float) -> bool:
        """Take a beacon. True if its sender cannot move before it has an answer."""
        peer = self.peers.get(beacon.robot)
        if peer is None:
            return False
        before = peer.beacon
        if before and (before.sequence - beacon.sequence) % SEQUENCES < _REORDERED:
            return False
        peer.beacon, peer.heard_at, peer.lost = beacon, now, False
        if beacon.mode != FOREIGN and (heard := beacon.heard[self.config.index]):
            number = (heard - self.first) % SEQUENCES
            if number < self.count:  # else it is from before this robot's restart
                peer.answered = max(peer.answered, number + 1)
        peer.lines, peer.drawn = [], 0
        return before is None or (before.mode == PARKED and beacon.mode != PARKED)

    def send(self, beacon: Beacon, now: float) -> None:
        self.sent.append((now, beacon))
        answered = (peer.answered for peer in self.peers.values() if _answers(peer))
        needed = min(answered, default=self.count)
        while len(self.sent) > 1:
            late = now - self.sent[0][0] > 2 * self.config.lost_after
            if self.forgotten + 1 >= needed and not late:
                break
            del self.sent[0]
            self.forgotten += 1

    def check_silence(self, now: float) -> None:
        for peer in self.peers.values():
            if not peer.lost and now - peer.heard_at > self.config.lost_after:
                if peer.beacon is not None and _answers(peer):
                    self._draw(peer, peer.beacon)
                    held = [each for _, each in self._held_by(peer)]
                    # Else a robot that has left before the start would keep all from learning.
                    peer.promises = held if all(each.reach for each in held) else []
                peer.lost = True

    def view(self, x: float, y: float, now: float, *, following: bool) -> View:
        view = View(list(self.config.shapes), [], [])
        slowest = None
        for peer in self.peers.values():
            beacon, (name, apart) = peer.beacon, (peer.member.name, peer.member.apart)
            if beacon is None:
                if not peer.lost:
                    view.max_travel, view.waiting_for = 0.0, name
                elif peer.member.origin is not None:
                    view.obstacles.append(disc(*peer.member.origin, apart, name))
                continue
            if _answers(peer) and (slowest is None or peer.answered < slowest.answered):
                slowest = peer
            if peer.lost and following:  # it has the leader, so it is not the one that is cut off
                peer.promises = []
            elif peer.lost:
                _shorten(view, peer.promises, x, y, name)
            if beacon.mode == PARKED:
                view.obstacles.append(disc(beacon.x, beacon.y, apart + beacon.sweep.extent, name))
            elif peer.lost:
                self._add_lost(view, peer, beacon, x, y)
            else:
                view.moving.append(peer)
        if slowest is not None:
            held = self._held_by(slowest)
            _shorten(view, [each for _, each in held], x, y, slowest.member.name)
            if self._is_overdue(slowest, now):
                view.max_travel, view.waiting_for = 0.0, slowest.member.name
        return view

    def lines(self, view: View, x: float, y: float, within: float) -> list[Bound]:
        """The lines that are nearer than `within`. Peers count on this robot to keep them."""
        bounds = [bound for _, lines in view.lost_near for bound in lines]
        astray = max(
            (math.hypot(x - each.x, y - each.y) + each.sweep.extent for _, each in self.sent),
            default=0.0,
        )
        for peer in view.moving:
            beacon = peer.beacon
            if beacon is not None and beacon.mode != FOREIGN:
                spare = math.hypot(beacon.x - x, beacon.y - y) - peer.member.apart
                surely_free = KEPT * spare - astray - beacon.sweep.extent
                if LEAST_SHARE * surely_free < astray + within:  # else drawing is wasted
                    self._draw(peer, beacon)
                    bounds += _bounds(peer, x, y, within)
        return bounds

    def _is_overdue(self, peer: Peer, now: float) -> bool:
        if peer.answered <= self.forgotten:
            return True
        return now - self.sent[peer.answered - 1 - self.forgotten][0] > self.config.patience

    def _held_by(self, peer: Peer) -> list[tuple[float, Beacon]]:
        return self.sent[max(0, peer.answered - 1 - self.forgotten) :]

    def _draw(self, peer: Peer, theirs: Beacon) -> None:
        count = self.count
        if peer.drawn < count:
            start = max(peer.drawn, peer.answered - 1) - self.forgotten
            for _, mine in self.sent[max(0, start) :]:
                if line := line_between(mine, theirs, peer.member.apart):
                    peer.lines.append(line)
            peer.drawn = count

    def _add_lost(self, view: View, peer: Peer, beacon: Beacon, x: float, y: float) -> None:
        """It is within its reach. Until this robot has left that circle, their lines hold."""
        reach = beacon.reach
        if beacon.mode == FOREIGN:
            reach = math.hypot(beacon.vx, beacon.vy) * self.config.patience
        obstacle = disc(beacon.x, beacon.y, peer.member.apart + reach, peer.member.name)
        if obstacle.bound(x, y).slack > 0:
            peer.lines = []
        if peer.lines:
            view.lost_near.append((obstacle, _bounds(peer, x, y, math.inf)))
        else:
            view.obstacles.append(obstacle)


def _answers(peer: Peer) -> bool:
    return peer.beacon is not None and peer.beacon.mode != FOREIGN and not peer.lost


def _bounds(peer: Peer, x: float, y: float, within: float) -> list[Bound]:
    slacks = [(nx, ny, limit - nx * x - ny * y) for nx, ny, limit in peer.lines]
    return [Bound(*each, peer.member.name) for each in slacks if each[2] < within]


def _shorten(view: View, promises: list[Beacon], x: float, y: float, name: str) -> None:
    for promise in promises:
        left = max(0.0, promise.reach - math.hypot(x - promise.x, y - promise.y))
        if left < view.max_travel:
            view.max_travel, view.waiting_for = left, name
