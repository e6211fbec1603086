"""The verdict `estimated`: a design for a fitted plant, checked against the fit's uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

from datasync_core.arrays import Array
from datasync_core.design.control.choice import Candidate, select
from datasync_core.design.control.loop import close_loop, margin, transfer_margin
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import Task
from datasync_core.design.identify.delay import Timing
from datasync_core.design.identify.instruments import corrected_fits, long_fit, plain_fit
from datasync_core.design.identify.model import Model
from datasync_core.design.identify.table import Table
from datasync_core.design.linalg import norm, spectral_radius
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.selection import (
    accept,
    no_internal_model,
    require_tracking,
)
from datasync_core.design.verdicts.tracking import remaining_error
from datasync_core.gains import Controller, Design


def design_estimated(
    table: Table, plain: Model, weights: Array, task: Task, timing: Timing | None
) -> Design:
    wanted = task.options.internal_model
    judge = _judge(table, plain, weights, timing)
    syntheses, refusals = [], []
    for model in [*corrected_fits(table, plain, weights), plain]:
        try:
            syntheses.append(Synthesis(model, task))
        except RefusalError as refusal:
            refusals.append(refusal)
    if not syntheses:
        raise refusals[-1]

    def test(model: Model) -> Callable[[Controller], bool]:
        models = [model] if judge is None else [model, judge]
        return lambda controller: all(_headroom(each, task, controller) > 1 for each in models)

    for internal_model in (True, False) if wanted is not False else (False,):
        for synthesis in syntheses:
            candidate = select(synthesis, internal_model, test(synthesis.model))
            if candidate is not None:
                if wanted and not internal_model:
                    raise no_internal_model()
                require_tracking(synthesis, candidate)
                return _accept(synthesis, candidate, synthesis.model is not plain)
    raise _too_poor(syntheses, judge)


def student_quantile(confidence: float, spare: int) -> float:
    """The two-sided quantile of Student's t, a little too large if anything."""
    if spare <= 1:
        return math.tan(math.pi * confidence / 2)
    if spare == 2:
        return confidence * math.sqrt(2 / (1 - confidence**2))
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    return math.sqrt(spare * math.expm1(z * z / (spare - 0.5)))  # Wallace's upper bound


def _judge(table: Table, plain: Model, weights: Array, timing: Timing | None) -> Model | None:
    """A richer model that the loop must suit too, unless the residuals clear the fitted form."""
    lags = timing.lags if timing else plain.lags
    if timing and lags == plain.lags and not timing.unexplained:
        return None
    judge = long_fit(table, lags, weights)
    if judge is None:
        return None if lags == plain.lags else plain_fit(table, lags, weights)
    # The past of a fast plant repeats its inputs, which leaves the richer model's poles to chance.
    n = len(plain.theta)
    vague = norm(judge.noise) * norm(judge.spread[:, :n]) > 0.3
    return None if vague and spectral_radius(plain.theta[:, :n]) < 0.7 else judge


def _headroom(model: Model, task: Task, controller: Controller) -> float:
    """Above 1, the loop is stable at the wanted confidence."""
    needed = student_quantile(task.options.confidence, model.spare)
    measure = margin if model.order == 1 else transfer_margin
    return measure(model, close_loop(model, task, controller)) / needed


def _accept(synthesis: Synthesis, candidate: Candidate, corrected: bool) -> Design:
    model, task, controller = synthesis.model, synthesis.task, candidate.controller
    confidence = task.options.confidence
    reason = (
        f"The data are noisy. The loop is stable with {100 * confidence:.6g} % confidence, if the "
        "plant is linear in these signals, the noise is random and no input saturates. This is no "
        "proof."
    )
    error = 0.0 if candidate.internal_model == "full" else None
    if candidate.internal_model == "none":
        error = remaining_error(model, task, controller, student_quantile(confidence, model.spare))
        reason += (
            " There is no internal model, and the output error may grow with the leader."
            if error is None
            else f" There is no internal model: an output error of up to about {error:.2g} remains."
        )
    details: dict[str, Any] = {
        "confidence": confidence,
        "margin": margin(model, close_loop(model, task, controller)),
        "remaining_error": error,
    }
    if corrected:
        details["corrected_fit"] = model.describe(task.scales, task.options.affine)
    return accept("estimated", reason, synthesis, candidate, details)


def _too_poor(syntheses: list[Synthesis], judge: Model | None) -> RefusalError:
    task = syntheses[0].task
    best = max(
        min(_headroom(model, task, each.controller(G)) for model in (each.model, judge) if model)
        for each in syntheses
        for G in each.gains
    )
    advice = "Record longer, with larger inputs that vary independently of the state."
    if best > 0.1:
        advice += f" Samples like these would take at least {math.ceil(1 / best**2)} times as many."
    return RefusalError(
        "uncertainty",
        "The data are noisy, and too poor to show with "
        f"{100 * task.options.confidence:.6g} % confidence that any gain found is stable.",
        advice,
    )
