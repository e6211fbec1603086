"""The output error that remains in steady state when feedforward rests on an uncertain model."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.loop import close_loop
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.gains import Controller

# A mode this slow outlasts most runs, and is what rounding makes of one on the unit circle.
_LASTING = 0.999


def remaining_error(
    model: Model, task: Task, controller: Controller, radius: float
) -> float | None:
    """A bound on the 2-norm of the error as time goes on, over all Delta of norm up to `radius`.

    It is for a controller without internal model, the leader's own x0, and no noise or
    disturbance. None stands for no bound, as behind a ramp.
    """
    values, vectors = np.linalg.eig(task.leader.S)
    if np.linalg.cond(vectors) > 1e6:
        return None
    parts = vectors * np.linalg.solve(vectors, task.leader.x0)
    w = np.zeros(len(task.scales.w))
    w[task.q :] = 1 / task.scales.w[task.q :]
    unit = np.ones((len(task.C), 1))
    total = _error(model, task, controller, radius, 1.0, controller.u0, w, task.offset, unit)
    for value, v in zip(values, parts.T, strict=True):
        if abs(value) > _LASTING:
            f, y = _drive(controller) @ v, task.leader.R @ v
            total += _error(model, task, controller, radius, value, f, 0 * w, y, unit)
    return total if np.isfinite(total) else None


def relative_error(model: Model, task: Task, controller: Controller, radius: float) -> float:
    """The same bound as a share of the leader's output, for the worst of the leader's modes."""
    values, vectors = np.linalg.eig(task.leader.S)
    unit, w, worst = task.output_scale, np.zeros(len(task.scales.w)), 0.0
    for value, v in zip(values, vectors.T, strict=True):
        f, y = _drive(controller) @ v, task.leader.R @ v
        size = float(np.linalg.norm(y / unit.T))
        if abs(value) > _LASTING and size > 1e-9 * np.abs(task.leader.R / unit).max():
            error = _error(model, task, controller, radius, value, f, w, y, unit)
            worst = max(worst, error / size)
    return worst


def _drive(controller: Controller) -> Array:
    """What the leader's state adds to the input."""
    drive = controller.Gamma - controller.K @ controller.Pi
    memory = controller.memory
    return drive if memory is None else drive - memory.K @ memory.Pi


def _error(
    model: Model,
    task: Task,
    controller: Controller,
    radius: float,
    mode: complex,
    f: np.ndarray,
    w: Array,
    wanted: np.ndarray,
    unit: Array,
) -> float:
    """The error's amplitude when f, w and the wanted output all move as mode^k."""
    loop = close_loop(model, task, controller)
    resolvent = np.linalg.inv(mode * np.eye(len(loop.A)) - loop.A)
    z = loop.Hf @ f
    z[len(z) - len(w) :] = w
    s = resolvent @ (loop.B @ f + loop.J @ model.parts(task.m)[2] @ w)
    output = task.C @ loop.J.T + task.D @ loop.K
    nominal = np.linalg.norm((output @ s + task.D @ f - wanted) / unit.T)

    # The model's error enters as d = noise Delta spread z, and z itself answers to d.
    answer = radius * resolvent @ loop.J @ model.noise
    echo = np.linalg.norm(model.spread @ loop.H @ answer, 2)
    if echo >= 1:
        return np.inf
    excitation = np.linalg.norm(model.spread @ (loop.H @ s + z))
    return float(nominal + np.linalg.norm(output / unit @ answer, 2) * excitation / (1 - echo))
