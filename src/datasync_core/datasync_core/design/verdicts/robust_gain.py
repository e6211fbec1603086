"""The feedback that tolerates the most noise: the S-lemma's inequality, solved with cvxpy."""

from __future__ import annotations

import warnings

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.linalg import norm, riccati
from datasync_core.design.verdicts.certificate import Evidence

MAX_STATES = 24  # with the queue of a delay; the solver's time grows with the sixth power
_DECAY = 0.9995  # the most tolerant loop would otherwise be one that never settles


class SolverError(Exception):
    """The solver gave no answer, which says nothing about the data."""


def most_tolerant_inverse(synthesis: Synthesis, evidence: Evidence) -> Array:
    """G = G0 + N Z for nearly the largest bound. It is a proposal: a proof is sought separately."""
    import cvxpy as cp

    data, N = synthesis.data, synthesis.inverses.N
    # Centring on a stabilising gain, in coordinates where it contracts, keeps all blocks near 1.
    G0 = list(synthesis.gains)[-1]
    size, n = len(data.X), len(evidence.energy)
    J = np.eye(size, n)
    energy = J @ evidence.energy @ J.T
    seed = energy / norm(energy) + 1e-6 * np.eye(size)
    root = np.linalg.cholesky(riccati((data.X_next @ G0).T, np.zeros((size, size)), seed))
    inverse = np.linalg.inv(root)
    spread = data.doubt / norm(synthesis.model.noise)
    unit = np.linalg.norm(spread @ G0 @ root, 2)
    energy = inverse @ energy @ inverse.T
    residual = unit * inverse @ J @ evidence.fit.noise
    N = N / np.linalg.norm(np.vstack([inverse @ data.X_next @ N, spread @ N / unit]), axis=0)

    P = cp.Variable((size, size), symmetric=True)
    level, slack = cp.Variable(), cp.Variable()
    Z = cp.Variable((N.shape[1], size))
    GP = G0 @ root @ P + N @ Z
    step, seen = inverse @ data.X_next @ GP, spread / unit @ GP
    room = level * energy / norm(energy) - residual @ residual.T
    zero = np.zeros((size, len(spread)))
    block = cp.bmat(
        [[_DECAY * P - room, zero, step], [zero.T, np.eye(len(spread)), seen], [step.T, seen.T, P]]
    )
    block = (block + block.T) / 2

    def solve(problem: cp.Problem) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an inaccurate answer is still worth checking
                problem.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError as error:
            raise SolverError(str(error)) from error
        if P.value is None:
            raise SolverError(f"status {problem.status}")

    solve(cp.Problem(cp.Maximize(level), [block >> 0]))
    # At the optimum P may be singular and the gain unbounded, so step back into the interior.
    best = float(np.asarray(level.value))
    inside = [block >> slack * np.eye(block.shape[0]), level == best - 0.02 * abs(best)]
    solve(cp.Problem(cp.Maximize(slack), inside))
    gain = np.asarray(Z.value) @ np.linalg.pinv(np.asarray(P.value))
    return np.asarray(G0 + N @ gain @ inverse)
