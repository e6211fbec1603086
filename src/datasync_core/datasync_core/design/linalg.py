"""Subspaces and Riccati equations, in numpy: importing scipy would outlast a noise-free design."""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array


def kernel(matrix: Array, tolerance: float = 1e-9) -> Array:
    """Return orthonormal columns that span the kernel of a matrix with entries of order one."""
    _, values, Vt = np.linalg.svd(matrix)
    return np.asarray(Vt[np.count_nonzero(values > tolerance) :].T)


def pseudo_inverse(matrix: Array, tolerance: float = 1e-9) -> Array:
    """Return the pseudo-inverse. The tolerance is absolute, so rounding errors count as zero."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    kept = values > tolerance
    return np.asarray((Vt[kept].T / values[kept]) @ U[:, kept].T)


def norm(matrix: Array) -> float:
    """The Frobenius norm."""
    return float(np.linalg.norm(matrix))


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def square_root(matrix: Array) -> Array:
    """Return L with L L' = matrix, for a positive semidefinite matrix in any units."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return np.asarray(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)))


def riccati(A: Array, G: Array, Q: Array) -> Array:
    """The stabilising P = Q + A' P (I + G P)^-1 A, by the structure-preserving doubling algorithm.

    With G = 0 this is Lyapunov's equation. Raises LinAlgError where there is no solution.
    """
    identity = np.eye(len(A))
    P = Q
    for _ in range(48):
        W = np.linalg.solve(identity + G @ P, np.concatenate([A, G], axis=1))
        WA, WG = W[:, : len(A)], W[:, len(A) :]
        step = A.T @ P @ WA
        G = G + A @ WG @ A.T
        A = A @ WA
        P, G = P + (step + step.T) / 2, (G + G.T) / 2
        if not np.isfinite(P).all():
            break
        if (np.abs(step.diagonal()) <= 1e-15 * np.abs(P.diagonal())).all():
            return np.asarray(P)
    raise LinAlgError("the Riccati equation has no stabilising solution")


def lqr(A: Array, B: Array, Cq: Array, Dq: Array) -> Array:
    """Return K such that u = K x minimises the sum of |Cq x + Dq u|^2. Dq has full column rank."""
    if B.shape[1] == 0:
        return np.zeros((0, len(A)))
    # Completing the square removes the cross term and whitens the input.
    basis, triangle = np.linalg.qr(Dq)
    cross = basis.T @ Cq
    rest = Cq - basis @ cross
    Bn = np.linalg.solve(triangle.T, B.T).T
    An = A - Bn @ cross
    Q = rest.T @ rest
    # A mode that costs nothing must still be stabilised.
    Q += 1e-13 * (np.diag(np.diag(Q)) + min(1.0, norm(triangle) ** 2) * np.eye(len(A)))
    P = riccati(An, Bn @ Bn.T, Q)
    Kn = np.linalg.solve(np.eye(B.shape[1]) + Bn.T @ P @ Bn, Bn.T @ P @ An)
    return np.asarray(-np.linalg.solve(triangle, Kn + cross))
