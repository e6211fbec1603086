"""The update of v_i in the paper's protocol, and the rule for silent neighbours."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Fleet

NEVER = -1  # the step or origin of something that has not been heard


def consensus_step(v: Array, pull: Array, degree: Array | float, S: Array, F: Array) -> Array:
    """v+ = S v + F (sum_j a_j (v_j - v)) / (1 + sum_j a_j), one estimate a row.

    `pull` is sum_j a_j v_j and `degree` is sum_j a_j. The leader counts as one more neighbour.
    """
    result: Array = v @ S.T + ((pull - degree * v) / (1.0 + degree)) @ F.T
    return result


def padded(F: Array, size: int) -> Array:
    """F for a broadcast that holds more than x_r. The rest is relayed, never averaged."""
    return np.pad(F, (0, size - len(F)))


def patience(fleet: Fleet) -> int:
    """The age in steps beyond which a neighbour's value is no longer used."""
    return math.ceil(fleet.network.timeout / fleet.period) + fleet.network.delay
