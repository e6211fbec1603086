"""The verdict `exact`: the paper's theorem, for data that a linear system explains to rounding.

Where states are hidden, the theorem's state is made of past inputs and measurements.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from datasync_core.design.control.search import select
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import Task
from datasync_core.design.identify.noise_free import ExactPlant, rounding_grid
from datasync_core.design.identify.preparation import Fitted
from datasync_core.design.identify.transitions import Transitions
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.acceptance import accept, no_internal_model, require_tracking
from datasync_core.design.verdicts.robustness import RobustnessTest
from datasync_core.model.gains import Controller, Design

_NOISE_FACTOR = 100.0  # the gain must survive this many times the noise that the data could hide
_ROUNDING_DEVIATIONS = 4.0  # and this many standard deviations of a rounding that their digits show


def design_exact(plant: ExactPlant, fitted: Fitted, task: Task, raw: Transitions) -> Design:
    """`raw` is in the user's units, whose digits show whether the samples were rounded."""
    model, sensor = plant.nominal.model, plant.nominal.sensor
    synthesis = Synthesis(model, task, sensor)
    test = RobustnessTest(plant.arx)
    tests = [
        (test, _NOISE_FACTOR),
        *((each, _ROUNDING_DEVIATIONS) for each in _rounded(plant, task, raw)),
    ]

    def trusted(controller: Controller) -> bool:
        system = controller.feedback(task.C, task.D)
        return all(each.margin(system, needed) > needed for each, needed in tests)

    wanted = bool(task.options.internal_model)
    candidate = select(synthesis, wanted, trusted)
    if candidate is None and wanted and select(synthesis, False, trusted):
        raise no_internal_model()
    if candidate is None:
        raise RefusalError(
            "conditioning",
            "The data are not informative for stabilisation at the precision that they have: "
            "errors as small as their rounding could make every gain found unstable.",
            "Record more steps, with all digits and a larger input. Give an unstable plant several "
            "short episodes, so that its state does not outgrow the input.",
        )
    require_tracking(plant.arx, task, candidate)

    plants = "linear plant" if sensor is None else "linear plant of this order"
    reason = (
        f"Every {plants} that explains the data is stabilised and follows the leader, "
        "while no input saturates."
    )
    if task.q:
        reason += " A disturbance may still move the output."
    if not plant.tested:
        reason += (
            " There are no spare samples, so noise cannot be seen: this holds only if the data "
            "are noise-free and hold the whole state."
        )
    details = {"noise_tested": plant.tested, "identified": not model.unseen.size}
    return accept("exact", reason + fitted.describe_findings(), synthesis, candidate, details)


def _rounded(plant: ExactPlant, task: Task, raw: Transitions) -> list[RobustnessTest]:
    """Return a test with the errors of rounding, if too few samples are spare to show those."""
    arx, model = plant.arx, plant.nominal.model
    if plant.tested and arx.spare >= 3:
        return []
    fit = model.describe(task.scales, plant.affine)
    known = np.hstack([fit["A"], fit["B"]])
    grid = rounding_grid(raw.x_next, np.hstack([raw.u, raw.w]), known, task.scales.x)
    if not grid.any():
        return []
    error = np.hstack([np.diag(grid), model.parts(task.m)[0] * grid, model.theta * grid.max()])
    return [RobustnessTest(replace(arx, noise=error / np.sqrt(12)))]
