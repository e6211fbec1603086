"""Which of the four verdicts a follower's samples earn."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.design.control.task import check_samples, make_task
from datasync_core.design.identify import advice
from datasync_core.design.identify.delay import Timing, find_timing
from datasync_core.design.identify.instruments import noise_weights, plain_fit
from datasync_core.design.identify.noise_free import exact_fit
from datasync_core.design.identify.table import Table, choose_scales, tabulate
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.exact import design_exact
from datasync_core.gains import Design
from datasync_core.samples import Samples
from datasync_core.spec import Follower, Leader

_DIAGNOSED = 2000  # samples that advice looks at, so that its cost has a ceiling


def design_follower(samples: Samples, follower: Follower, leader: Leader, period: float) -> Design:
    """Learn a controller. Poor data are refused; only shapes that do not fit raise InputError."""
    follower = check_samples(samples, follower, leader)
    notes: list[str] = []
    facts: dict[str, Any] = {"samples": samples.count}
    try:
        # Trial gains may overflow; each is tested before it is used.
        with np.errstate(all="ignore"):
            design = _design(samples, follower, leader, period, notes, facts)
    except RefusalError as refusal:
        design = Design("refused", refusal.reason, None, refusal.advice, refusal.details)
    except LinAlgError:
        design = Design(
            "refused",
            "The samples span too many orders of magnitude to compute with.",
            advice=("Record shorter episodes, and remove values that are not measurements.",),
            details={"cause": "conditioning"},
        )
    if design.controller is not None:
        radius = max(design.details["spectral_radius"], 1e-16)
        facts["time_constant"] = float(-period / np.log(radius))
        notes += _shortfalls(design, follower, advice.signal_names(samples))
    everything = (*design.advice, *notes, *samples.notes)
    return replace(design, advice=everything, details={**facts, **design.details})


def _design(
    samples: Samples,
    follower: Follower,
    leader: Leader,
    period: float,
    notes: list[str],
    facts: dict[str, Any],
) -> Design:
    """Adds to `notes` and `facts` as it goes, so that a refusal keeps what was found before it."""
    options = follower.design
    raw = _usable(samples, follower)
    names = advice.signal_names(samples)
    scales = choose_scales(raw)
    table = raw.scaled(scales)
    task = make_task(follower, leader, scales, table, period)
    head = table.head(_DIAGNOSED)

    timing = find_timing(head) if options.input_delay is None else None
    lags = timing.lags if timing else (options.input_delay or 0,)
    facts.update(input_delay=min(lags), lags=list(lags))

    if options.noise_bound is None and (fit := exact_fit(table, lags)) is not None:
        if not fit.model.unseen.size:
            facts["fit"] = fit.model.describe(scales, options.affine)
        else:
            notes += advice.excitation(table, fit.model, names, None)
        return design_exact(fit, task, raw.x_next)

    weights = noise_weights(table, lags)
    plain = plain_fit(table, lags, weights)
    facts["fit"] = plain.describe(scales, options.affine)
    notes += advice.excitation(table, plain, names, weights)
    prediction = advice.held_out(head, lags, weights)
    if prediction is not None:
        facts["held_out_error"] = prediction.share.tolist()
        notes.append(advice.prediction(prediction, names))
    timing = timing or find_timing(head, max(lags))
    if timing is not None:
        # A wheeled base is always somewhat nonlinear, and the user does not choose its states.
        notes += advice.residuals(Timing(timing.lags) if follower.robot else timing, lags)

    # These two are imported late to keep the start of a noise-free `learn` short.
    if options.noise_bound is None:
        from datasync_core.design.verdicts.estimated import design_estimated

        return design_estimated(table, plain, weights, task, timing)
    from datasync_core.design.verdicts.certified import design_certified

    return design_certified(table, plain, task, options.noise_bound)


def _usable(samples: Samples, follower: Follower) -> Table:
    delay = follower.design.input_delay or 0
    if not any(len(episode.u) > delay for episode in samples.episodes):
        raise RefusalError(
            "samples",
            f"There are no samples: no episode has more than {delay + 1} consecutive states."
            if delay
            else "There are no samples: no episode has two consecutive states.",
            "Record the states and inputs over consecutive steps.",
        )
    table = tabulate(samples, follower.design.affine)
    if not all(np.isfinite(part).all() for part in (table.x, table.u, table.w, table.x_next)):
        raise RefusalError(
            "samples",
            "The samples hold values that are infinite or not a number.",
            "Check the sensors. Give an unstable plant shorter episodes.",
        )
    frozen = (table.x == table.x_next).all(axis=0)
    if frozen.any():
        names = ", ".join(np.array(advice.signal_names(samples).x)[frozen])
        raise RefusalError(
            "stabilisation",
            f"The data are not informative for stabilisation: {names} never "
            f"{'changes' if frozen.sum() == 1 else 'change'}.",
            "Check that the sensor works and the actuator is on, and record again with an input "
            "large enough to move the plant.",
        )
    return table


def _shortfalls(design: Design, follower: Follower, names: advice.Names) -> list[str]:
    notes = []
    fed = design.details["feedforward"]
    if not all(fed):
        left = ", ".join(name for name, used in zip(names.w, fed, strict=True) if not used)
        notes.append(f"Not fed forward, as the data show no input that surely cancels it: {left}.")
    by_default = design.verdict != "exact" and follower.design.internal_model is None
    if by_default and not design.details["internal_model"]:
        notes.append(
            "The internal model is left out, as no loop with it passed. It needs an independent "
            "input for each output, with a well known effect at each of the leader's modes."
        )
    if design.details["spectral_radius"] > 0.998:
        steps = -1 / np.log(design.details["spectral_radius"])
        notes.append(
            f"The loop settles slowly, with a time constant of {steps:.0f} steps. Richer data or "
            "a larger `state_weight` may allow a faster one."
        )
    return notes
