"""Poses in the plane. A pose is also a frame, and a motion seen from where it began."""

from __future__ import annotations

import math

from datasync_core.robots.kinematics import rotate

Pose = tuple[float, float, float]  # x, y, yaw

ORIGIN: Pose = (0.0, 0.0, 0.0)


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


def apart(a: Pose, b: Pose) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    return math.hypot(a[0] - b[0], a[1] - b[1]), abs(math.remainder(a[2] - b[2], math.tau))


def along_arc(pose: Pose, ahead: float, left: float, turn: float) -> Pose:
    """Where a constant twist leads whose integrals are these."""
    x, y, yaw = pose
    dx, dy = rotate(ahead, left, yaw + turn / 2)
    chord = math.sin(turn / 2) / (turn / 2) if abs(turn) > 1e-9 else 1.0
    return x + chord * dx, y + chord * dy, yaw + turn
