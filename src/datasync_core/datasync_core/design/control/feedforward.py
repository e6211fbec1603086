"""The motions that the loop is to settle on. Each is a solution M of regulator equations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.informativity import Data, RightInverses, regulator
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.design.linalg import norm
from datasync_core.design.refusal import RefusalError


@dataclass(frozen=True, eq=False)
class Feedforward:
    """The state should be X- g and the input U- g, for g = M v + held w + rest."""

    M: Array
    held: Array
    rest: Array  # a column
    fed: list[bool]  # for each disturbance, whether its column of `held` cancels it


def feedforward(
    data: Data, inverses: RightInverses, model: Model, task: Task, offset: Array
) -> Feedforward:
    """`offset` is what the output must add to the leader's."""
    M, rest = _tracking(data, inverses, task), _rest(data, task, offset)
    held, fed = np.zeros((len(M), task.q)), []
    for index in range(task.q):
        column = None if _doubtful(model, task, index) else _cancelling(data, index)
        fed.append(column is not None)
        if column is not None:
            held[:, [index]] = column
    return Feedforward(M, held, rest, fed)


def _tracking(data: Data, inverses: RightInverses, task: Task) -> Array:
    M = regulator(data, task.leader.S, task.leader.R)
    if M is not None:
        return M
    if inverses.N.shape[1] < task.m:
        why = "The input varied too little to show a motion that matches the leader's."
        advice = "Record more steps with an input that varies independently of the state."
    elif norm(np.vstack([data.X_next @ inverses.N, task.D])) < 1e-9:
        why = "The input has no effect on the state."
        advice = "Check that the actuator is on, and that the right input is recorded."
    elif task.m < len(task.C):
        why = "There are fewer inputs than outputs, so the outputs are not independent."
        advice = "Synchronise fewer outputs, or choose a leader that this plant can match."
    else:
        why = "The plant has a zero at one of the leader's modes, so its output cannot follow."
        advice = "More data will not help: change C and D, or the leader."
    raise RefusalError(
        "regulation",
        "The data are not informative for regulation: no M solves X+ M = X- M S, W- M = 0 "
        f"and (C X- + D U-) M = R. {why}",
        advice,
    )


def _rest(data: Data, task: Task, offset: Array) -> Array:
    """The equilibrium that holds the offset against a constant drift."""
    w = task.drift[:, None]
    if not (w.any() or offset.any()):
        return np.zeros((data.X.shape[1], 1))
    M = regulator(data, np.eye(1), offset[:, None], w)
    if M is None:
        raise RefusalError(
            "regulation",
            "The data are not informative for regulation: they show no equilibrium that holds "
            f"the output at {'its offset against the drift' if w.any() else 'its offset'}.",
            "Record more steps with a varying input. If the plant cannot hold a constant "
            "output, remove `offset` and `affine`.",
        )
    return M


def _doubtful(model: Model, task: Task, index: int) -> bool:
    """Whether a disturbance's effect is so uncertain that feedforward could add to it."""
    column = model.theta.shape[1] - len(task.scales.w) + index
    return norm(model.theta[:, column]) < 2 * norm(model.noise) * norm(model.spread[:, column])


def _cancelling(data: Data, index: int) -> Array | None:
    """Best is an input that leaves the whole state alone: it also cancels a w that varies."""
    w = np.eye(len(data.W))[:, [index]]
    for still in (np.vstack([data.Y, data.X[: data.order]]), data.Y):
        M = regulator(replace(data, Y=still), np.eye(1), np.zeros((len(still), 1)), w)
        if M is not None:
            return M
    return None
