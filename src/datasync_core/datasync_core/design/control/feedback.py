"""State feedback K = U- G: the best admissible G for a quadratic cost, by one Riccati equation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, RightInverses
from datasync_core.design.control.task import Task
from datasync_core.design.linalg import lqr, norm, spectral_radius, square_root

HORIZON = 20  # steps; the default weights aim at a loop that settles on this scale

# What to try when the wanted gain is not robust enough: (factor on the input's weight, weight on
# staying where the data are informative).
_RETREATS = ((1, 0), (1, 1), (3, 0), (1, 5), (10, 0), (1, 30), (100, 0), (1, 1000))


def stabilising_inverses(data: Data, inverses: RightInverses, task: Task) -> Iterator[Array]:
    """Right inverses G with X+ G stable: that of the wanted weights first, then more careful."""
    G0, N = inverses.G0, inverses.N
    state_cost, input_cost = _costs(data, inverses, task)
    for effort, caution in _RETREATS:
        cost = np.vstack([state_cost, effort * input_cost])
        if caution:
            if not data.doubt.any():
                continue
            cost = np.vstack([cost, caution * norm(cost) / norm(data.doubt) * data.doubt])
        try:
            G = G0 + N @ lqr(data.X_next @ G0, data.X_next @ N, cost @ G0, cost @ N)
            # A larger G would be steering with rounding errors.
            if norm(G) < 1e11 and spectral_radius(data.X_next @ G) < 1 - 1e-9:
                yield G
        except LinAlgError:
            continue


def _costs(data: Data, inverses: RightInverses, task: Task) -> tuple[Array, Array]:
    """Roots of x' Q x and u' R u for each column of the data."""
    Q, R, scales = task.options.state_weight, task.options.input_weight, task.scales
    x = data.X[: len(scales.x)]
    if Q is None and R is None:
        return x / _reach(data, inverses, task)[:, None], data.U
    Q = np.eye(len(scales.x)) if Q is None else Q
    R = np.eye(task.m) if R is None else R
    input_root = square_root(R).T * scales.u
    unit = norm(input_root)
    return (square_root(Q).T * scales.x / unit) @ x, input_root / unit @ data.U


def _reach(data: Data, inverses: RightInverses, task: Task) -> Array:
    """How far an input of typical size can move each state within the horizon.

    Weighting a state by its reach needs no units, and does not depend on how far an experiment
    happened to wander. An unstable mode's own growth is not counted.
    """
    A, B = data.X_next @ inverses.G0, data.X_next @ inverses.N
    A = A / max(1.0, spectral_radius(A))
    reach = np.zeros(len(A))
    for _ in range(max(HORIZON, len(A))):
        reach += np.linalg.norm(B, axis=1)
        B = A @ B
    return np.maximum(reach[: len(task.stride)], np.maximum(0.1 * task.stride, 1e-6))
