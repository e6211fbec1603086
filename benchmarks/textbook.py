"""The usual ways to get a gain from data, as baselines and as independent oracles for tests."""

from __future__ import annotations

import warnings

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are

from datasync_core.arrays import Array
from datasync_core.model.samples import Samples


def data_matrices(samples: Samples) -> tuple[Array, Array, Array, Array]:
    """X-, X+, U- and W-."""
    parts = zip(*((e.x[:-1], e.x[1:], e.u, e.w) for e in samples.episodes), strict=True)
    X, X_next, U, W = (np.vstack(part).T for part in parts)
    return X, X_next, U, W


def inequality_gain(X: Array, X_next: Array, U: Array, W: Array) -> Array | None:
    """K = U Q (X Q)^-1 from [[X Q, X+ Q], [(X+ Q)', X Q]] > 0 and W Q = 0, if that is feasible."""
    n, count = X.shape
    Q, P = cp.Variable((count, n)), cp.Variable((n, n), symmetric=True)
    step = X_next @ Q
    constraints = [P == X @ Q, cp.bmat([[P, step], [step.T, P]]) >> np.eye(2 * n)]
    if len(W):
        constraints.append(W @ Q == 0)
    problem = cp.Problem(cp.Minimize(0), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if problem.status != cp.OPTIMAL:
        return None
    return np.asarray(U @ Q.value @ np.linalg.inv(P.value))


def least_squares_gain(X: Array, X_next: Array, U: Array, W: Array) -> Array | None:
    """LQR with unit weights for the least-squares fit, if that fit is stabilisable."""
    n, m = len(X), len(U)
    theta = np.linalg.lstsq(np.vstack([X, U, W]).T, X_next.T, rcond=None)[0].T
    A, B = theta[:, :n], theta[:, n : n + m]
    try:
        P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
        return np.asarray(-np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A))
    except (np.linalg.LinAlgError, ValueError):
        return None
