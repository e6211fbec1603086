"""State feedback K = U- G: the best admissible G for a quadratic cost, by one Riccati equation."""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, RightInverses
from datasync_core.design.control.pace import GainCurve, horizon, response, signal_gains
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.design.linalg import lqr, norm, spectral_radius, square_root

_OTHER_SIGNALS = 0.1  # weight of each measured signal beside the outputs


class Feedback:
    """Stabilising right inverses G0 + N Z, for any pace.

    The cost has no product of state and input, so the gain has the margins of a regulator.
    """

    def __init__(self, data: Data, inverses: RightInverses, model: Model, task: Task) -> None:
        delay = min(model.lags)
        self._data, self._task, self._delay = data, task, delay
        self._input_cost = data.U / task.budget[:, None]
        self._G0, self._N = inverses.G0, inverses.N
        if self._N.size:  # so that Z counts in budgets
            self._N = self._N @ np.linalg.inv(np.linalg.qr(self._input_cost @ self._N, mode="r"))
        self._A, self._B = data.X_next @ self._G0, data.X_next @ self._N
        self._outputs = task.C @ data.H
        self.curve = GainCurve(self._A, self._B, self._outputs, task.D @ data.U @ self._N, delay)
        self.pace = self.curve.default(task, horizon(model, task))
        # In a short, quick log a position hardly moves beside what the loop will do with it. In
        # such units, even the tiny weight that keeps a Riccati equation solvable sets the pace.
        reach = response(self._A, self._B, np.array([self.pace]), delay)[0]
        self._size = np.maximum(np.linalg.norm(reach, axis=1), 1.0)

    def inverse(self, pace: float, caution: float, damping: float) -> Array | None:
        """`caution` weights staying where the data are informative. None if X+ G is not stable."""
        data, G0, N = self._data, self._G0, self._N
        if caution and not (data.doubt @ N).any():
            return None
        try:
            cost = (
                self._given_cost(pace) if self._task.weighted else self._paced_cost(pace, damping)
            )
            if caution:
                unit = norm(cost @ N) / norm(data.doubt @ N)
                cost = np.vstack([cost, caution * unit * data.doubt])
            size = self._size
            A, B = self._A * size / size[:, None], self._B / size[:, None]
            G = G0 + N @ (lqr(A, B, cost @ G0 * size, cost @ N) / size)
            # A larger G would be steering with rounding errors.
            return G if norm(G) < 1e11 and spectral_radius(data.X_next @ G) < 1 - 1e-9 else None
        except LinAlgError:
            return None

    def _given_cost(self, pace: float) -> Array:
        """Roots of x' Q x and u' R u for each column of the data, as given at the default pace."""
        data, task, scales = self._data, self._task, self._task.scales
        Q, R = task.options.state_weight, task.options.input_weight
        state_root = square_root(np.eye(len(scales.x)) if Q is None else Q).T * scales.x
        input_root = square_root(np.eye(task.m) if R is None else R).T * scales.u
        effort = (pace / self.pace) ** 1.5
        cost = np.vstack([state_root @ data.H @ data.X, effort * input_root @ data.U])
        return cost / norm(effort * input_root)

    def _paced_cost(self, pace: float, damping: float) -> Array:
        """Outputs, their rates and inputs, weighted so that they balance at this pace.

        Beyond the plant's own pace only the input grows dearer: slowing a plant takes positive
        feedback, which leaves no margins.
        """
        data, H = self._data, self._data.H
        effort = max(1.0, pace / self.curve.own)
        pace /= effort
        reach, slower = response(self._A, self._B, np.array([pace, 1.05 * pace]), self._delay)
        outputs = _balanced(self._outputs, reach) @ self._outputs
        # The steeper the gain falls, the more the plant is a chain of integrators, which overshoots
        # unless its rate has a weight too. With these, a mass and a quadrotor just do not.
        slope = norm(np.abs(outputs @ (slower - reach))) / 0.05 / np.sqrt(len(outputs))
        damping *= 1.15 * np.sqrt(np.clip(slope - 1, 0.15, 2))
        change = self._A - np.eye(len(self._A))
        change[:, data.order :] = 0.0  # inputs that are under way
        others = _OTHER_SIGNALS * H / signal_gains(H, reach)
        state = np.vstack([outputs, damping * pace * outputs @ change, others / np.sqrt(len(H))])
        return np.vstack([state / effort @ data.X, self._input_cost])


def _balanced(C: Array, reach: np.ndarray) -> Array:
    """Weights on the outputs under which their gain from the inputs is 1 in every direction.

    A direction that the inputs hardly reach is not forced.
    """
    gain = C @ reach
    sizes = np.linalg.norm(gain, axis=1)
    reached = sizes > 1e-11 * np.linalg.norm(C, axis=1) * np.abs(reach).max(initial=0.0)
    scale = reached / np.where(reached, sizes, 1.0)
    unit = scale[:, None] * gain
    values, vectors = np.linalg.eigh((unit @ unit.conj().T).real)
    return np.asarray((vectors / np.sqrt(np.maximum(values, 0.1))).T * scale)
