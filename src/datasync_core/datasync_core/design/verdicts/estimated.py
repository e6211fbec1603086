"""The verdict `estimated`: stable, at the stated confidence, on every model that fits the data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

from datasync_core.design.control.search import Candidate, select
from datasync_core.design.control.synthesis import CachedIterator, Synthesis
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model_selection import NoisyModels
from datasync_core.design.identify.models import Arx
from datasync_core.design.identify.preparation import Fitted
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.acceptance import (
    accept,
    no_internal_model,
    remaining_error,
    require_tracking,
)
from datasync_core.design.verdicts.robustness import RobustnessTest
from datasync_core.model.gains import Controller, Design

# The risk is shared out, as a loop can fail at several frequencies and many loops are tried.
_RISK_SHARES = 4
_HALF_DEVIATIONS = 2.0  # standard deviations by which half of the samples must condemn a loop


class PlausibleModels:
    """The models on which a loop must be stable. It remembers why the best loops failed."""

    def __init__(self, models: NoisyModels, task: Task) -> None:
        self._task = task
        self.long = [RobustnessTest(arx, allows_hum=True) for arx in models.long_models]
        self.rival = [RobustnessTest(arx) for arx in models.rival]
        self._halves = [RobustnessTest(arx) for arx in models.halves]
        self.nearest = 0.0  # the largest share of the needed margin that any loop has had
        self.changed = False  # whether only one half of the samples condemned a loop

    def needed(self, test: RobustnessTest) -> float:
        """Return the margin, in standard deviations, that the confidence asks for on one model."""
        risk = (1 - self._task.options.confidence) / _RISK_SHARES
        return student_quantile(1 - risk, test.arx.spare)

    def margin(self, controller: Controller, own: list[RobustnessTest]) -> float | None:
        """Return the least margin in standard deviations, or None if any model's is too small."""
        system = controller.feedback(self._task.C, self._task.D)
        margins = []
        for test in (*self.long, *own, *self.rival):
            needed = self.needed(test)
            margins.append(test.margin(system, needed))
            if margins[-1] < needed:
                self.nearest = max(self.nearest, margins[-1] / needed)
                return None
        if any(test.margin(system, _HALF_DEVIATIONS) < -_HALF_DEVIATIONS for test in self._halves):
            self.changed = True
            return None
        return min(margins)


class _Attempt:
    """The controllers for one nominal model."""

    def __init__(self, fitted: Fitted, plausible: PlausibleModels, task: Task) -> None:
        model, sensor = fitted.nominal.model, fitted.nominal.sensor
        self.fitted, self._plausible = fitted, plausible
        self.synthesis = Synthesis(model, task, sensor)
        # A model with hidden states was drawn from the long one, and has no uncertainty of its own.
        self.own = [RobustnessTest(Arx.of(model, task.m, fitted.affine))] if sensor is None else []
        self.margins: dict[Controller, float | None] = {}

    def trusted(self, controller: Controller) -> bool:
        if controller not in self.margins:
            self.margins[controller] = self._plausible.margin(controller, self.own)
        return self.margins[controller] is not None


def design_estimated(models: NoisyModels, task: Task) -> Design:
    models.require_consistency()
    plausible, wanted = PlausibleModels(models, task), task.options.internal_model
    refusals: list[RefusalError] = []

    def attempts() -> Iterator[_Attempt]:
        for fitted in models.nominal():
            try:
                yield _Attempt(fitted, plausible, task)
            except RefusalError as refusal:
                refusals.append(refusal)

    tried = CachedIterator(attempts())
    for internal_model in (True, False) if wanted is not False else (False,):
        for attempt in tried:
            candidate = select(attempt.synthesis, internal_model, attempt.trusted)
            if candidate is not None:
                if wanted and not internal_model:
                    raise no_internal_model()
                return _accept(attempt, candidate, plausible)
        if plausible.changed:
            break  # feedforward alone would rest on a model that holds for neither half
    if next(iter(tried), None) is None:
        raise refusals[0]
    raise _refusal(plausible, task.options.confidence)


def student_quantile(confidence: float, spare: int) -> float:
    """The two-sided quantile of Student's t, a little too large if anything."""
    if spare <= 1:
        return math.tan(math.pi * confidence / 2)
    if spare == 2:
        return confidence * math.sqrt(2 / (1 - confidence**2))
    z = NormalDist().inv_cdf(min((1 + confidence) / 2, 1 - 2e-16))
    return math.sqrt(spare * math.expm1(z * z / (spare - 0.5)))  # Wallace's upper bound


def _accept(attempt: _Attempt, candidate: Candidate, plausible: PlausibleModels) -> Design:
    task, fitted, controller = attempt.synthesis.task, attempt.fitted, candidate.controller
    confidence = task.options.confidence
    reason = (
        f"The data are noisy. The loop is stable with {100 * confidence:.6g} % confidence, if the "
        "plant is linear, the noise is random and no input saturates. This is no proof."
    )
    error = 0.0 if candidate.internal_model == "full" else None
    if candidate.internal_model == "none":
        arx = (attempt.own or plausible.long)[0].arx
        require_tracking(arx, task, candidate)
        radius = student_quantile(confidence, arx.spare)
        error = remaining_error(arx, task, controller, radius)
        reason += (
            " There is no internal model, and the output error may grow with the leader."
            if error is None
            else f" There is no internal model: an output error of up to about {error:.2g} remains."
        )
    # The rule is applied to the very controller that is handed out.
    if not attempt.trusted(controller):
        raise _refusal(plausible, confidence)
    details: dict[str, Any] = {
        "confidence": confidence,
        "margin": attempt.margins[controller],
        "remaining_error": error,
        **fitted.details(),
    }
    if fitted.corrected:
        details["corrected_fit"] = fitted.nominal.model.describe(task.scales, fitted.affine)
    return accept(
        "estimated", reason + fitted.describe_findings(), attempt.synthesis, candidate, details
    )


def _refusal(plausible: PlausibleModels, confidence: float) -> RefusalError:
    if plausible.rival:
        return RefusalError(
            "timing",
            "Each row's input is tied to that row's measurement. Either feedback set it, with too "
            "little excitation, or it acted within its own row. The data fit both, and no gain "
            "found is surely stable on both.",
            "Record again with a larger random input that does not depend on the measurements.",
        )
    if plausible.changed:
        return RefusalError(
            "residuals",
            "The residuals contradict a single linear plant: the two halves of the recording "
            "behave differently, and no gain found suits both.",
            "Record again under steady conditions, in a range where the plant is linear.",
        )
    advice = "Record longer, with larger inputs that vary independently of the state."
    if plausible.nearest > 0.1:
        times = math.ceil(1 / plausible.nearest**2)
        advice += f" Samples like these would take at least {times} times as many."
    return RefusalError(
        "uncertainty",
        f"The data are noisy, and too poor to show with {100 * confidence:.6g} % confidence that "
        "any gain found is stable.",
        advice,
    )
