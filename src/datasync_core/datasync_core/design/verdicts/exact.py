"""The verdict `exact`: the paper's theorem, for data that a linear system explains to rounding."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.choice import select
from datasync_core.design.control.loop import close_loop, margin
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import Task
from datasync_core.design.identify.noise_free import ExactFit
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.selection import (
    accept,
    no_internal_model,
    require_tracking,
)
from datasync_core.gains import Controller, Design

_SAFETY = 100.0  # the gain must survive this many times the noise that the data could hide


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

    candidate = select(synthesis, bool(task.options.internal_model), trusted)
    if candidate is None:
        if task.options.internal_model and select(synthesis, False, trusted):
            raise no_internal_model()
        raise RefusalError(
            "conditioning",
            "The data are not informative for stabilisation at the precision that they have: "
            "errors as small as their rounding could make every gain found unstable.",
            "Record more steps, with all digits and a larger input. Give an unstable plant several "
            "short episodes, so that its state does not outgrow the input.",
        )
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
