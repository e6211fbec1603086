"""What makes a stable loop follow the leader: feedforward, and an internal model.

The feedforward consists of the motions that the loop is to settle on. Each is a solution M of
regulator equations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, RightInverses, regulator
from datasync_core.design.control.task import Task
from datasync_core.design.identify.models import Model
from datasync_core.design.linalg import lqr, norm, riccati
from datasync_core.design.refusal import RefusalError


@dataclass(frozen=True, eq=False)
class Feedforward:
    """The state should be X- g and the input U- g, for g = M v + held w + rest."""

    M: Array
    held: Array
    rest: Array  # a column
    fed: list[bool]  # for each disturbance, whether its column of `held` cancels it


def feedforward(
    data: Data, inverses: RightInverses, model: Model, task: Task, offset: Array
) -> Feedforward:
    """Solve the regulator equations. `offset` is what the output must add to the leader's."""
    M, rest = _tracking(data, inverses, task), _rest(data, task, offset)
    held, fed = np.zeros((len(M), task.q)), []
    for index in range(task.q):
        column = None if _too_uncertain(model, task, index) else _cancelling(data, index)
        fed.append(column is not None)
        if column is not None:
            held[:, [index]] = column
    return Feedforward(M, held, rest, fed)


def _tracking(data: Data, inverses: RightInverses, task: Task) -> Array:
    M = regulator(data, task.leader.S, task.leader.R)
    if M is not None:
        return M
    if inverses.N.shape[1] < task.m:
        why = "The input varied too little to show a motion that matches the leader's."
        advice = "Record more steps with an input that varies independently of the state."
    elif norm(np.vstack([data.X_next @ inverses.N, task.D])) < 1e-9:
        why = "The input has no effect on the state."
        advice = "Check that the actuator is on, and that the right input is recorded."
    elif task.m < len(task.C):
        why = "There are fewer inputs than outputs, so the outputs are not independent."
        advice = "Synchronise fewer outputs, or choose a leader that this plant can match."
    else:
        why = "The plant has a zero at one of the leader's modes, so its output cannot follow."
        advice = "More data will not help: change C and D, or the leader."
    raise RefusalError(
        "regulation",
        "The data are not informative for regulation: no M solves X+ M = X- M S, W- M = 0 "
        f"and (C X- + D U-) M = R. {why}",
        advice,
    )


def _rest(data: Data, task: Task, offset: Array) -> Array:
    """Return the equilibrium that holds the offset against a constant drift."""
    w = task.drift[:, None]
    if not (w.any() or offset.any()):
        return np.zeros((data.X.shape[1], 1))
    M = regulator(data, np.eye(1), offset[:, None], w)
    if M is None:
        raise RefusalError(
            "regulation",
            "The data are not informative for regulation: they show no equilibrium that holds "
            f"the output at {'its offset against the drift' if w.any() else 'its offset'}.",
            "Record more steps with a varying input. If the plant cannot hold a constant "
            "output, remove `offset` and `affine`.",
        )
    return M


def _too_uncertain(model: Model, task: Task, index: int) -> bool:
    """Whether a disturbance's effect is so uncertain that feedforward could add to it."""
    column = model.theta.shape[1] - len(task.scales.w) + index
    return norm(model.theta[:, column]) < 2 * norm(model.noise) * norm(model.spread[:, column])


def _cancelling(data: Data, index: int) -> Array | None:
    """Return the motion that cancels a disturbance, or None.

    Preferred is one that leaves the whole state alone, as that also cancels a w that varies.
    """
    w = np.eye(len(data.W))[:, [index]]
    for still in (np.vstack([data.Y, data.X[: data.order]]), data.Y):
        M = regulator(replace(data, Y=still), np.eye(1), np.zeros((len(still), 1)), w)
        if M is not None:
            return M
    return None


# One copy of the leader's modes per output, added to a stable loop.
#
# With u = U G x + nu and c+ = Ac c + Be e, a Sylvester equation gives T such that eta = c - T x no
# longer depends on x: eta+ = Ac eta + B_eta nu. Feeding back eta leaves the poles of X+ G in place.
# The anti-windup gain -B_eta then hides saturation from eta altogether, so that eta estimates the
# model's error and nothing else. So c starts at T x: at zero, the first error would pass for it.


@dataclass(frozen=True, eq=False)
class InternalModel:
    """c+ = A c + Be e + Bw (u - wanted), and K (c - T x) is added to the input."""

    A: Array
    Be: Array
    Bw: Array
    K: Array
    T: Array

    @staticmethod
    def absent(n: int, m: int, p: int) -> InternalModel:
        return InternalModel(*(np.zeros(s) for s in ((0, 0), (0, p), (0, m), (m, 0), (0, n))))


def modes(S: Array, *, constant: bool) -> Array:
    """A matrix whose characteristic polynomial is the minimal polynomial of S, with 1 as a root.

    Arnoldi's process on I, S, S^2... needs no eigenvalues, so ramps and repeated modes are no
    special case, and modes that lie close together come out as a chain, which is well conditioned.
    The first coordinate reaches all the others.
    """
    shifted = np.pad(S - np.eye(len(S)), (0, int(constant)))
    size = len(shifted)
    basis = [np.eye(size) / np.sqrt(size)]
    H = np.zeros((size + 1, size))
    for k in range(size):
        power = shifted @ basis[k]
        for j in 2 * list(range(k + 1)):  # the second pass restores orthogonality
            share = np.vdot(basis[j], power)
            H[j, k] += share
            power = power - share * basis[j]
        H[k + 1, k] = norm(power)
        if H[k + 1, k] < 1e-9 or k + 1 == size:
            break
        basis.append(power / H[k + 1, k])
    return np.eye(len(basis)) + H[: len(basis), : len(basis)]


def attach(
    data: Data, inverses: RightInverses, G: Array, task: Task, copy: Array, settling: float
) -> InternalModel:
    """Give the modes `copy` a time constant of `settling` steps, with the least input.

    Raises LinAlgError if the inputs cannot move every mode of every output.
    """
    outputs = np.eye(len(task.C))
    A = np.kron(outputs, copy)
    Be = np.kron(outputs, np.eye(len(copy), 1)) / task.output_scale.T
    closed = data.X_next @ G
    sylvester = np.kron(np.eye(len(copy)), closed.T) - np.kron(copy, np.eye(len(closed)))
    drive = (Be @ data.Y @ G).reshape(len(outputs), -1)
    T = np.linalg.solve(sylvester, drive.T).T.reshape(len(A), -1)
    B = (Be @ data.Y - T @ data.X_next) @ inverses.N
    free = data.U @ inverses.N  # orthonormal columns: the directions in which u may be chosen

    # Least-input feedback for A / decay mirrors each mode to the radius decay^2.
    decay = np.exp(-0.5 / settling)
    gramian = riccati(decay * A.T, np.zeros_like(A), B @ B.T)
    size = np.sqrt(np.diag(gramian))
    if not size.all() or np.linalg.eigvalsh(gramian / np.outer(size, size))[0] < 1e-12:
        raise LinAlgError("a mode of the internal model cannot be moved")
    root = np.linalg.cholesky(gramian / np.outer(size, size))
    whiten = np.linalg.inv(root) / size
    cost = np.diag(np.repeat([0.03 / np.sqrt(settling), 1.0], B.shape))
    An, Bn = whiten @ A @ (size[:, None] * root), whiten @ B
    K = free @ lqr(An / decay, Bn / decay, cost[:, : len(A)], cost[:, len(A) :]) @ whiten
    # Dividing c by its size keeps the gains of order one.
    rows = size[:, None]
    return InternalModel(A * size / rows, Be / rows, -B @ free.T / rows, K * size, T / rows)
