"""The loop that runs: a controller, with all its memory, closed around a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.gains import Controller

_ANGLES = np.concatenate([[0.0], np.geomspace(1e-4, 0.3, 36), np.linspace(0.36, np.pi, 40)])


@dataclass(frozen=True, eq=False)
class Loop:
    """s+ = A s + B f + J d, where f is added to the input and d to the plant's next state.

    The state s is (x and its past, past inputs, memory). The input is u = K s + f, and the model's
    regressor, with w = 0, is z = H s + Hf f.
    """

    A: Array
    B: Array
    J: Array
    K: Array
    H: Array
    Hf: Array

    def circle(self) -> np.ndarray | None:
        """Points on the unit circle at which to look at the loop, or None if it is not stable."""
        poles = np.linalg.eigvals(self.A)
        if np.abs(poles).max() >= 1 - 1e-9:
            return None
        # A sharp peak lies beside a pole, where a fixed grid could step over it.
        sharp = poles[(poles.imag >= 0) & (np.abs(poles) > 0.9)]
        beside = np.angle(sharp)[:, None] + np.outer(1 - np.abs(sharp), [-1, 0, 1])
        return np.asarray(np.exp(1j * np.concatenate([_ANGLES, beside.ravel()])))

    def response(self, source: Array) -> np.ndarray | None:
        """(zI - A)^-1 source around the unit circle, or None if the loop is not stable."""
        z = self.circle()
        return None if z is None else _resolve(z, self.A, source)


def _resolve(z: np.ndarray, A: Array, source: Array) -> np.ndarray:
    pieces = np.array_split(z[:, None, None], 1 + len(z) * A.size // 2**21)  # to bound the memory
    identity = np.eye(len(A))
    return np.concatenate([np.linalg.solve(at * identity - A, source[None]) for at in pieces])


def close_loop(model: Model, task: Task, controller: Controller) -> Loop:
    """The law of `datasync_core.gains` without saturation, written for rows of the identity."""
    n, m, memory = len(model.theta), task.m, controller.memory
    sizes = [n * model.order, m * max(model.lags), 0 if memory is None else len(memory.A), m]
    states, queue, c, f = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    x = states[:n]
    u = controller.K @ x + f
    if memory is not None:
        u = u + memory.K @ c
        c = memory.A @ c + memory.Be @ (task.C @ x + task.D @ u) + memory.Bu @ u
    inputs = np.vstack([u, queue])
    z = np.vstack([states, *(inputs[m * lag : m * (lag + 1)] for lag in model.lags)])
    z = np.vstack([z, np.zeros((model.theta.shape[1] - len(z), z.shape[1]))])
    step = np.vstack([model.theta @ z, states[:-n], inputs[:-m], c])
    A, B = step[:, :-m], step[:, -m:]
    return Loop(A, B, x[:, :-m].T, u[:, :-m], z[:, :-m], z[:, -m:])


def margin(model: Model, loop: Loop) -> float:
    """How many standard deviations of the model's error the loop is from instability.

    An error noise Delta spread feeds back through M = spread H (zI - A)^-1 J noise. A pole crosses
    the unit circle where det(I - Delta M) = 0, and for standard normal Delta the eigenvalues of
    Delta M have a standard deviation of about the Frobenius norm of M.
    """
    response = loop.response(loop.J @ model.noise)
    if response is None:
        return 0.0
    peak = np.linalg.norm(model.spread @ loop.H @ response, axis=(1, 2)).max()
    return float(1 / max(peak, 1e-15))


def transfer_margin(model: Model, loop: Loop) -> float:
    """`margin` for a model of higher order, counting only errors that the input can feel.

    Most coefficients of such a model describe the noise, and stay uncertain however small that is.
    Their share of M is there without feedback too, so it is taken off wherever that lessens M.
    """
    z = loop.circle()
    if z is None:
        return 0.0
    n, size = len(model.theta), len(model.theta) * model.order
    closed = model.spread @ loop.H @ _resolve(z, loop.A, loop.J @ model.noise)
    # Just outside the circle, because the open loop may have poles on it.
    past = (z * (1 + 1e-9))[:, None] ** -np.arange(model.order)
    lagged = np.kron(past[:, :, None], np.eye(n))
    pencil = (z * (1 + 1e-9))[:, None, None] * np.eye(n) - model.theta[:, :size] @ lagged
    idle = model.spread[:, :size] @ lagged @ np.linalg.solve(pencil, model.noise[None])
    sizes = np.minimum(*(np.linalg.norm(M, axis=(1, 2)) for M in (closed, closed - idle)))
    return float(1 / max(sizes.max(), 1e-15))
