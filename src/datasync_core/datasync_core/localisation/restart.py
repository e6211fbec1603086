"""Finds a reset near the odometry's origin, where the jump is no more than a base can drive."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.geometry import ORIGIN, Pose, relative

_ARM = 0.3  # metres; an angle counts as the error that it makes this far on
_SCALE = np.array([1.0, 1.0, _ARM])
_LEAST = 0.02  # metres by which the pose must differ from any that follows from the one before
_CLEARLY = 5.0  # times as far from those as from a restart
_WEAKEST, _STRONGEST = 0.5, 1.5  # gains


def fits_a_restart(
    before: Pose, pose: Pose, motions: Sequence[Pose], noise: tuple[float, float]
) -> bool:
    """Whether `pose` is much better explained as counted from zero than as counted on.

    `motions` are what unlike bases would have done since `before`. A count from zero may hold any
    share of one, since the driver may have restarted at any moment.
    """
    ways = _SCALE * np.array(motions)
    counted_on = _miss(relative(before, pose), ways, _WEAKEST)
    counted_anew = _miss(relative(ORIGIN, pose), ways, 0.0)
    return counted_on > max(_LEAST, noise[0] + _ARM * noise[1], _CLEARLY * counted_anew)


def _miss(motion: Pose, ways: Array, least: float) -> float:
    """The distance from the nearest multiple of any of the ways."""
    way = _SCALE * motion
    shares = (ways @ way / (np.square(ways).sum(axis=1) + 1e-12)).clip(least, _STRONGEST)
    return min(math.dist(way, each) for each in shares[:, None] * ways)
