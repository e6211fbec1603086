"""Estimating a state s that is partly hidden: from a prediction c, s = c + M (x - H c - level)."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.pace import response, signal_gains
from datasync_core.design.linalg import kernel, norm, pseudo_inverse, riccati


def observer_gain(A: Array, B: Array, H: Array, pace: float, effort: float = 1.0) -> Array:
    """M of a Kalman filter for noise that enters with the input, strong enough for this pace.

    That recovers the margins of state feedback. The filter for the noise in the data would not:
    with a quiet plant it hardly listens to the sensors. Raises LinAlgError if it cannot see an
    unstable mode.
    """
    identity = np.eye(len(A))
    reach = response(A, B, np.array([pace]))[0]
    sizes = effort * signal_gains(H, reach)
    seen = H / sizes
    push = np.hstack([B, 1e-6 * norm(B) * identity])
    P = riccati(A.T, seen.T @ seen, push @ push.T)
    return np.asarray(np.linalg.solve(seen @ P @ seen.T + np.eye(len(H)), seen @ P).T / sizes.T)


def resting_state(A: Array, B: Array, H: Array, signals: Array, push: Array) -> Array:
    """The state with H s = `signals` that is nearest to rest, where s+ = A s + B u + `push`.

    One measurement cannot show how a plant moves, and plants mostly stand when a loop starts.
    """
    n = len(A)
    motion = A - np.eye(n)
    balance = np.hstack([motion, B])
    offset = -np.linalg.lstsq(balance, push, rcond=None)[0][:n]
    equilibria = np.linalg.qr(np.linalg.svd(balance)[2][n:, :n].T)[0]
    # An equilibrium that the sensors hardly see would be guessed from their noise.
    fit = pseudo_inverse(H @ equilibria, 1e-3 * np.linalg.norm(H, 2))
    state = offset + equilibria @ fit @ (signals - H @ offset)
    rest = np.linalg.pinv(H) @ (signals - H @ state)
    hidden = kernel(H / norm(H))
    stiller = np.linalg.lstsq(motion @ hidden, motion @ rest, rcond=1e-6)[0]
    return np.asarray(state + rest - hidden @ stiller)
