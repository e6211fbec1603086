"""One copy of the leader's modes per output, added to a stable loop.

With u = U G x + nu and c+ = Ac c + Be e, a Sylvester equation gives T such that eta = c - T x no
longer depends on x: eta+ = Ac eta + B_eta nu. Feeding back eta leaves the poles of X+ G in place.
The anti-windup gain -B_eta then hides saturation from eta altogether, so that eta estimates the
model's error and nothing else. So c starts at T x: at zero, the first error would pass for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, RightInverses
from datasync_core.design.control.task import Task
from datasync_core.design.linalg import lqr, norm, riccati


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
