"""State feedback and observer gains for a wanted time constant, and the default of that.

Time constants are counted in steps. The default is read off the plant's gain over frequency, which
is the same at every sample rate. The feedback K = U- G has the best admissible G for a quadratic
cost, from one Riccati equation.
"""

from __future__ import annotations

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, RightInverses
from datasync_core.design.control.margins import resolvent
from datasync_core.design.control.task import Task
from datasync_core.design.identify.models import Model
from datasync_core.design.linalg import (
    kernel,
    lqr,
    norm,
    pseudo_inverse,
    riccati,
    spectral_radius,
    square_root,
)

# Steps; the grid on which the plant's gain is evaluated.
_TIME_CONSTANTS = 0.5 * 2.0 ** np.arange(23)
_MIN_SECONDS = 0.25  # least default time constant, unless the plant's own is under twice this
_MIN_STEPS = 2.5  # least default time constant, which leaves a step of delay margin
# Factor by which the default may be quicker than a plant that settles by itself.
_MAX_SPEED_UP = 5.0
RISKY_GROWTH = 0.3  # log growth in one time constant above which saturation can lose a plant
_PLATEAU = 0.6  # share of an output's peak gain; slower inputs than reach this gain little more
_OTHER_SIGNALS = 0.1  # weight of each measured signal beside the outputs


def state_gain(A: Array, B: Array, time_constants: Array, delay: int = 0) -> np.ndarray:
    """Return the gain from input to state at each time constant, with `delay` steps taken out.

    The points lie off the unit circle, so that no resonance or notch passes for the plant's gain.
    """
    z = np.exp((0.45 + 0.9j) / np.maximum(time_constants, 0.5))
    return np.asarray(resolvent(A, B, z) * (np.abs(z) ** delay)[:, None, None])


def signal_gains(H: Array, gain_at: np.ndarray) -> Array:
    """A column with each measured signal's gain, kept above zero so that it can be divided by."""
    gains = np.linalg.norm(H @ gain_at, axis=1, keepdims=True)
    return np.asarray(np.maximum(gains, 1e-6 * min(gains.max(), 1.0) + 1e-12))


def slowest_time_constant(A: Array) -> float:
    """Return the time constant of the slowest mode of A, in steps."""
    return float(-1 / np.log(np.clip(spectral_radius(A), 0.1, 1 - 1e-9)))


def horizon(model: Model, task: Task) -> float:
    """Return the longest time constant, in steps, that the data can tell from an integrator."""
    longest = min(5 * task.duration, 1e5)
    if not (model.noise.any() and model.spread.any()):
        return longest if np.isinf(task.duration) else task.duration / 2
    n = len(model.theta)
    poles, right = np.linalg.eig(model.theta[:, :n])
    slowest = np.abs(1 - poles).argmin()
    left = np.linalg.pinv(right)[slowest]
    deviation = norm(left @ model.noise) * norm(model.spread[:, :n] @ right[:, slowest])
    return min(longest, 1 / (6 * deviation + 1e-12))


class GainCurve:
    """The gain from inputs within their budget to each output, over the time constant."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array, delay: int) -> None:
        self._delay, self.growth = delay, float(np.log(max(spectral_radius(A), 1.0)))
        self._gains = np.linalg.norm(C @ state_gain(A, B, _TIME_CONSTANTS, delay) + D, axis=2).T
        self._peaks = self._gains.max(axis=1)
        self.plant_time_constant = self._time_constant_for(_PLATEAU * self._peaks)

    def default(self, task: Task, horizon: float) -> float:
        """Return the time constant at which the task's step takes the inputs' budget, bounded."""
        size = np.abs(task.step)
        time_constant = self._time_constant_for(np.minimum(size, _PLATEAU * self._peaks))
        if task.limits is not None and self.growth * time_constant < RISKY_GROWTH:
            # Saturation does an integrator no harm and a mass little. A longer chain, like an
            # unstable plant, may be lost to it.
            excess = 4 ** np.clip((2.5 - self._slope(time_constant)) / 1.5, 0, 1)
            time_constant = self._time_constant_for(
                np.minimum(size / excess, _PLATEAU * self._peaks)
            )
        if not self.growth and self.plant_time_constant < horizon:  # it surely settles by itself
            time_constant = max(
                time_constant, min(self.plant_time_constant / _MAX_SPEED_UP, 10 * time_constant)
            )
        in_seconds = min(_MIN_SECONDS / task.period, self.plant_time_constant / 2)
        return max(
            time_constant, in_seconds, _MIN_STEPS, min(self._delay / 3, self.plant_time_constant)
        )

    def up_to(self, time_constant: float) -> Array:
        """Return each output's largest gain at this time constant or a shorter one."""
        return np.asarray(
            self._gains[:, : np.searchsorted(_TIME_CONSTANTS, time_constant) + 1].max(axis=1)
        )

    def _slope(self, time_constant: float) -> float:
        """Return the log-log slope of the steepest output: 1 for an integrator, 2 for a mass."""
        index = int(
            np.clip(np.searchsorted(_TIME_CONSTANTS, time_constant), 2, len(_TIME_CONSTANTS) - 1)
        )
        quicker, slower = self._gains[:, [index - 2, index]].T + 1e-300
        return float(np.log2(slower / quicker).max() / 2)

    def _time_constant_for(self, wanted: Array) -> float:
        """Return the shortest time constant at which every output has the wanted gain."""
        time_constants = [1.0]
        for gains, gain in zip(self._gains, wanted, strict=True):
            if gain > 0:
                rising = np.log(np.maximum.accumulate(gains) + 1e-300)
                time_constants.append(
                    np.exp(np.interp(np.log(gain), rising, np.log(_TIME_CONSTANTS)))
                )
        return float(max(time_constants))


class Feedback:
    """Stabilising right inverses G0 + N Z, for any time constant.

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
        self.time_constant = self.curve.default(task, horizon(model, task))
        # In a short, quick log a position hardly moves beside what the loop will do with it. In
        # such units, even the tiny weight that keeps a Riccati equation solvable sets the speed.
        gain_at = state_gain(self._A, self._B, np.array([self.time_constant]), delay)[0]
        self._size = np.maximum(np.linalg.norm(gain_at, axis=1), 1.0)

    def inverse(self, time_constant: float, caution: float, damping: float) -> Array | None:
        """Return G, or None if X+ G is not stable. `caution` weights the model's uncertainty."""
        data, G0, N = self._data, self._G0, self._N
        if caution and not (data.uncertainty @ N).any():
            return None
        try:
            cost = (
                self._given_cost(time_constant)
                if self._task.weighted
                else self._default_cost(time_constant, damping)
            )
            if caution:
                unit = norm(cost @ N) / norm(data.uncertainty @ N)
                cost = np.vstack([cost, caution * unit * data.uncertainty])
            size = self._size
            A, B = self._A * size / size[:, None], self._B / size[:, None]
            G = G0 + N @ (lqr(A, B, cost @ G0 * size, cost @ N) / size)
            # A larger G would be steering with rounding errors.
            return G if norm(G) < 1e11 and spectral_radius(data.X_next @ G) < 1 - 1e-9 else None
        except LinAlgError:
            return None

    def _given_cost(self, time_constant: float) -> Array:
        """Return roots of the user's x' Q x and u' R u; R is scaled away from the default speed."""
        data, task, scales = self._data, self._task, self._task.scales
        Q, R = task.options.state_weight, task.options.input_weight
        state_root = square_root(np.eye(len(scales.x)) if Q is None else Q).T * scales.x
        input_root = square_root(np.eye(task.m) if R is None else R).T * scales.u
        effort = (time_constant / self.time_constant) ** 1.5
        cost = np.vstack([state_root @ data.H @ data.X, effort * input_root @ data.U])
        return cost / norm(effort * input_root)

    def _default_cost(self, time_constant: float, damping: float) -> Array:
        """Return the root of a cost that balances outputs, rates and inputs at this time constant.

        Beyond the plant's own time constant only the input's weight grows: slowing a plant takes
        positive feedback, which leaves no margins.
        """
        data, H = self._data, self._data.H
        effort = max(1.0, time_constant / self.curve.plant_time_constant)
        time_constant /= effort
        gain_at, slower = state_gain(
            self._A, self._B, np.array([time_constant, 1.05 * time_constant]), self._delay
        )
        outputs = _balanced(self._outputs, gain_at) @ self._outputs
        # The steeper the gain falls, the more the plant is a chain of integrators, which overshoots
        # unless its rate has a weight too. With these, a mass and a quadrotor just do not.
        slope = norm(np.abs(outputs @ (slower - gain_at))) / 0.05 / np.sqrt(len(outputs))
        damping *= 1.15 * np.sqrt(np.clip(slope - 1, 0.15, 2))
        change = self._A - np.eye(len(self._A))
        change[:, data.order :] = 0.0  # inputs that are under way
        others = _OTHER_SIGNALS * H / signal_gains(H, gain_at)
        state = np.vstack(
            [outputs, damping * time_constant * outputs @ change, others / np.sqrt(len(H))]
        )
        return np.vstack([state / effort @ data.X, self._input_cost])


def _balanced(C: Array, gain_at: np.ndarray) -> Array:
    """Weights on the outputs under which their gain from the inputs is 1 in every direction.

    A direction that the inputs hardly reach is not forced.
    """
    gain = C @ gain_at
    sizes = np.linalg.norm(gain, axis=1)
    reached = sizes > 1e-11 * np.linalg.norm(C, axis=1) * np.abs(gain_at).max(initial=0.0)
    scale = reached / np.where(reached, sizes, 1.0)
    unit = scale[:, None] * gain
    values, vectors = np.linalg.eigh((unit @ unit.conj().T).real)
    return np.asarray((vectors / np.sqrt(np.maximum(values, 0.1))).T * scale)


def observer_gain(A: Array, B: Array, H: Array, time_constant: float, effort: float = 1.0) -> Array:
    """Return M of a Kalman filter with this time constant, for noise that enters with the input.

    That recovers the margins of state feedback. The filter for the noise in the data would not:
    with a quiet plant it hardly listens to the sensors. Raises LinAlgError if it cannot see an
    unstable mode.
    """
    identity = np.eye(len(A))
    gain_at = state_gain(A, B, np.array([time_constant]))[0]
    sizes = effort * signal_gains(H, gain_at)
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
