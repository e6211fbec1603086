"""The fit of one channel: a gain, a lag and a delay, and a long flexible model to judge them by.

Both are pulse responses: the displacement in each step after a command of 1 that lasted one step.
Fitted to the displacement from the commands alone, they are unbiased by sensor noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from datasync_core.arrays import Array
from datasync_core.design.linalg import square_root
from datasync_core.vehicles.response import Channel

LONGEST_REACTION = 3.0  # seconds of delay and lag together that the search covers

# The flexible model may add any constant to the pulse response between two of these times.
_EDGES = (0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5, 3.2, 4.0)
_WINDOW = 0.25  # seconds over which displacements are summed, to stand out from sensor noise
_UNKNOWN_PAST = 0.75  # seconds left out of a segment that begins in motion
_MIN_MODEL_SHARE = 0.2  # share of the residuals' power that is never put down to the sensor
_REPEATABLE = 0.01  # no base repeats a motion better than this, whatever a short log suggests

ChannelRun = tuple[Array, Array, bool]  # each step's command and displacement; whether from rest


@dataclass(frozen=True, eq=False)
class PulseUncertainty:
    """The true pulse response less the fitted one is `bias + spread @ z`, for standard normal z.

    There is a row for the steps between each two `edges`, and it holds their sum.
    """

    edges: Array
    bias: Array
    spread: Array

    def bound(self, angles: Array, deviations: float) -> Array:
        """Return the largest error at these frequencies, in rad a step, for |z| <= deviations."""
        steps = np.arange(self.edges[-1])
        waves = np.exp(-1j * np.outer(angles, steps)) @ _bins(self.edges)
        size: Array = np.abs(waves @ self.bias)
        size += deviations * np.linalg.norm(waves @ self.spread, axis=1)
        return size


class ChannelData:
    """The regression of displacements on past commands."""

    def __init__(self, runs: Sequence[ChannelRun], period: float) -> None:
        self._period = period
        self._edges = np.unique([0, 1, *(round(edge / period) for edge in _EDGES)]).astype(float)
        self._taps = int(self._edges[-1])
        rows = [self._rows(*run) for run in runs]
        self._past = np.vstack([past for past, _ in rows])
        self._displacement = np.concatenate([displacement for _, displacement in rows])
        self._gram, self._cross = self._past.T @ self._past, self._past.T @ self._displacement

    @property
    def seconds(self) -> float:
        """The length of the data that can be used."""
        return len(self._displacement) * self._period

    @property
    def commanded(self) -> float:
        """The RMS command, in m/s."""
        return math.sqrt(self._gram[0, 0] / max(1, len(self._displacement))) / window(self._period)

    def fit(self, delay: float | None = None) -> Channel:
        """Fit gain, lag and delay by least squares, on ever finer grids. `delay` fixes that one."""
        roots, shares = np.linspace(0, 1, 41), np.linspace(0, 1, 6)
        for _ in range(6):
            root, share = (grid.ravel() for grid in np.meshgrid(roots, shares))
            reaction = LONGEST_REACTION * root**2
            lags = reaction * share if delay is None else reaction
            delays = reaction - lags if delay is None else np.full(len(lags), delay)
            pulses = _pulses(lags, delays, self._period, self._taps)
            power = np.maximum(np.sum(pulses @ self._gram * pulses, axis=1), 1e-300)
            gains = pulses @ self._cross / power
            best = int(np.argmax(gains**2 * power))
            roots, shares = _finer(roots, root[best]), _finer(shares, share[best])
        return Channel(float(gains[best]), float(lags[best]), float(delays[best]))

    def unexplained(self, channel: Channel, noise: float) -> float:
        """The share of the RMS motion that neither the channel nor sensor noise accounts for."""
        floor = 2 * noise**2
        missed = float(np.mean(self._residuals(channel) ** 2)) - floor
        return math.sqrt(max(missed, 0.0) / max(float(np.mean(self._displacement**2)), 1e-300))

    def uncertainty(self, channel: Channel, noise: float) -> PulseUncertainty:
        """Return the channel's uncertainty, from a fit of the flexible model to its residuals."""
        regressors = self._past @ _bins(self._edges)
        left, sizes, right = np.linalg.svd(regressors, full_matrices=False)
        inverse = right.T / np.maximum(sizes, 1e-9 * sizes[0])
        residuals = self._residuals(channel)
        explained = (left.T @ residuals) * (sizes > 1e-9 * sizes[0])
        residuals = residuals - left @ explained
        # In a log of long steady runs, both information and errors are in the few transients.
        leverage = np.minimum(np.sum(left**2, axis=1), 0.9)
        variance = np.average((residuals / (1 - leverage)) ** 2, weights=leverage)
        variance = max(variance, _REPEATABLE**2 * np.mean(self._displacement**2))

        # Sensor noise enters as a difference of two positions, so slow motions see little of it.
        # Whatever else there is counts at its worst frequency for all of them.
        length = window(self._period)
        angles, spectrum = _spectrum(residuals, 4 * length)
        rest = variance * spectrum - 2 * noise**2 * (1 - np.cos(length * angles))
        level = max(rest.max(), _MIN_MODEL_SHARE * variance * spectrum.max())
        sensor = noise * (np.pad(left, ((length, 0), (0, 0))) - np.pad(left, ((0, length), (0, 0))))
        root = square_root(sensor.T @ sensor + level * np.eye(len(sizes)))
        return PulseUncertainty(self._edges, inverse @ explained, inverse @ root)

    def _residuals(self, channel: Channel) -> Array:
        return self._displacement - self._past @ pulse_response(channel, self._period, self._taps)

    def _rows(self, command: Array, displacement: Array, from_rest: bool) -> tuple[Array, Array]:
        length = window(self._period)
        first = 0 if from_rest else math.ceil(_UNKNOWN_PAST / self._period)
        if len(displacement) < first + length:
            return np.zeros((0, self._taps)), np.zeros(0)
        before = np.full(self._taps - 1, 0.0 if from_rest else command[0])
        past = sliding_window_view(summed(np.concatenate([before, command]), length), self._taps)
        return past[first:, ::-1], summed(displacement, length)[first:]


def window(period: float) -> int:
    """Return the number of steps over which displacements are summed."""
    return max(1, round(_WINDOW / period))


def summed(values: Array, length: int) -> Array:
    """The sums of every `length` consecutive rows."""
    sums: Array = sliding_window_view(values, length, axis=0).sum(axis=-1)
    return sums


def pulse_response(channel: Channel, period: float, taps: int) -> Array:
    unit = _pulses(np.array([channel.lag]), np.array([channel.delay]), period, taps)
    response: Array = channel.gain * unit[0]
    return response


def _pulses(lags: Array, delays: Array, period: float, taps: int) -> Array:
    """Return the pulse response of a channel of gain 1 for each lag and delay, a row each."""
    t = np.maximum(np.arange(-1, taps + 1) * period - delays[:, None], 0.0)
    lag = np.maximum(lags[:, None], 1e-9)
    pulses: Array = np.diff(t + lag * np.expm1(-t / lag), 2, axis=1)
    return pulses


def _finer(grid: Array, best: float) -> Array:
    reach = 1.2 * (grid[1] - grid[0])
    return np.linspace(max(0.0, best - reach), min(1.0, best + reach), 7)


def _bins(edges: Array) -> Array:
    """A column for each span between two edges, which spreads 1 evenly over its steps."""
    steps = np.arange(edges[-1])[:, None]
    bins: Array = ((edges[:-1] <= steps) & (steps < edges[1:])) / np.diff(edges)
    return bins


def _spectrum(residuals: Array, lags: int) -> tuple[Array, Array]:
    """Frequencies, and Bartlett's estimate of the power at each, which is 1 for white noise."""
    lags = min(lags, len(residuals))
    products = np.array([residuals[k:] @ residuals[: len(residuals) - k] for k in range(lags)])
    correlations = products / products[0] if products[0] > 0 else np.eye(lags)[0]
    power = 2 * np.fft.rfft(correlations * (1 - np.arange(lags) / lags), 8 * lags).real - 1
    return np.linspace(0.0, math.pi, len(power), dtype=np.float64), power
