"""What robots tell each other, and the line with which two of them divide the floor."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from datasync_core.arrays import Array
from datasync_core.avoidance.stopping_region import StoppingRegion
from datasync_core.model.geometry import Point

NO_RANK = 1e15  # the rank of a robot that asks nobody to make way
SEQUENCES = 2**32 - 1  # a sequence number runs from 1 to this, and then begins again

# Where the dividing line lies. Any values are safe, as long as both robots use the same.
KEPT_GAP_SHARE = 0.5  # of the gap between two robots that is left when their line is slanted
MIN_FLOOR_SHARE = 0.2  # of the free floor between two robots that each gets in any case
_FORESIGHT_S = 1.5  # how far ahead the line is slanted for two robots that are about to pass
_MIN_NEED_M_S = 0.01  # a slower approach counts for little when the free floor is shared out


class BeaconMode(IntEnum):
    """What a robot promises. The numbers are those of the message Beacon.

    A promise binds until the peers have answered a later beacon. `Peers` has the exceptions, which
    concern only peers that have fallen silent.
    """

    PARKED = 0  # stays where it is
    DRIVING = 1  # keeps to its side of every line, but has no place and so makes way for nobody
    FOLLOWING = 2  # keeps to its side, and its planner makes way for robots of a lower rank
    FOREIGN = 3  # promises nothing: a leading robot, one without a radius, or one driven by hand


class Beacon(NamedTuple):
    robot: int  # the sender's index in `config.bodies`
    sequence: int
    mode: int
    x: float  # of the base's centre, as last measured
    y: float
    region: StoppingRegion
    max_travel: float  # metres from (x, y) within which it promises to stay
    vx: float  # the velocity that it would like to have
    vy: float
    rank: float  # its right of way, which only planners read; the lowest goes first
    heard: tuple[int, ...]  # its answer to each robot: the newest sequence number, or 0 for none

    def is_valid(self, members: int) -> bool:
        """Return whether a beacon from the network makes sense in a fleet of this size."""
        sizes = (*self.region[:4], self.max_travel)
        numbers = (self.x, self.y, self.vx, self.vy, self.rank, self.max_travel, *self.region)
        if not math.isfinite(sum(numbers)) or min(sizes) < 0 or not 0 <= self.robot < members:
            return False
        if self.mode == BeaconMode.FOREIGN:
            return True
        return 0 <= self.mode < BeaconMode.FOREIGN and len(self.heard) == members


def foreign_beacon(robot: int, sequence: int, position: Point, velocity: Point) -> Beacon:
    """Return the beacon of a body that promises nothing. Its rank has all others make way."""
    return Beacon(
        robot, sequence, BeaconMode.FOREIGN, *position, StoppingRegion(), 0.0, *velocity, -1.0, ()
    )


def leader_beacon(robot: int, step: int, broadcast: Array) -> Beacon:
    """Return the beacon of a leading robot, from what the leader sends at this step."""
    x, y, vx, vy = broadcast[:4].tolist()
    return foreign_beacon(robot, step % SEQUENCES + 1, (x, y), (vx, vy))


class Line(NamedTuple):
    """A robot's centre (x, y) must keep nx x + ny y <= limit."""

    nx: float
    ny: float
    limit: float


def line_between(mine: Beacon, theirs: Beacon, min_distance: float) -> Line | None:
    """Return the line that the sender of `mine` must not cross.

    From the same two beacons the other robot gets a parallel line, `min_distance` further on. Each
    robot's side holds its stopping region, and the floor that is then left goes mostly to the one
    that is heading for the other. Robots that are too near already may come no nearer.

    There is no line if the two cannot meet within the `max_travel` that they have promised.
    """
    between = complex(theirs.x - mine.x, theirs.y - mine.y)
    distance = abs(between)
    if distance >= min_distance + mine.max_travel + theirs.max_travel:
        return None
    if distance > min_distance:
        closing = complex(mine.vx - theirs.vx, mine.vy - theirs.vy)
        nearest = min_distance + KEPT_GAP_SHARE * (distance - min_distance)
        normal = _slanted_normal(between, closing, nearest)
        gap = (between * normal.conjugate()).real - min_distance
    else:
        normal = between / distance if distance else math.copysign(1, theirs.robot - mine.robot)
        gap = 0.0
    nx, ny = normal.real, normal.imag
    direction = math.atan2(ny, nx)
    needed_to_stop = mine.region.along(direction)
    free = gap - needed_to_stop - theirs.region.along(direction + math.pi)
    if free > 0:
        my_need = _MIN_NEED_M_S + max(0.0, mine.vx * nx + mine.vy * ny)
        their_need = _MIN_NEED_M_S + max(0.0, -theirs.vx * nx - theirs.vy * ny)
        free *= MIN_FLOOR_SHARE + (1 - 2 * MIN_FLOOR_SHARE) * my_need / (my_need + their_need)
    return Line(nx, ny, nx * mine.x + ny * mine.y + needed_to_stop + free)


def _slanted_normal(between: complex, closing: complex, nearest: float) -> complex:
    """Return the direction in which the other robot will soon lie, as a unit vector.

    A line across that direction lets the two pass each other. "Soon" is when they are closest, or
    have come as near as `nearest`, and at most `_FORESIGHT_S` from now.
    """
    speed = abs(closing)
    if speed > 0:
        seen = between * closing.conjugate() / speed  # along and across the closing velocity
        distance = seen.real - math.sqrt(max(0.0, nearest * nearest - seen.imag * seen.imag))
        if distance > 0:
            between -= closing * min(distance / speed, _FORESIGHT_S)
    return between / abs(between)
