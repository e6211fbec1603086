"""The verdict `certified`: stable for every plant within the user's noise bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.search import Candidate, select, two_digits
from datasync_core.design.control.synthesis import CachedIterator, Synthesis
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model_selection import NoisyModels
from datasync_core.design.identify.models import Arx, Model
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.acceptance import (
    accept,
    no_internal_model,
    remaining_error,
    require_tracking,
)
from datasync_core.design.verdicts.certificate import (
    MAX_STATES,
    Evidence,
    SolverError,
    close_loop,
    find_proof,
    gather,
    most_tolerant_inverse,
    smallest_bound,
)
from datasync_core.design.verdicts.recheck import certificate_record
from datasync_core.model.gains import Controller, Design


def design_certified(models: NoisyModels, task: Task, bound: float) -> Design:
    models.require_whole_state()
    fitted = models.simplest
    table = fitted.recording.table.with_constant(fitted.affine)
    design = certify(gather(table, fitted.nominal.model.lags, task.scales), task, bound)
    return replace(design, reason=design.reason + fitted.describe_findings())


def certify(evidence: Evidence, task: Task, bound: float) -> Design:
    """Design and prove a controller from the evidence, at a cost independent of the samples."""
    plants = evidence.plants(bound)
    smallest = smallest_bound(evidence, bound)
    if plants is None or smallest > bound:
        raise RefusalError(
            "bound_contradicted",
            f"The data contradict the noise bound {bound:g}: every linear plant misses some sample "
            f"by at least {two_digits(smallest, math.floor):g}.",
            "Raise `noise_bound`, or remove it for an estimate. Sensor noise of size s counts as "
            "up to (1 + |A|) s.",
            smallest_bound=smallest,
        )
    search = _CertifiedSearch(evidence, task)
    candidate = search.choose(plants)
    if candidate is None:
        if task.options.settling_time or task.options.delay_margin:
            # Nothing at all is proved, so a time that was asked for is not the cause.
            options = replace(task.options, settling_time=None, delay_margin=None)
            search = _CertifiedSearch(evidence, replace(task, options=options))
        raise search.refusal(bound)
    search.require_tracking(candidate)

    reason = (
        f"The loop is stable for every linear plant that misses no sample by more than {bound:g}, "
        "while no input saturates."
    )
    error = 0.0 if candidate.internal_model == "full" else None
    if candidate.internal_model == "none":
        error = remaining_error(_arx(plants, task), task, candidate.controller, 1.0)
        reason += (
            " There is no internal model, and the output error may grow with the leader."
            if error is None
            else " There is no internal model: without noise or disturbances, an output error of "
            f"at most {1.05 * error:.2g} remains."
        )
    details = {"noise_bound": bound, "remaining_error": error}
    design = accept("certified", reason, search.synthesis, candidate, details)
    P = find_proof(plants, close_loop(plants, task, candidate.controller))
    assert P is not None and design.controller is not None
    record = certificate_record(design.controller, plants, task.scales, bound, P)
    return replace(design, details={**design.details, "certificate": record})


class _CertifiedSearch:
    """Searches one set of controllers for every bound, so that smaller bounds pass too."""

    def __init__(self, evidence: Evidence, task: Task) -> None:
        fit = evidence.fit
        noise = np.hstack([fit.noise, evidence.rounding * np.eye(len(fit.noise))])
        self.evidence, self.task = evidence, task
        self.synthesis = Synthesis(replace(fit, noise=noise / math.sqrt(max(fit.spare, 1))), task)
        self.failure = ""
        self.robust = CachedIterator(self._robust())

    def _robust(self) -> Iterator[Array]:
        if self.synthesis.inverses.N.size and len(self.synthesis.data.X) <= MAX_STATES:
            try:
                yield most_tolerant_inverse(self.synthesis, self.evidence)
            except (SolverError, np.linalg.LinAlgError) as error:
                self.failure = str(error)

    def first(self, plants: Model, internal_model: bool) -> Candidate | None:
        """Return the first proved controller. Riccati gains go before the solver's slower one."""

        def proven(controller: Controller) -> bool:
            return find_proof(plants, close_loop(plants, self.task, controller)) is not None

        found = select(self.synthesis, internal_model, proven)
        return found or select(self.synthesis, internal_model, proven, self.robust)

    def choose(self, plants: Model) -> Candidate | None:
        """Return a controller with an internal model or, if none was demanded, without one."""
        wanted = self.task.options.internal_model
        candidate = self.first(plants, wanted is not False)
        return candidate or (self.first(plants, False) if wanted is None else None)

    def require_tracking(self, candidate: Candidate) -> None:
        require_tracking(_arx(self.synthesis.model, self.task), self.task, candidate)

    def largest(self, bound: float, smallest: float) -> float | None:
        """The largest bound of two digits that passes, or None if the data rule out all such."""

        def passes(trial: float) -> bool:
            plants = self.evidence.plants(trial)
            required = bool(self.task.options.internal_model)
            return plants is not None and self.first(plants, required) is not None

        low, high = max(1.001 * smallest, 1e-12 * bound), bound
        if low >= high or not passes(low):
            return None
        while high > 1.01 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if passes(middle) else (low, middle)
        tidy = two_digits(low, math.floor)
        return tidy if tidy > smallest and passes(tidy) else low

    def refusal(self, bound: float) -> RefusalError:
        largest = self.largest(bound, smallest_bound(self.evidence, 0.0))
        more = "Larger inputs raise that limit; more samples of the same size hardly do."
        if self.failure:
            return RefusalError(
                "solver",
                f"The solver failed ({self.failure}), so it is not known whether the noise bound "
                f"{bound:g} can be certified."
                + ("" if largest is None else f" A bound of {largest} passes without it."),
                "Remove `noise_bound` for an estimate, or record with larger inputs.",
                largest_bound=largest,
            )
        if largest is not None:
            plants = self.evidence.plants(largest)
            assert plants is not None
            candidate = self.choose(plants)
            assert candidate is not None
            self.require_tracking(candidate)  # or else that bound would not pass
            lost = candidate.internal_model == "none" and self.task.options.internal_model is None
            return RefusalError(
                "bound_too_large",
                f"The noise bound {bound:g} is too large for these data; {largest} would pass"
                + (", though without an internal model." if lost else "."),
                f"Lower `noise_bound` only if the noise really is that small. {more}",
                largest_bound=largest,
            )
        plants = self.evidence.plants(bound)
        if self.task.options.internal_model and plants and self.first(plants, False):
            return no_internal_model()
        return RefusalError(
            "bound_too_large",
            f"The noise bound {bound:g} is too large for these data, and so is every bound that "
            "they do not contradict: they are too weakly excited for their noise.",
            "Record with larger inputs, or remove `noise_bound` for an estimate.",
            largest_bound=None,
        )


def _arx(model: Model, task: Task) -> Arx:
    return Arx.of(model, task.m, bool(task.options.affine))
