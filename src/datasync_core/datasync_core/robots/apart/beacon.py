"""What robots tell each other, and the line that two beacons draw between their senders."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from datasync_core.arrays import Array
from datasync_core.formation import Slot
from datasync_core.robots.apart.braking import Sweep
from datasync_core.robots.apart.floor import Point
from datasync_core.robots.poses import Pose
from datasync_core.spec import Fleet

PARKED = 0  # stays where it is, until all have answered a beacon that says otherwise
DRIVING = 1  # keeps its side of every line, but has no place to return to and so makes no way
FOLLOWING = 2  # also makes way for robots of a lower rank
FOREIGN = 3  # moves as it likes: a leading robot, or one without a radius

NO_RANK = 1e15  # of a robot that asks nobody to make way
SEQUENCES = 2**32 - 1  # a sequence number runs from 1 to this, and then begins again

_LEAST_SHARE = 0.2  # of the space between two robots, for one that is not heading for the other
_CREEP = 0.01  # m/s; slower approaches count for little when the space is shared out


class Beacon(NamedTuple):
    robot: int  # its place in `layout.bodies`
    sequence: int
    mode: int
    x: float  # of the base's centre, as last measured
    y: float
    heading: float
    sweep: Sweep
    reach: float  # it stays this near to (x, y) until all have answered a later beacon
    vx: float  # the velocity that it would like
    vy: float
    rank: float
    heard: tuple[int, ...]  # the newest sequence number from each robot; 0 for none

    def along(self, nx: float, ny: float) -> float:
        """How far its sweep reaches along a unit vector of the fleet's frame."""
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return self.sweep.along(cos * nx + sin * ny, cos * ny - sin * nx)

    def is_sound(self, members: int) -> bool:
        sizes = (*self.sweep, self.reach)
        numbers = (self.x, self.y, self.heading, self.vx, self.vy, self.rank, *sizes)
        if not math.isfinite(sum(numbers)) or min(sizes) < 0 or not 0 <= self.robot < members:
            return False
        return self.mode == FOREIGN or (0 <= self.mode < FOREIGN and len(self.heard) == members)

    def flat(self) -> list[float]:
        return [*self[:6], *self.sweep, self.reach, self.vx, self.vy, self.rank, *self.heard]


def beacon_from_flat(values: Sequence[float]) -> Beacon:
    robot, sequence, mode = map(int, values[:3])
    x, y, heading = values[3:6]
    reach, vx, vy, rank = values[10:14]
    sweep, heard = Sweep(*values[6:10]), tuple(map(int, values[14:]))
    return Beacon(robot, sequence, mode, x, y, heading, sweep, reach, vx, vy, rank, heard)


def foreign_beacon(robot: int, sequence: int, pose: Pose, velocity: Point) -> Beacon:
    """For a body that promises nothing. All others make way for it."""
    return Beacon(robot, sequence, FOREIGN, *pose, Sweep(), 0.0, *velocity, -1.0, ())


def leader_beacon(fleet: Fleet, robot: int, step: int, broadcast: Array) -> Beacon:
    """Of a leading robot, from what the leader sends at this step."""
    x, y, vx, vy = broadcast[:4].tolist()
    heading = float(broadcast[len(fleet.leader.S) + Slot.HEADING])
    return foreign_beacon(robot, step % SEQUENCES + 1, (x, y, heading), (vx, vy))


Line = tuple[float, float, float]  # a centre c keeps nx c_x + ny c_y <= the last


def line_between(mine: Beacon, theirs: Beacon, apart: float) -> Line | None:
    """The limit for this robot's centre. None if their reaches keep the two apart anyway.

    The other robot gets the mirror image from the same two beacons, `apart` further on. Robots
    that are nearer than that already may come no nearer.
    """
    dx, dy = theirs.x - mine.x, theirs.y - mine.y
    distance = math.hypot(dx, dy)
    if distance >= apart + mine.reach + theirs.reach:
        return None
    if distance:
        nx, ny = dx / distance, dy / distance
    else:
        nx, ny = math.copysign(1.0, theirs.robot - mine.robot), 0.0
    taken = mine.along(nx, ny)
    free = max(0.0, distance - apart) - taken - theirs.along(-nx, -ny)
    if free > 0:
        my_need = _CREEP + max(0.0, mine.vx * nx + mine.vy * ny)
        their_need = _CREEP + max(0.0, -theirs.vx * nx - theirs.vy * ny)
        free *= _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * my_need / (my_need + their_need)
    return nx, ny, nx * mine.x + ny * mine.y + taken + free
