"""How quick a loop should be. A pace is a time constant, counted in steps.

It is read off the plant's gain over frequency, which is the same at every sample rate.
"""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.margins import resolvent
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.design.linalg import norm, spectral_radius

_PACES = 0.5 * 2.0 ** np.arange(23)
_QUICKEST_SECONDS = 0.25
_QUICKEST_STEPS = 2.5
_MOST_SPEED_UP = 5.0  # over a plant that settles by itself
FALLING = 0.3  # a plant whose growth over one pace is above this can be lost to saturation


def response(A: Array, B: Array, paces: Array, delay: int = 0) -> np.ndarray:
    """How the state answers inputs that vary at each pace, with `delay` steps taken out.

    The points lie off the unit circle, so that no resonance or notch passes for the plant's gain.
    """
    z = np.exp((0.45 + 0.9j) / np.maximum(paces, 0.5))
    return np.asarray(resolvent(A, B, z) * (np.abs(z) ** delay)[:, None, None])


def signal_gains(H: Array, reach: np.ndarray) -> Array:
    """A column with each measured signal's gain, kept above zero so that it can be divided by."""
    gains = np.linalg.norm(H @ reach, axis=1, keepdims=True)
    return np.asarray(np.maximum(gains, 1e-6 * min(gains.max(), 1.0) + 1e-12))


def time_constant(A: Array) -> float:
    """Of the slowest mode."""
    return float(-1 / np.log(np.clip(spectral_radius(A), 0.1, 1 - 1e-9)))


def horizon(model: Model, task: Task) -> float:
    """The slowest time constant that the data can tell from an integrator."""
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
    """How far inputs within the budget move each output, at each pace."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array, delay: int) -> None:
        self._delay, self.growth = delay, float(np.log(max(spectral_radius(A), 1.0)))
        self._gains = np.linalg.norm(C @ response(A, B, _PACES, delay) + D, axis=2).T
        self._peaks = self._gains.max(axis=1)
        self.own = self._pace_for(0.6 * self._peaks)  # slower inputs gain little more

    def default(self, task: Task, horizon: float) -> float:
        """The pace at which the task's step takes the inputs' budget, within sensible ends."""
        size = np.abs(task.step)
        pace = self._pace_for(np.minimum(size, 0.6 * self._peaks))
        if task.limits is not None and self.growth * pace < FALLING:
            # Saturation does an integrator no harm and a mass little. A longer chain, like an
            # unstable plant, may be lost to it.
            excess = 4 ** np.clip((2.5 - self._slope(pace)) / 1.5, 0, 1)
            pace = self._pace_for(np.minimum(size / excess, 0.6 * self._peaks))
        if not self.growth and self.own < horizon:  # it surely settles by itself
            pace = max(pace, min(self.own / _MOST_SPEED_UP, 10 * pace))
        in_seconds = min(_QUICKEST_SECONDS / task.period, self.own / 2)
        return max(pace, in_seconds, _QUICKEST_STEPS, min(self._delay / 3, self.own))

    def up_to(self, pace: float) -> Array:
        """Each output's largest gain at this pace or a quicker one."""
        return np.asarray(self._gains[:, : np.searchsorted(_PACES, pace) + 1].max(axis=1))

    def _slope(self, pace: float) -> float:
        """How many integrators the steepest output is like, just above this pace's frequency."""
        index = int(np.clip(np.searchsorted(_PACES, pace), 2, len(_PACES) - 1))
        quicker, slower = self._gains[:, [index - 2, index]].T + 1e-300
        return float(np.log2(slower / quicker).max() / 2)

    def _pace_for(self, wanted: Array) -> float:
        """The quickest at which every output has that gain."""
        paces = [1.0]
        for gains, gain in zip(self._gains, wanted, strict=True):
            if gain > 0:
                rising = np.log(np.maximum.accumulate(gains) + 1e-300)
                paces.append(np.exp(np.interp(np.log(gain), rising, np.log(_PACES))))
        return float(max(paces))
