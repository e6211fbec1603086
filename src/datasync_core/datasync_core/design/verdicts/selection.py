"""What an accepted controller does for the output."""

from __future__ import annotations

from typing import Any

from datasync_core.design.control.choice import Candidate
from datasync_core.design.control.loop import close_loop
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import rescale
from datasync_core.design.linalg import spectral_radius
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.tracking import relative_error
from datasync_core.gains import Design, Verdict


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
    details = {
        **candidate.details,
        "spectral_radius": spectral_radius(close_loop(model, task, controller).A),
        **details,
    }
    return Design(verdict, reason, rescale(controller, task.scales), candidate.advice, details)
