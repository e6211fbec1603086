"""What robots tell each other, and the line that two beacons draw between their senders."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from datasync_core.arrays import Array
from datasync_core.avoidance.stopping_region import StoppingRegion
from datasync_core.model.geometry import Point

PARKED = 0  # stays where it is, until all have answered a beacon that says otherwise
DRIVING = 1  # keeps its side of every line, but has no place to return to and so makes no way
FOLLOWING = 2  # also makes way for robots of a lower rank
FOREIGN = 3  # moves as it likes: a leading robot, or one without a radius

NO_RANK = 1e15  # of a robot that asks nobody to make way
SEQUENCES = 2**32 - 1  # a sequence number runs from 1 to this, and then begins again

KEPT = 0.5  # share of the gap between two robots that is left when their line is slanted
_FORESIGHT = 1.5  # seconds
LEAST_SHARE = 0.2  # of the space between two robots, for one that is not heading for the other
_CREEP = 0.01  # m/s; slower approaches count for little when the space is shared out


class Beacon(NamedTuple):
    robot: int  # its place in `config.bodies`
    sequence: int
    mode: int
    x: float  # of the base's centre, as last measured
    y: float
    sweep: StoppingRegion
    reach: float  # it stays this near to (x, y) until all have answered a later beacon
    vx: float  # the velocity that it would like
    vy: float
    rank: float
    heard: tuple[int, ...]  # the newest sequence number from each robot; 0 for none

    def is_sound(self, members: int) -> bool:
        sizes = (*self.sweep[:4], self.reach)
        numbers = (self.x, self.y, self.vx, self.vy, self.rank, self.reach, *self.sweep)
        if not math.isfinite(sum(numbers)) or min(sizes) < 0 or not 0 <= self.robot < members:
            return False
        return self.mode == FOREIGN or (0 <= self.mode < FOREIGN and len(self.heard) == members)

    def flat(self) -> list[float]:
        return [*self[:5], *self.sweep, self.reach, self.vx, self.vy, self.rank, *self.heard]


def beacon_from_flat(values: Sequence[float]) -> Beacon:
    robot, sequence, mode = map(int, values[:3])
    reach, vx, vy, rank = values[10:14]
    sweep, heard = StoppingRegion(*values[5:10]), tuple(map(int, values[14:]))
    return Beacon(robot, sequence, mode, values[3], values[4], sweep, reach, vx, vy, rank, heard)


def foreign_beacon(robot: int, sequence: int, position: Point, velocity: Point) -> Beacon:
    """For a body that promises nothing. All others make way for it."""
    return Beacon(robot, sequence, FOREIGN, *position, StoppingRegion(), 0.0, *velocity, -1.0, ())


def leader_beacon(robot: int, step: int, broadcast: Array) -> Beacon:
    """Of a leading robot, from what the leader sends at this step."""
    x, y, vx, vy = broadcast[:4].tolist()
    return foreign_beacon(robot, step % SEQUENCES + 1, (x, y), (vx, vy))


Line = tuple[float, float, float]  # a centre c keeps nx c_x + ny c_y <= the last


def line_between(mine: Beacon, theirs: Beacon, apart: float) -> Line | None:
    """The limit for this robot's centre. None if their reaches keep the two apart anyway.

    The other robot gets the mirror image from the same two beacons, `apart` further on. Robots
    that are nearer than that already may come no nearer.
    """
    _, _, _, x, y, sweep, reach, vx, vy, _, _ = mine
    _, _, _, other_x, other_y, other_sweep, other_reach, other_vx, other_vy, _, _ = theirs
    between = complex(other_x - x, other_y - y)
    distance = abs(between)
    if distance >= apart + reach + other_reach:
        return None
    spare = distance - apart
    if spare > 0:
        normal = _normal(between, complex(vx - other_vx, vy - other_vy), apart + KEPT * spare)
        spare = (between * normal.conjugate()).real - apart
    else:
        normal = between / distance if distance else math.copysign(1, theirs.robot - mine.robot)
        spare = 0.0
    nx, ny = normal.real, normal.imag
    direction = math.atan2(ny, nx)
    taken = sweep.along(direction)
    free = spare - taken - other_sweep.along(direction + math.pi)
    if free > 0:
        my_need = _CREEP + max(0.0, vx * nx + vy * ny)
        their_need = _CREEP + max(0.0, -other_vx * nx - other_vy * ny)
        free *= LEAST_SHARE + (1 - 2 * LEAST_SHARE) * my_need / (my_need + their_need)
    return nx, ny, nx * x + ny * y + taken + free


def _normal(between: complex, closing: complex, nearest: float) -> complex:
    """The direction to the other robot in a while, so that the line lets the two pass each other.

    The while ends when they are closest, or when they have come as near as `nearest`.
    """
    speed = abs(closing)
    if speed > 0:
        seen = between * closing.conjugate() / speed  # along and across the closing velocity
        way = seen.real - math.sqrt(max(0.0, nearest * nearest - seen.imag * seen.imag))
        if way > 0:
            between -= closing * min(way / speed, _FORESIGHT)
    return between / abs(between)
