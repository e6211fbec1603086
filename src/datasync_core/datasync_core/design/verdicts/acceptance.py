"""What the accepting verdicts share: the finished design, and the bound on the error that remains.

Without an internal model, feedforward rests on an uncertain model and leaves a steady error.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.search import Candidate
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import Task, rescale
from datasync_core.design.identify.models import CONSTANT, Arx, Nominal
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.robustness import Spectrum, loop_poles, loop_response
from datasync_core.model.gains import Controller, Design, Verdict

_MAX_RELATIVE_ERROR = 0.3  # of the leader's output; feedforward that may miss by more is refused
# A mode this slow outlasts most runs, and is what rounding makes of one on the unit circle.
_LASTING_MODE = 0.999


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
    """Return the accepted design, with its controller in the user's units."""
    task, controller = synthesis.task, candidate.controller
    radius = loop_radius(Nominal(synthesis.model, synthesis.sensor), task, controller)
    details = {**candidate.details, "spectral_radius": radius, **details}
    return Design(verdict, reason, rescale(controller, task.scales), candidate.advice, details)


def remaining_error(arx: Arx, task: Task, controller: Controller, radius: float) -> float | None:
    """A bound on the 2-norm of the error as time goes on, over all Delta of norm up to `radius`.

    It is for a controller without internal model, the leader's own x0, and no noise or
    disturbance. None stands for no bound, as behind a ramp.
    """
    values, vectors = np.linalg.eig(task.leader.S)
    if np.linalg.cond(vectors) > 1e6:
        return None
    parts = vectors * np.linalg.solve(vectors, task.leader.x0)
    unit = np.ones((len(task.C), 1))
    total = _error(arx, task, controller, radius, 1.0, None, unit)
    for value, v in zip(values, parts.T, strict=True):
        if abs(value) > _LASTING_MODE:
            total += _error(arx, task, controller, radius, value, v, unit)
    return total if np.isfinite(total) else None


def relative_error(arx: Arx, task: Task, controller: Controller, radius: float) -> float:
    """The same bound as a share of the leader's output, for the worst of the leader's modes."""
    values, vectors = np.linalg.eig(task.leader.S)
    unit, worst = task.output_scale, 0.0
    for value, v in zip(values, vectors.T, strict=True):
        size = float(np.linalg.norm(task.leader.R @ v / unit.T))
        shown = size > 1e-9 * np.abs(task.leader.R / unit).max()
        if shown and abs(value) > _LASTING_MODE and value.imag >= 0:  # its conjugate errs alike
            worst = max(worst, _error(arx, task, controller, radius, value, v, unit) / size)
    return worst


def require_tracking(arx: Arx, task: Task, candidate: Candidate) -> None:
    """Refuse feedforward alone where the model leaves open whether the output can follow at all."""
    if candidate.internal_model != "none":
        return
    if relative_error(arx, task, candidate.controller, 1.0) > _MAX_RELATIVE_ERROR:
        raise RefusalError(
            "regulation",
            "The data do not show that the output can follow the leader: at one of the leader's "
            "modes, the input's effect on the output is hardly larger than its uncertainty.",
            "Record longer, with a larger input that also varies at the leader's pace. If the "
            "plant has a zero at that mode, change C and D, or the leader.",
        )


def _error(
    arx: Arx,
    task: Task,
    controller: Controller,
    radius: float,
    mode: complex,
    v: np.ndarray | None,
    unit: Array,
) -> float:
    """The error's amplitude when the leader's state is v mode^k, or for None, of the constants."""
    z = np.array([mode], complex)
    wanted = task.offset if v is None else task.leader.R @ v
    drift = np.array([term == CONSTANT and v is None for term in arx.terms], float)
    into_input, into_memory = _forcing(controller, v, wanted, task)

    # With u = (feedback) + into_input, the plant and the memory each get a source of their own.
    spectrum = Spectrum(arx, z)
    equation = spectrum.equation
    forced = np.concatenate([np.zeros(arx.n), into_input])
    source = np.concatenate([arx.theta @ drift - equation[0] @ forced, into_memory])
    sources = np.column_stack([source, np.pad(radius * arx.noise, ((0, len(into_memory)), (0, 0)))])
    response = loop_response(equation, controller.feedback(task.C, task.D), z, sources)[0]
    pair, answer = response[:, 0] + forced, response[:, 1:]
    output = np.hstack([task.C, task.D]) / unit
    nominal = np.linalg.norm(output @ pair - wanted / unit[:, 0])

    # The model's error enters as d = noise Delta spread z, and z itself answers to d.
    loop_gain = min(np.linalg.norm(uncertainty[0] @ answer, 2) for uncertainty, _ in spectrum.tests)
    if loop_gain >= 1:
        return np.inf
    excitation = np.linalg.norm(arx.along(arx.spread, z)[0] @ pair + arx.spread @ drift)
    return float(nominal + np.linalg.norm(output @ answer, 2) * excitation / (1 - loop_gain))


def _forcing(
    controller: Controller, v: np.ndarray | None, wanted: np.ndarray, task: Task
) -> tuple[np.ndarray, np.ndarray]:
    """What the leader's state, or else the constant, adds to the input and to the next memory."""
    memory, r = controller.memory, len(task.leader.S)
    state, one = (np.zeros(r), 1.0) if v is None else (v, 0.0)
    u = (controller.Gamma - controller.K @ controller.Pi) @ state + one * controller.u0
    if memory is None:
        return u, np.zeros(0)
    u = u - memory.K @ memory.Pi @ state
    c = memory.Be @ (task.D @ u - wanted) + memory.Bu @ u
    return u, c if memory.Bz is None else c + memory.Bz[:, -r - 1 :] @ np.append(state, one)
