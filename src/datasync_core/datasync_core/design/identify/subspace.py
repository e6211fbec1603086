"""From an ARX model to a state-space model, by predictor-based subspace identification.

The state is what the past tells of the future. The ARX coefficients give that for each step
ahead, and a singular value decomposition sorts it by how much it tells (Chiuso's PBSID).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.models import (
    CONSTANT,
    Arx,
    CompressedRows,
    Model,
    Nominal,
    Sensor,
    compress,
    lasting_oscillations,
    least_squares,
    per_sample,
    terms,
    whitener,
)
from datasync_core.design.linalg import kernel


class Subspace:
    """State-space models of any order for one delay. The window looks one step beyond `arx`."""

    def __init__(self, window: CompressedRows, arx: Arx, delay: int, *, noisy: bool) -> None:
        self._window, self._delay, self._noisy = window, delay, noisy
        n, m = arx.n, arx.m
        used = [index for index, term in enumerate(arx.terms) if term != CONSTANT]
        chosen = [arx.terms[index] for index in used]
        theta = whitener(arx.noise) @ arx.theta[:, used] if noisy else arx.theta[:, used]
        signals, ages = np.array(chosen).T
        depth = int((ages - delay * ((n <= signals) & (signals < n + m))).max()) + 1
        by_age = np.zeros((signals.max() + 1, ages.max() + depth, n))
        by_age[signals, ages] = theta.T
        # What each term adds to the prediction of each later step.
        ahead = by_age[signals[:, None], ages[:, None] + np.arange(depth)].reshape(len(chosen), -1)
        now = window.take([(signal, age + 1) for signal, age in chosen]) @ ahead
        then = window.take(chosen) @ ahead
        _, values, directions = np.linalg.svd(now[1:], full_matrices=False)
        kept = values > 1e-13 * values[0]
        # States of size one, about the mean of the present one.
        scale = directions[kept].T / values[kept] * np.linalg.norm(window.weights[window.rows])
        mean = np.eye(len(now), 1) * now[0]
        self._now, self._then = (now - mean) @ scale, (then - mean) @ scale

    @property
    def largest(self) -> int:
        return int(self._now.shape[1])

    def unmeasured(self, order: int) -> float:
        """Return the RMS part of x, in scaled units, that this many states leave unexplained."""
        size = np.linalg.norm(self._window.weights[self._window.rows])
        return float(np.linalg.norm(self._output(order)[1]) / size)

    def _output(self, order: int) -> tuple[Array, Array]:
        """x as a function of the state and a constant, and what is left of it."""
        window = self._window
        measured = window.take(terms(window.table, [0], []))
        known = np.hstack([self._now[:, :order], window.take([CONSTANT])])
        output = np.linalg.lstsq(known, measured, rcond=None)[0]
        return np.asarray(output), measured - known @ output

    def realise(self, order: int, affine: bool) -> Nominal:
        """Return the model of this order. A constant is fitted, but kept only if `affine`."""
        window, table = self._window, self._window.table
        state, one = self._now[:, :order], window.take([CONSTANT])
        output, innovation = self._output(order)
        driving = np.hstack([state, window.take(terms(table, [], [self._delay], [0])), one])
        # Under feedback the input depends on the innovation, which must then be told from it.
        Z = np.hstack([driving, innovation]) if self._noisy else driving
        fit = least_squares(Z, self._then[:, :order], (self._delay,))
        width, rows = driving.shape[1] - (not affine), len(window.rows)
        pushed = self._then[:, :order] - driving @ fit.theta[:, : driving.shape[1]].T
        model = Model(
            theta=fit.theta[:, :width],
            lags=fit.lags,
            noise=per_sample(pushed.T, rows),
            spread=compress(fit.spread[:, :width]),
            unseen=np.zeros((0, width)),
            spare=rows - Z.shape[1],
        )
        sensor = Sensor(output[:order].T, output[order] * affine)
        return (
            _without_hum(model, sensor, table.u.shape[1]) if self._noisy else Nominal(model, sensor)
        )


def _without_hum(model: Model, sensor: Sensor, m: int) -> Nominal:
    """Drop lasting oscillations that the input does not drive, such as the hum of the mains."""
    A, B, _ = model.parts(m)
    poles, modes = np.linalg.eig(A.T)
    fed = np.linalg.norm(modes.T @ B, axis=1) * np.sqrt(model.spare)  # of a state of size one
    hum = lasting_oscillations(poles, model.spare) & (fed < 0.1)
    if not 0 < hum.sum() < len(A):
        return Nominal(model, sensor)
    kept = kernel(np.hstack([modes[:, hum].real, modes[:, hum].imag]).T)
    theta, spread = (
        np.hstack([part[:, : len(A)] @ kept, part[:, len(A) :]])
        for part in (model.theta, model.spread)
    )
    unseen = np.zeros((0, theta.shape[1]))
    model = Model(kept.T @ theta, model.lags, kept.T @ model.noise, spread, unseen, model.spare)
    return Nominal(model, replace(sensor, H=sensor.H @ kept))


def as_measured(nominal: Nominal, plain: Model, affine: bool) -> Nominal | None:
    """The same model with x as its state and the uncertainty of `plain`, if x shows the state."""
    sensor, n = nominal.sensor, len(plain.theta)
    if sensor is None or sensor.H.shape != (n, n) or np.linalg.cond(sensor.H) > 1e6:
        return None
    theta = sensor.H @ nominal.model.theta
    theta[:, :n] = theta[:, :n] @ np.linalg.inv(sensor.H)
    if affine:
        theta[:, -1] += sensor.level - theta[:, :n] @ sensor.level
    return Nominal(replace(plain, theta=theta))
