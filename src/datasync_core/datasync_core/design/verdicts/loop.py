"""The loop that a certificate is about: a controller, with all its memory, around a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.model.gains import Controller


@dataclass(frozen=True, eq=False)
class Loop:
    """s+ = A s + J d, where d is added to the plant's next state.

    The state s is (x, past inputs, memory). The model's regressor, with w = 0, is z = H s.
    """

    A: Array
    J: Array
    H: Array


def close_loop(model: Model, task: Task, controller: Controller) -> Loop:
    """Written for rows of the identity. Stored certificates depend on the order of the states."""
    A, B, C, D = controller.feedback(task.C, task.D)
    n, m = len(model.theta), task.m
    sizes = [n, m * max(model.lags), len(A)]
    x, queue, c = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    inputs = np.vstack([D @ x + C @ c, queue])
    z = np.vstack([x, *(inputs[m * lag : m * (lag + 1)] for lag in model.lags)])
    z = np.pad(z, ((0, model.theta.shape[1] - len(z)), (0, 0)))
    return Loop(np.vstack([model.theta @ z, inputs[:-m], A @ c + B @ x]), x.T, z)
