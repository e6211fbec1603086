"""Points, poses, twists and shapes in the plane, in metres and radians.

A pose also stands for a frame, and for a motion as seen from the pose at which it began.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array

Point = tuple[float, float]
Pose = tuple[float, float, float]  # x, y, yaw
Twist = tuple[float, float, float]  # vx, vy, wz in the body frame
Arena = tuple[float, float, float, float]  # x min, x max, y min, y max

ORIGIN: Pose = (0.0, 0.0, 0.0)
STILL: Twist = (0.0, 0.0, 0.0)


class Circle(NamedTuple):
    x: float
    y: float
    radius: float


class Box(NamedTuple):
    x_min: float
    x_max: float
    y_min: float
    y_max: float


def rotate(x: float, y: float, angle: float) -> Point:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def compose(frame: Pose, pose: Pose) -> Pose:
    """A pose that is given in `frame`, seen from where `frame` is given."""
    x, y = rotate(pose[0], pose[1], frame[2])
    return frame[0] + x, frame[1] + y, frame[2] + pose[2]


def relative(frame: Pose, pose: Pose) -> Pose:
    """`pose` seen from `frame`, with a yaw of half a turn at most."""
    x, y = rotate(pose[0] - frame[0], pose[1] - frame[1], -frame[2])
    return x, y, math.remainder(pose[2] - frame[2], math.tau)


def frame_that_puts(pose: Pose, at: Pose) -> Pose:
    """The frame for which `compose(frame, pose)` is `at`."""
    return compose(at, relative(pose, ORIGIN))


def distance_and_angle(a: Pose, b: Pose) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    return math.hypot(a[0] - b[0], a[1] - b[1]), abs(math.remainder(a[2] - b[2], math.tau))


def along_arc(pose: Pose, ahead: float, left: float, turn: float) -> Pose:
    """Where a constant twist leads whose integrals are these."""
    x, y, yaw = pose
    dx, dy = rotate(ahead, left, yaw + turn / 2)
    chord = math.sin(turn / 2) / (turn / 2) if abs(turn) > 1e-9 else 1.0
    return x + chord * dx, y + chord * dy, yaw + turn


def clearance(arena: Arena | None, position: Array | Sequence[float]) -> float:
    """The distance to the nearest wall; negative outside."""
    if arena is None:
        return math.inf
    x, y = float(position[0]), float(position[1])
    return min(x - arena[0], arena[1] - x, y - arena[2], arena[3] - y)


def outside(arena: Arena | None, position: Array | Sequence[float]) -> bool:
    """Whether the position is beyond a wall, or is not known to be within them."""
    if arena is None:
        return False
    return not (arena[0] <= position[0] <= arena[1] and arena[2] <= position[1] <= arena[3])


def gaps_to_shape(shape: Circle | Box, points: Array) -> Array:
    x, y = points[:, 0], points[:, 1]
    if isinstance(shape, Circle):
        return np.asarray(np.hypot(x - shape.x, y - shape.y) - shape.radius)
    return np.asarray(np.hypot(x - x.clip(*shape[:2]), y - y.clip(*shape[2:])))


def gaps_to_walls(arena: Arena, points: Array) -> Array:
    """Negative outside."""
    x, y = points[:, 0], points[:, 1]
    return np.asarray(np.min([x - arena[0], arena[1] - x, y - arena[2], arena[3] - y], axis=0))
