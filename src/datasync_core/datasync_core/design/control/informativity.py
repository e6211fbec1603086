"""The two conditions of the paper's main theorem.

    stabilisation   X- G = I,  W- G = 0,  X+ G stable                      K = U- G
    regulation      X+ M = X- M S,  W- M = 0,  (C X- + D U-) M = R         Pi = X- M, Gamma = U- M

Both depend on the data only through the span of the columns of [X-; U-; W-; X+], so a basis of that
span stands in for the samples. Nothing here needs the data to identify the plant.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.task import Task
from datasync_core.design.identify.models import Model, Sensor
from datasync_core.design.linalg import kernel, norm, pseudo_inverse
from datasync_core.design.refusal import RefusalError


@dataclass(frozen=True, eq=False)
class Data:
    """X-, X+, U-, W- and the outputs Y = C X- + D U-, a column for each transition."""

    X: Array
    X_next: Array
    U: Array
    W: Array
    Y: Array
    uncertainty: Array  # X+ g is uncertain by about |uncertainty g|
    H: Array = field(default_factory=lambda: np.zeros((0, 0)))  # the measured signals are H X-
    order: int = 0  # the plant's own states, which come before the delayed inputs


@dataclass(frozen=True, eq=False)
class RightInverses:
    """Every admissible right inverse of X- is G0 + N Z, for some Z."""

    G0: Array
    N: Array


def span(model: Model, task: Task, sensor: Sensor | None = None) -> Data:
    """Return a basis of the transitions that the data contain.

    Under an input delay the state is (x, u one step ago, u two steps ago, ...).
    """
    n, m, delay = len(model.theta), task.m, max(model.lags)
    size = n + m * delay
    x, queue, u, w = np.vsplit(np.eye(size + m + len(task.scales.w)), [n, size, size + m])
    inputs = np.vstack([u, queue])
    z = np.vstack([x, *(inputs[m * lag : m * (lag + 1)] for lag in model.lags), w])
    H = np.eye(n) if sensor is None else sensor.H
    basis = kernel(model.unseen @ z)
    return Data(
        X=np.vstack([x, queue]) @ basis,
        X_next=np.vstack([model.theta @ z, inputs[: m * delay]]) @ basis,
        U=u @ basis,
        W=w @ basis,
        Y=(task.C @ H @ x + task.D @ u) @ basis,
        uncertainty=norm(model.noise) * model.spread @ z @ basis,
        H=H @ np.eye(n, size),
        order=n,
    )


def right_inverses(data: Data) -> RightInverses:
    """Solve X- G = I and W- G = 0. What is left to choose is a feedback for (X+ G0, X+ N)."""
    n = len(data.X)
    rank = n - kernel(data.X.T).shape[1]
    if rank < n:
        raise RefusalError(
            "stabilisation",
            f"The data are not informative for stabilisation: X- has rank {rank}, and needs {n}.",
            "Record more steps, with a varying input or from other initial states. If one signal "
            "is computed from the others, leave it out.",
        )
    undisturbed = kernel(data.W)
    X = data.X @ undisturbed
    if kernel(X.T).size:
        raise RefusalError(
            "stabilisation",
            "The data are not informative for stabilisation: no right inverse G of X- has "
            "W- G = 0, so the effect of the disturbances cannot be told from that of the state.",
            "Record more steps, in which the disturbances vary independently of the state.",
        )
    return RightInverses(undisturbed @ pseudo_inverse(X), undisturbed @ kernel(X))


def regulator(data: Data, S: Array, R: Array, W: Array | None = None) -> Array | None:
    """M with X+ M = X- M S, Y M = R and W- M = W (default 0), or None if there is none."""
    r = len(S)
    identity = np.eye(r)
    size = np.linalg.norm(data.Y, axis=1, keepdims=True)
    size[size < 1e-12 * size.max(initial=1e-280)] = 1.0
    W = np.zeros((len(data.W), r)) if W is None else W
    equations = np.vstack(
        [
            np.kron(data.X_next, identity) - np.kron(data.X, S.T),
            np.kron(np.vstack([data.W, data.Y / size]), identity),
        ]
    )
    target = np.vstack([np.zeros((len(data.X), r)), W, R / size]).ravel()
    solution = np.linalg.lstsq(equations, target, rcond=1e-11)[0]
    M = solution.reshape(-1, r)
    # With more equations than unknowns, a fitted plant misses them by its own error.
    allowed = min(1e-8 * norm(target) + 5 * norm(data.uncertainty @ M), 0.1 * norm(target))
    return M if norm(equations @ solution - target) <= allowed else None
