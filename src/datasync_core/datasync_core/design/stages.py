"""The ways into the design: from samples, from a known plant, and back over stored gains."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.search import select
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import Task, check_samples, check_sizes, make_task
from datasync_core.design.identify import advice
from datasync_core.design.identify.long_model import plain_fit
from datasync_core.design.identify.models import Model, Nominal, Sensor
from datasync_core.design.identify.noise_free import ExactPlant
from datasync_core.design.identify.preparation import (
    Fitted,
    PreparedData,
    prepare,
    require_options,
    usable,
)
from datasync_core.design.identify.transitions import Scales, SignalNames, Transitions, signal_names
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.acceptance import accept, no_internal_model
from datasync_core.design.verdicts.exact import design_exact
from datasync_core.errors import InputError
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import MALFORMED, Design
from datasync_core.model.samples import Samples

if TYPE_CHECKING:
    from datasync_core.design.identify.model_selection import NoisyModels

_KNOWN_PLANT_REASONS = {
    "stabilisation": "(A, B) is not stabilisable.",
    "regulation": "The regulator equations A Pi + B Gamma = Pi S and C Pi + D Gamma = R have no "
    "solution for this leader and offset.",
    "internal_model": "The plant cannot be stabilised together with an internal model.",
}


def design_follower(samples: Samples, follower: Follower, leader: Leader, period: float) -> Design:
    """Learn a controller. Poor data are refused; only shapes that do not fit raise InputError."""
    follower = check_samples(samples, follower, leader)
    # A noise bound is a promise about a linear plant, which only the general design can use.
    wheeled = follower.robot is not None and follower.design.noise_bound is None
    stages = _Stages(samples, follower, leader, period)
    try:
        # Trial gains may overflow; each is tested before it is used.
        with np.errstate(all="ignore"):
            design = stages.for_robot() if wheeled else stages.for_any_plant()
    except RefusalError as refusal:
        design = refusal.as_design()
    except LinAlgError:
        reason = "The samples span too many orders of magnitude to compute with."
        remedy = "Record shorter episodes, and remove values that are not measurements."
        if wheeled:
            reason = "No controller can be computed for these samples and this leader."
            remedy = "Remove values that are not measurements, and check the leader's S."
        design = RefusalError("conditioning", reason, remedy).as_design()
    notes = (*design.advice, *stages.notes, *samples.notes)
    details = {"samples": samples.count, **stages.facts, **design.details}
    return replace(design, advice=notes, details=details)


def recheck(
    design: Design, follower: Follower, leader: Leader, samples: Samples | None = None
) -> list[str]:
    """Return what is wrong with a stored design; nothing if its verdict stands or is a refusal."""
    from datasync_core.design.robot.verdict import recheck_robot
    from datasync_core.design.verdicts.recheck import recheck_general

    if design.controller is None:
        return []
    if samples is not None:
        follower = check_samples(samples, follower, leader)
    check = recheck_robot if "base" in design.details else recheck_general
    try:
        with np.errstate(all="ignore"):
            return check(design, follower, leader, samples)
    except MALFORMED:
        what = "certificate" if design.verdict == "certified" else "stored fit"
        return [f"the {what} is missing, malformed or made for other signals"]


@dataclass
class _Stages:
    """Gathers `notes` and `facts` as it goes, so that a refusal keeps what was found before it."""

    samples: Samples
    follower: Follower
    leader: Leader
    period: float
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def names(self) -> SignalNames:
        return signal_names(self.samples)

    def for_robot(self) -> Design:
        from datasync_core.design.robot.verdict import design_robot

        return design_robot(self.samples, self.follower, self.leader, self.period, self.facts)

    def for_any_plant(self) -> Design:
        """Identify a linear plant, search for a controller, and give a verdict."""
        raw = usable(self.samples, self.follower.design)
        self.notes += advice.two_levels(raw, self.names)
        recording = prepare(raw, self.follower.design)
        if recording.exact is None:
            design = self._noisy(recording)
        else:
            design = self._noise_free(recording, recording.exact, raw)
        radius = max(design.details["spectral_radius"], 1e-16)
        self.facts["time_constant"] = float(-self.period / np.log(radius))
        self.notes += _shortfalls(design, self.follower, self.names)
        return design

    def _noisy(self, recording: PreparedData) -> Design:
        # Imported late, to keep the start of a noise-free `learn` short.
        from datasync_core.design.identify.model_selection import NoisyModels
        from datasync_core.design.verdicts.certified import design_certified
        from datasync_core.design.verdicts.estimated import design_estimated

        models = NoisyModels(recording, self.follower.design)
        self._describe(models)
        require_options(models.simplest)
        bound, task = self.follower.design.noise_bound, self._task(models.simplest)
        if bound is None:
            return design_estimated(models, task)
        return design_certified(models, task, bound)

    def _noise_free(self, recording: PreparedData, plant: ExactPlant, raw: Transitions) -> Design:
        fitted = Fitted(recording, plant.nominal, plant.affine, self.follower.design)
        task, model = self._task(fitted), plant.nominal.model
        self.facts |= fitted.details()
        if model.unseen.size:
            del self.facts["model"]  # it is one of many
            table = recording.table.with_constant(plant.affine)
            self.notes += advice.excitation(table, model, self.names, None)
        elif plant.nominal.sensor is None:
            self.facts["fit"] = model.describe(task.scales, plant.affine)
        require_options(fitted)
        return design_exact(plant, fitted, task, raw)

    def _describe(self, models: NoisyModels) -> None:
        recording, fitted = models.recording, models.simplest
        table, weights = recording.table.with_constant(fitted.affine), recording.weights
        plain = plain_fit(table, fitted.nominal.model.lags, weights)
        scales = recording.scales.with_constant(fitted.affine)
        self.facts |= {"fit": plain.describe(scales, fitted.affine), **fitted.details()}
        self.notes += advice.excitation(table, plain, self.names, weights)
        if tested := advice.held_out(recording.table, models.best_terms(), weights, self.names):
            errors, note = tested
            self.facts["held_out_error"] = errors.tolist()
            self.notes.append(note)

    def _task(self, fitted: Fitted) -> Task:
        follower = replace(self.follower, design=replace(fitted.options, affine=fitted.affine))
        scales = fitted.recording.scales.with_constant(fitted.affine)
        return make_task(follower, self.leader, scales, fitted.recording.table, self.period)


def _shortfalls(design: Design, follower: Follower, names: SignalNames) -> list[str]:
    """Return notes on what the design lacks: feedforward, an internal model, or speed."""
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


def model_based(
    A: Array,
    B: Array,
    follower: Follower,
    leader: Leader,
    E: Array | None = None,
    *,
    H: Array | None = None,
    period: float = 1.0,
) -> Design:
    """Design for the known plant x+ = A x + B u + E w, which measures H x or else all of x.

    This is the paper's Proposition 1. The verdict is `exact` or `refused`.
    """
    n, m = B.shape
    E = np.zeros((n, 0)) if E is None else E
    if A.shape != (n, n) or len(E) != n:
        raise InputError(f"A, B and E have shapes {A.shape}, {B.shape} and {E.shape}")
    if H is not None and H.shape[1] != n:
        raise InputError(f"H has {H.shape[1]} columns, but the plant has {n} states")
    sensor = None if H is None else Sensor(H, np.zeros(len(H)))
    measured = n if H is None else len(H)
    if follower.design.affine:
        raise InputError("`affine` needs data; give a known drift as a column of E")
    follower = follower.sized(m, E.shape[1])
    check_sizes(follower, leader, measured, m, E.shape[1])
    scales = Scales(np.ones(measured), np.ones(m), np.ones(E.shape[1]))
    task = make_task(follower, leader, scales, period=period)
    theta = np.hstack([A, B, E])
    nothing = np.zeros((0, theta.shape[1]))
    lags = (follower.design.input_delay or 0,)
    model = Model(theta, lags, np.zeros((n, n)), nothing, nothing, spare=0)
    try:
        with np.errstate(all="ignore"):
            synthesis = Synthesis(model, task, sensor)
            candidate = select(synthesis, bool(follower.design.internal_model), lambda _: True)
        if candidate is None:
            raise no_internal_model()
    except RefusalError as refusal:
        if refusal.details["cause"] in _KNOWN_PLANT_REASONS:  # its own words speak of data
            return Design(
                "refused", _KNOWN_PLANT_REASONS[refusal.details["cause"]], details=refusal.details
            )
        return Design("refused", refusal.reason, details=refusal.details)
    reason = "The given plant is stabilised and follows the leader, while no input saturates."
    details = {"model": Nominal(model, sensor).describe(scales, False)}
    if sensor is None:
        details["fit"] = model.describe(scales, False)
    return accept("exact", reason, synthesis, candidate, details)
