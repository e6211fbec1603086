"""Gain, phase and delay margins at the plant's input, for a change common to all inputs.

With the loop opened there, L = -controller plant. Its eigenvalues trace the generalised Nyquist
curve. They are followed as t = l / (1 + l), which stays finite and smooth for a stable loop:
a gain of 1 - 1/t destabilises where t is real, and |l| = 1 where the real part of t is a half.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.model.gains import StateSpace

# The margins that count as healthy, each with a little reserve for the model's error.
_HEALTHY_GAINS = (0.48, 2.1)  # factors on the plant's gain: half and twice
_HEALTHY_PHASE = 35  # degrees
_HEALTHY_DELAY = 1.1  # steps

_EDGE = 1e-8  # frequencies keep this far from 0 and pi, where the open loop may have poles
_NO_LIMIT = 1e3  # a gain margin beyond this factor is reported as none


@dataclass(frozen=True)
class Margins:
    gain_low: float  # the loop is stable for factors on the plant's gain between these two
    gain_high: float
    phase: float  # degrees
    delay: float  # steps

    @property
    def margin_ratio(self) -> float:
        """The worst ratio of a wanted margin to the actual one; at most 1 is healthy."""
        low, high = _HEALTHY_GAINS
        gain = max(self.gain_low / low, high / self.gain_high)
        return max(gain, _HEALTHY_PHASE / self.phase, _HEALTHY_DELAY / self.delay)

    def describe(self, period: float) -> dict[str, float | None]:
        """As plain JSON, with the delay in seconds and null for no limit."""
        values = vars(self) | {"delay": self.delay * period}
        return {key: value if math.isfinite(value) else None for key, value in values.items()}


def margins(plant: StateSpace, controller: StateSpace, delay: int = 0) -> Margins:
    """Return the margins of a stable loop: u = controller x, and x = plant u `delay` steps late."""
    (plant_poles, plant_at), (own_poles, controller_at) = map(_transfer, (plant, controller))

    def curve(angles: Array) -> np.ndarray:
        z = np.exp(1j * angles)
        loop = -controller_at(z) @ plant_at(z) * np.exp(-1j * delay * angles)[:, None, None]
        values = loop[:, 0] if loop.shape[1] == 1 else np.linalg.eigvals(loop)
        return np.asarray(values / (1 + values))

    angles, t = _resolved(curve, _grid(np.concatenate([plant_poles, own_poles]), delay))
    # The curve closes through its mirror image at both ends.
    angles = np.concatenate([angles[:1], angles, angles[-1:]])
    t = np.vstack([t[:1].conj(), t, t[-1:].conj()])
    before, after = t[:-1], _successors(t)

    real, _ = _crossings(before, after, before.imag, after.imag, angles)
    with np.errstate(divide="ignore"):
        gains = 1 - 1 / real.real
    low = gains[(gains > 1 / _NO_LIMIT) & (gains < 1)].max(initial=0.0)
    high = gains[(gains > 1) & (gains < _NO_LIMIT)].min(initial=np.inf)

    unit, at = _crossings(before, after, before.real - 0.5, after.real - 0.5, angles)
    lag = np.maximum(np.pi + np.angle(unit / (1 - unit)), 1e-9)  # the lag that takes l to -1
    phase = np.degrees(np.minimum(lag, 2 * np.pi + 1e-9 - lag)).min(initial=np.inf)
    # A step of delay turns l at the highest frequency right round, which no crossing shows.
    delay_steps = (lag / at).min(initial=0.5 if (t[-1].real > 0.5).any() else np.inf)
    return Margins(float(low), float(high), float(phase), float(delay_steps))


def resolvent(A: Array, B: Array, z: np.ndarray) -> np.ndarray:
    """(zI - A)^-1 B for each z."""
    return np.asarray(np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, B[None] + 0j))


def _transfer(system: StateSpace) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The poles, and the transfer matrix as a function of z."""
    A, B, C, D = system
    if not len(A):
        return np.zeros(0), lambda z: np.broadcast_to(D, (len(z), *D.shape))
    poles, vectors = np.linalg.eig(A)
    try:
        inverse = np.linalg.inv(vectors)
    except LinAlgError:
        inverse = np.full_like(vectors, np.inf)
    if np.abs(inverse).max() < 1e6:  # partial fractions are far quicker for a long queue
        left, right = C @ vectors, inverse @ B
        return poles, lambda z: (left / (z[:, None] - poles)[:, None]) @ right + D
    return poles, lambda z: C @ resolvent(A, B, z * (1 + _EDGE / 100)) + D


def _grid(poles: np.ndarray, delay: int) -> Array:
    """Frequencies in radians a step, with some beside each lightly damped pole."""
    slowest = float(np.clip(np.abs(1 - poles).min(initial=1.0) / 3, 1e-6, 0.1))
    low = np.geomspace(slowest, 0.3, 2 + round(5 * math.log10(0.3 / slowest)))
    sharp = poles[(poles.imag >= 0) & (np.abs(np.abs(poles) - 1) < 0.05)]
    width = np.maximum(np.abs(np.abs(sharp) - 1), 1e-6)
    beside = np.angle(sharp)[:, None] + np.outer(width, [-300, -20, -1, -0.3, 0.3, 1, 20, 300])
    angles = np.concatenate([np.linspace(0, np.pi, 20 + 2 * delay), low, beside.ravel()])
    return np.unique(np.clip(angles, _EDGE, np.pi - _EDGE))


def _resolved(curve: Callable[[Array], np.ndarray], angles: Array) -> tuple[Array, np.ndarray]:
    """The curve, with points added until straight lines between them follow it."""
    t = curve(angles)
    for _ in range(8):
        nearness = np.maximum(np.minimum(np.abs(t), np.abs(1 - t)), 0.1)[:-1]
        after = _successors(t)
        share = np.where(t[:-1].imag * after.imag < 0, 0.1, 0.3)  # finer at a gain margin
        coarse = np.flatnonzero((np.abs(after - t[:-1]) > share * nearness).any(axis=1))
        if not coarse.size or len(angles) > 4000:
            break
        ratios = (angles[coarse + 1] / angles[coarse])[:, None] ** [1 / 3, 2 / 3]
        added = (angles[coarse, None] * ratios).ravel()
        angles, t = np.concatenate([angles, added]), np.vstack([t, curve(added)])
        order = np.argsort(angles)
        angles, t = angles[order], t[order]
    return angles, t


def _successors(t: np.ndarray) -> np.ndarray:
    """Match each eigenvalue with the nearest at the next frequency, as they come in no order."""
    if t.shape[1] == 1:
        return t[1:]
    nearest = np.abs(t[:-1, :, None] - t[1:, None, :]).argmin(axis=2)
    return np.take_along_axis(t[1:], nearest, axis=1)


def _crossings(
    before: np.ndarray, after: np.ndarray, first: Array, second: Array, angles: Array
) -> tuple[np.ndarray, Array]:
    """Return t and the frequency at each zero crossing of a quantity, from `first` to `second`."""
    rows, columns = np.nonzero((first > 0) != (second > 0))
    share = first[rows, columns] / (first - second)[rows, columns]
    t = before[rows, columns] + share * (after - before)[rows, columns]
    return t, angles[rows] + share * np.diff(angles)[rows]
