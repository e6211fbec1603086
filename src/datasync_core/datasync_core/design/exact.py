"""The verdict `exact`: the paper's theorem, for data that a linear system explains to rounding."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.linalg import norm
from datasync_core.design.loop import close_loop, margin
from datasync_core.design.model import Model, least_squares
from datasync_core.design.refusal import RefusalError
from datasync_core.design.selection import accept, no_internal_model, require_tracking, select
from datasync_core.design.synthesis import Synthesis
from datasync_core.design.table import Lags, Table, sample_weights
from datasync_core.design.task import Task
from datasync_core.gains import Controller, Design

CONSISTENCY = 1e-11  # relative residual up to which data count as noise-free
_ROUNDING = 2e-15
_SAFETY = 100.0  # the gain must survive this many times the noise that the data could hide


@dataclass(frozen=True, eq=False)
class ExactFit:
    model: Model  # its `noise` is what the data could hide
    tested: bool  # whether spare samples would have shown noise


def exact_fit(table: Table, lags: Lags) -> ExactFit | None:
    """A plant that explains every sample to rounding, or None if the data are noisy."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags), table.x_next[rows]
    weights = sample_weights(Z, Y, 1.0)
    Z, Y = Z * weights, Y * weights
    model = least_squares(Z, Y, lags)
    n = Y.shape[1]
    rounding = _ROUNDING * (1 + float(np.abs(model.theta).sum(axis=1).max()))
    residual = float(np.linalg.norm(model.noise, axis=1).max())
    relative = residual / np.sqrt(max(model.spare, 1))
    if relative > CONSISTENCY:
        return None
    visibility = _visibility(Z, weights, model)
    tested = visibility > 1e-10
    hidden = residual / visibility if tested else 0.0
    if relative > rounding and hidden > CONSISTENCY:
        return None  # small only beside samples that have grown
    noise = max(hidden, rounding) * np.eye(n)
    return ExactFit(replace(model, noise=noise), tested)


def _visibility(Z: Array, weights: Array, model: Model) -> float:
    """The residual that noise of size one would leave.

    Counting spare samples would overrate it: a sample that has grown hides noise, and a repeated
    one repeats its rounding error. So the trial noise is a hash of the sample itself.
    """
    if model.spare == 0:
        return 0.0
    mixture = 1e3 * np.sin(np.arange(1.0, 1 + 4 * Z.shape[1]) ** 2).reshape(-1, 4)
    trial = weights * np.cos(Z @ mixture)
    return norm(least_squares(Z, trial, model.lags).noise / np.sqrt(2))


def design_exact(fit: ExactFit, task: Task, states: Array) -> Design:
    """`states` are in the user's units, whose digits show whether they were rounded."""
    model = fit.model
    synthesis = Synthesis(model, task)
    rounded = None
    if model.spare < 3 and (grid := _rounding_grid(states, task.scales.x)).any():
        error = np.hstack([np.diag(grid), model.parts(task.m)[0] * grid, model.theta * grid.max()])
        rounded = replace(model, noise=error / np.sqrt(12))

    def trusted(controller: Controller) -> bool:
        loop = close_loop(model, task, controller)
        return margin(model, loop) > _SAFETY and (rounded is None or margin(rounded, loop) > 4)

    candidate = select(synthesis, False, trusted)
    if candidate is None:
        raise RefusalError(
            "conditioning",
            "The data are not informative for stabilisation at the precision that they have: "
            "errors as small as their rounding could make every gain found unstable.",
            "Record more steps, with all digits and a larger input. Give an unstable plant several "
            "short episodes, so that its state does not outgrow the input.",
        )
    if task.options.internal_model:
        candidate = select(synthesis, True, trusted)
        if candidate is None:
            raise no_internal_model()
    require_tracking(synthesis, candidate)

    reason = (
        "Every linear plant that explains the data is stabilised and follows the leader, "
        "while no input saturates."
    )
    if task.q:
        reason += " A disturbance may still move the output."
    if not fit.tested:
        reason += (
            " There are no spare samples, so noise cannot be seen: this holds only if the data "
            "are noise-free."
        )
    details = {"noise_tested": fit.tested, "identified": not model.unseen.size}
    return accept("exact", reason, synthesis, candidate, details)


def _rounding_grid(values: Array, scale: Array) -> Array:
    """The step to which each scaled state seems to be rounded, or 0.

    Rounded values nearly all use their last digit. Exact ones, as in a textbook, are whole
    numbers or gain digits step by step.
    """
    values = values[values != 0]
    if not values.size or (values == np.rint(values)).all():
        return 0 * scale
    decimals = _last_digit(values)
    if decimals:
        return np.asarray(10.0**-decimals / scale)
    mantissas = values / 10.0 ** np.floor(np.log10(np.abs(values)))
    digits = _last_digit(mantissas)
    return np.full(len(scale), 10.0**-digits if digits else 0.0)


def _last_digit(values: Array) -> int:
    """The decimal place, from the second on, at which most values end and all have ended; or 0."""
    for place in range(11):
        units = values * 10.0**place
        if np.abs(units).max() < 1e11 and np.abs(units - np.rint(units)).max() < 1e-4:
            return place if place >= 2 and np.mean(np.rint(units) % 10 != 0) > 0.6 else 0
    return 0
