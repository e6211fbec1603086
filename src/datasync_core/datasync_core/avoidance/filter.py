"""One robot's collision filter: it exchanges beacons, and passes each twist through the limiter."""

from __future__ import annotations

import math
from typing import NamedTuple

from datasync_core.avoidance.beacon import NO_RANK, Beacon, BeaconMode, foreign_beacon
from datasync_core.avoidance.config import POSE_TOLERANCE_M, AvoidanceConfig
from datasync_core.avoidance.limiter import LimiterInput, limit
from datasync_core.avoidance.obstacles import Bound, disc, walls
from datasync_core.avoidance.peers import Peers, Surroundings
from datasync_core.avoidance.stopping_region import stopping_region
from datasync_core.model.geometry import STILL, Point, Pose, Twist, rotate
from datasync_core.text import listed
from datasync_core.vehicles.history import NO_TRAVEL, CommandHistory, Travel

# The guarantee holds for any values of this tuning. They decide how freely robots move.
_PARK_AFTER_S = 1.0  # without a command
_MIN_SLOWING_S = 0.05  # by which the limiter looks further ahead than the guarantee needs
_BLOCKED_SHARE = 0.2  # a robot that is left less of its speed counts as blocked

# The travel that a beacon promises must last until an answer comes, also if some are lost.
_PROMISE_S, _PROMISE_STEPS = 2.5, 15  # at its speed; whichever is longer
_MIN_PROMISE_M = 0.3
_SPEED_MEMORY_S = 3.0  # over which the speed that a promise allows for falls back

# Seconds between two beacons. A robot at rest must still answer those that move.
_ALL_PARKED_S, _AT_REST_S, _DRIVING_S, MIN_INTERVAL_S = 1.0, 0.5, 0.25, 0.1
_AT_REST_M_S = 0.02
_BEACONS_TO_MEET = 10  # in the time that two robots would need to close their gap
EARLY_S = 0.01  # by which a step may come early, and still do what is due


class Intent(NamedTuple):
    """What a robot wants. Beacons pass it on, so that peers leave room and make way."""

    velocity: Point = (0.0, 0.0)
    rank: float | None = None  # its right of way; None if it has no place, as in an experiment


class CollisionFilter:
    """At each step call `set_pose` and `announce`, and for a command `surroundings` and `limit`.

    A robot that `is_parked` must `unpark` before its first command.

    Times are seconds on the robot's own clock. The caller notes each twist that goes to the base
    in `history`. A robot without a radius sends beacons, but is not limited.
    """

    def __init__(
        self, config: AvoidanceConfig, history: CommandHistory, first_sequence: int = 1
    ) -> None:
        """A robot that restarts must not begin with a sequence number that it has lately used."""
        self.config, self._history = config, history
        self._peers = Peers(config, first_sequence)
        # Seconds for which the base keeps a twist. If this process dies, the stop comes late, from
        # the watchdog. The envelope's extra delay covers that too, as far as it goes.
        self._hold = config.period + max(0.0, config.timeout - history.envelope.extra_delay)
        self._pose: Pose | None = None
        self._measured_at = -math.inf
        self._shown = NO_TRAVEL  # of all commanded travel, the part that the pose surely shows
        self._intent = Intent()
        self._promised_speed = 0.0
        self._commanded_at = self._announced_at = -math.inf
        self._unblocked_at = 0.0
        self.slowed = False  # whether the limiter changed the last twist
        self.slowed_by = ""  # the name of what last made it do so
        self._waiting = False  # whether a missing answer slowed it, and not a lack of room
        self.last_input: LimiterInput | None = None  # for the bag

    def set_pose(self, pose: Pose, measured_at: float) -> None:
        self._pose = pose
        if measured_at != self._measured_at:
            self._measured_at, self._shown = measured_at, self._history.travel_shown(measured_at)

    def hear(self, beacon: Beacon, now: float) -> None:
        """Take a peer's beacon. One that is new, or wants to set off, is answered at once."""
        self._peers.begin(now)
        if self._peers.hear(beacon, now):
            self._announced_at = -math.inf

    def announce(self, now: float) -> Beacon | None:
        """Return the beacon to send to all peers, if one is due."""
        peers, pose = self._peers, self._pose
        peers.begin(now)
        elapsed = now - self._announced_at + EARLY_S
        if pose is None or not peers.by_index or elapsed < MIN_INTERVAL_S:
            return None
        peers.mark_lost(now)
        if elapsed < self._beacon_interval(pose, now):
            return None
        self._announced_at = now
        beacon = self._beacon(pose, now)
        peers.note_sent(beacon, now)
        return beacon

    def is_parked(self, now: float) -> bool:
        return now - self._commanded_at > max(_PARK_AFTER_S, 3 * self.config.period)

    def unpark(self, now: float) -> None:
        """Ask the peers for room to set off. Until all have answered, the limiter leaves none."""
        self._peers.begin(now)
        self._commanded_at, self._announced_at, self._unblocked_at = now, -math.inf, now
        self._promised_speed, self._intent = self.config.robot.max_speed, Intent()

    def park(self) -> None:
        """Have the next beacon say that the robot stays where it is."""
        self._commanded_at = self._announced_at = -math.inf

    def surroundings(self, now: float, *, hears_leader: bool) -> Surroundings:
        """Return what limits the robot now."""
        assert self._pose is not None
        return self._peers.surroundings(*self._pose[:2], now, hears_leader=hears_leader)

    def limit(
        self, wanted: Twist, previous: Twist, around: Surroundings, intent: Intent, now: float
    ) -> Twist:
        """Return the twist to send: `wanted`, as far as room and acceleration limits allow."""
        assert self._pose is not None
        config, history, (x, y, heading) = self.config, self._history, self._pose
        speed = math.hypot(wanted[0], wanted[1])
        self._note_intent(intent, speed, now)

        pending, gain = self._pending(now), history.worst.gain
        horizon = self._hold + max(_MIN_SLOWING_S, 0.5 * speed / config.robot.max_acceleration)
        # The twist that is sent lies between these two, so no bound further off can matter.
        fastest = max(speed, math.hypot(previous[0], previous[1]))
        within = gain * (pending.length + fastest * horizon)
        lines = self._peers.lines(around, x, y, within)
        # A peer does not know where a robot that has crossed their line would go, so it must stand.
        crossed = next((line.name for line in lines if line.slack < -POSE_TOLERANCE_M), "")
        obstacles = [bound for bound in self._unyielding(around, x, y) if bound.slack < within]

        self.last_input = LimiterInput(
            wanted=wanted,
            previous=previous,
            heading=heading,
            pending=pending,
            gain=gain,
            hold=self._hold,
            horizon=horizon,
            tolerance=POSE_TOLERANCE_M,
            max_travel=0.0 if crossed else around.travel_left,
            bounds=lines + obstacles,
        )
        twist, share, cause, vetoed = limit(self.last_input, history.vehicle, config.period)
        self.slowed = share < 1 or vetoed
        self._waiting = share < 1 and cause is None and not crossed
        if share < 1:
            self.slowed_by = cause.name if cause else crossed or around.waiting_for
        if share > _BLOCKED_SHARE:
            self._unblocked_at = now
        return twist

    def blocked_for(self, now: float) -> float:
        """Return for how many seconds the limiter has left the robot almost none of its speed."""
        return now - self._unblocked_at

    def waiting_for(self, now: float) -> str:
        """Return the peer for whose answer the robot has been standing, if there is one."""
        stands = self._waiting and self.blocked_for(now) > _PARK_AFTER_S
        return self.slowed_by if stands and not self.is_parked(now) else ""

    def never_heard(self) -> list[str]:
        """Return the peers that this robot has given up waiting for, without a single beacon."""
        peers = self._peers.by_index.values()
        return [peer.member.name for peer in peers if peer.lost and peer.beacon is None]

    def notices(self, now: float) -> list[str]:
        """Return what the operator should know about peers that do not answer."""
        notices = []
        if name := self.waiting_for(now):
            notices.append(f"waiting for an answer from {name}")
        peers = self._peers.by_index.values()
        if silent := [peer.member.name for peer in peers if peer.lost and peer.beacon]:
            notices.append(
                f"no longer hears {listed(silent)}, and avoids wherever that may have got to"
            )
        return notices + never_heard_notices(self.config, self.never_heard())

    def _pending(self, until: float) -> Travel:
        """Return the travel that the pose does not show yet, if the last twist ends at `until`."""
        commanded = self._history.travel_commanded(until)
        return Travel(*[all_ - shown for all_, shown in zip(commanded, self._shown, strict=True)])

    def _note_intent(self, intent: Intent, speed: float, now: float) -> None:
        remembered = self._promised_speed * math.exp((self._commanded_at - now) / _SPEED_MEMORY_S)
        speed = max(speed, math.hypot(*intent.velocity), remembered)
        self._promised_speed = min(self.config.robot.max_speed, speed)
        self._intent, self._commanded_at = intent, now

    def _unyielding(self, around: Surroundings, x: float, y: float) -> list[Bound]:
        """Return the bounds of all that does not divide the floor: obstacles and foreign robots."""
        bounds = [obstacle.bound(x, y) for obstacle in around.obstacles]
        for peer in around.moving:
            if (beacon := peer.beacon) and beacon.mode == BeaconMode.FOREIGN:
                body = disc(beacon.x, beacon.y, peer.member.min_distance, peer.member.name)
                bounds.append(body.bound(x, y))
        return bounds + walls(self.config.room, x, y)

    def _beacon(self, pose: Pose, now: float) -> Beacon:
        config, history, sequence = self.config, self._history, self._peers.next_sequence
        x, y, heading = pose
        driven_by_hand = self.is_parked(now) and history.twist != STILL
        if config.robot.radius is None or driven_by_hand:
            velocity = rotate(history.twist[0], history.twist[1], heading)
            return foreign_beacon(config.index, sequence, (x, y), velocity)

        pending = self._pending(max(now, history.sent_at + self._hold))
        sideways = history.vehicle.moves_sideways
        region = stopping_region(heading, pending, history.worst.gain, moves_sideways=sideways)
        mode, promise, (velocity, rank) = BeaconMode.PARKED, 0.0, Intent()
        if not self.is_parked(now):
            seconds = max(_PROMISE_S, _PROMISE_STEPS * config.period)
            promise = region.extent + max(_MIN_PROMISE_M, self._promised_speed * seconds)
            if now - self._commanded_at <= config.timeout:
                velocity, rank = self._intent
            mode = BeaconMode.DRIVING if rank is None else BeaconMode.FOLLOWING
        rank, heard = NO_RANK if rank is None else rank, self._peers.heard()
        return Beacon(config.index, sequence, mode, x, y, region, promise, *velocity, rank, heard)

    def _beacon_interval(self, pose: Pose, now: float) -> float:
        """Return the seconds between two beacons: the sooner two robots can meet, the fewer."""
        speed, seconds = math.hypot(*self._history.twist[:2]), _ALL_PARKED_S
        if not self.is_parked(now):
            speed, seconds = max(speed, math.hypot(*self._intent.velocity)), _AT_REST_S
        if speed > _AT_REST_M_S:
            seconds = _DRIVING_S
        for peer in self._peers.by_index.values():
            beacon = peer.beacon
            if beacon is None or peer.lost or beacon.mode == BeaconMode.PARKED:
                continue
            seconds = min(seconds, _AT_REST_S)
            if (closing := speed + math.hypot(beacon.vx, beacon.vy)) > _AT_REST_M_S:
                gap = math.dist(pose[:2], (beacon.x, beacon.y)) - peer.member.min_distance
                seconds = min(seconds, _DRIVING_S, gap / (_BEACONS_TO_MEET * closing))
            if seconds <= MIN_INTERVAL_S:
                return MIN_INTERVAL_S
        return seconds


def never_heard_notices(config: AvoidanceConfig, names: list[str]) -> list[str]:
    """Return what it means for a robot that it has never heard these peers."""
    members, notices = [each for each in config.members if each.name in names], []
    if placed := [each.name for each in members if each.origin]:
        notices.append(f"has never heard {listed(placed)}, and can avoid only its robot.origin")
    if unplaced := [each.name for each in members if not each.origin]:
        notices.append(f"has never heard {listed(unplaced)}, and cannot avoid it")
    return notices
