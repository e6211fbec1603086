"""Choosing a controller that passes a verdict's test, and saying what it does for the output."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from datasync_core.arrays import Array
from datasync_core.design.control.loop import close_loop
from datasync_core.design.control.synthesis import Candidate, Synthesis
from datasync_core.design.control.task import rescale
from datasync_core.design.linalg import spectral_radius
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.tracking import doubtful_disturbances, relative_error
from datasync_core.gains import Controller, Design, Verdict


def select(
    synthesis: Synthesis,
    internal_model: bool,
    trusted: Callable[[Controller], bool],
    gains: Iterable[Array] | None = None,
) -> Candidate | None:
    """The most preferred controller that is `trusted`."""
    for candidate in synthesis.candidates(internal_model, trusted, gains):
        if not internal_model or trusted(candidate.controller):
            return candidate
    return None


def require_tracking(synthesis: Synthesis, candidate: Candidate) -> None:
    """Refuse feedforward alone where the model leaves open whether the output can follow at all."""
    if candidate.internal_model != "none":
        return
    if relative_error(synthesis.model, synthesis.task, candidate.controller, 1.0) > 0.3:
        raise RefusalError(
            "regulation",
            "The data do not show that the output can follow the leader: at one of the leader's "
            "modes, the input's effect on the output is hardly larger than its uncertainty.",
            "Record longer, with a larger input that also varies at the leader's pace. If the "
            "plant has a zero at that mode, change C and D, or the leader.",
        )


def no_internal_model() -> RefusalError:
    return RefusalError(
        "internal_model",
        "The plant can be stabilised, but not together with an internal model. That needs an "
        "independent input for each output, with a well known effect at each of the leader's "
        "modes.",
        "Record longer with all inputs varying, or set `internal_model: false`.",
    )


def accept(
    verdict: Verdict,
    reason: str,
    synthesis: Synthesis,
    candidate: Candidate,
    details: dict[str, Any],
) -> Design:
    """The design in the user's units, with notes on whatever falls short of what was wanted."""
    model, task, controller = synthesis.model, synthesis.task, candidate.controller
    advice = []
    fed = list(synthesis.fed_forward)
    for index in doubtful_disturbances(model, task, controller):
        fed[index] = False
    controller = replace(controller, Kw=controller.Kw * fed)
    if candidate.internal_model == "leader":
        advice.append(
            "The internal model has no constant mode, because the data show no input that holds "
            "a constant output. A constant disturbance may leave an error."
        )
    wanted = synthesis.data.U @ next(iter(synthesis.gains))
    weighted = task.options.state_weight is not None or task.options.input_weight is not None
    if weighted and not (candidate.feedback == wanted).all():
        advice.append(
            "The gain for the given weights is not robust enough for these data, so a more "
            "careful one is used. More data would allow it."
        )
    details = {
        "internal_model": candidate.internal_model != "none",
        "spectral_radius": spectral_radius(close_loop(model, task, controller).A),
        "feedforward": fed,
        **details,
    }
    return Design(verdict, reason, rescale(controller, task.scales), tuple(advice), details)
