"""What the accepting verdicts share."""

from __future__ import annotations

from typing import Any

import numpy as np

from datasync_core.design.control.choice import Candidate
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import Task, rescale
from datasync_core.design.identify.nominal import Nominal
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.judge import loop_poles
from datasync_core.model.gains import Controller, Design, Verdict


def no_internal_model() -> RefusalError:
    return RefusalError(
        "internal_model",
        "The plant can be stabilised, but not together with an internal model. That needs an "
        "independent input for each output, with a well known effect at each of the leader's "
        "modes.",
        "Record longer with all inputs varying, or set `internal_model: false`.",
    )


def loop_radius(nominal: Nominal, task: Task, controller: Controller) -> float:
    poles = loop_poles(nominal.plant(task.m), controller.feedback(task.C, task.D))
    return float(np.abs(poles).max())


def accept(
    verdict: Verdict,
    reason: str,
    synthesis: Synthesis,
    candidate: Candidate,
    details: dict[str, Any],
) -> Design:
    """The design in the user's units."""
    task, controller = synthesis.task, candidate.controller
    radius = loop_radius(Nominal(synthesis.model, synthesis.sensor), task, controller)
    details = {**candidate.details, "spectral_radius": radius, **details}
    return Design(verdict, reason, rescale(controller, task.scales), candidate.advice, details)
