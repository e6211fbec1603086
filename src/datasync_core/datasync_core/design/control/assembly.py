"""The parts of a design, put together as one `Controller`.

    s      = c_s + M (x - H c_s - level),  then the queue of inputs that have yet to act
    error  = s - X- g,                      with g = M v + held w + rest
    wanted = U- g + K error + internal.K (c_i - T error) + filter.K r

The memory is (c_s, queue, c_i, r). Without a sensor s is x. An absent part has no states.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.feedforward import Feedforward
from datasync_core.design.control.informativity import Data
from datasync_core.design.control.internal_model import InternalModel
from datasync_core.design.control.observer import resting_state
from datasync_core.design.control.shaping import Filter
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model import Model
from datasync_core.design.identify.nominal import Sensor
from datasync_core.model.gains import Controller, Memory


@dataclass(frozen=True, eq=False)
class Parts:
    G: Array
    observer: Array | None = None  # M
    internal: InternalModel | None = None
    filter: Filter | None = None


def assemble(
    parts: Parts, model: Model, sensor: Sensor | None, data: Data, motion: Feedforward, task: Task
) -> Controller:
    """Each line is a line of the law, applied to rows of the identity."""
    (p, n), m, r = task.C.shape, task.m, len(task.leader.S)
    internal = parts.internal or InternalModel.absent(len(data.X), m, p)
    smoothing = parts.filter or Filter(np.zeros((0, 0)), np.zeros((m, 0)))
    blocks = [0 if sensor is None else data.order, len(data.X) - data.order]
    blocks += [len(internal.A), smoothing.K.shape[1]]
    sizes = [n, task.q, r, 1, m, *blocks]
    rows = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    x, w, v, one, u, prediction, queue, modes, allowed = rows
    z, c = np.vstack([x, w, v, one]), np.vstack(rows[5:])

    s = first_s = x
    predicted = first_prediction = prediction
    if sensor is not None and parts.observer is not None:
        signals = x - sensor.level[:, None] * one
        s = prediction + parts.observer @ (signals - sensor.H @ prediction)
        inputs = np.vstack([u, queue])
        acting = np.vstack([inputs[m * lag : m * (lag + 1)] for lag in model.lags])
        A, B, E = model.parts(m)
        push = E @ np.vstack([w, task.drift[task.q :, None] * one])
        predicted = A @ s + B @ acting + push
        B = B.reshape(len(A), -1, m).sum(axis=1)
        first_s = first_prediction = resting_state(A, B, sensor.H, signals, push)

    g = motion.M @ v + motion.held @ w + motion.rest @ one
    error = np.vstack([s, queue]) - data.X @ g
    wanted = data.U @ g + data.U @ parts.G @ error + smoothing.K @ allowed
    wanted += internal.K @ (modes - internal.T @ error)
    Pi = data.X @ motion.M
    K, Kw, u0 = wanted @ x.T, wanted @ w.T, (wanted @ one.T).ravel()
    if not len(c):
        return Controller(K, Pi, data.U @ motion.M, Kw, u0)

    following = np.vstack(
        [
            predicted,
            np.vstack([u, queue])[: len(queue)],
            # The filter's input is hidden from the internal model as saturation is.
            internal.A @ modes + internal.Bw @ smoothing.K @ allowed,
            smoothing.A @ allowed,
        ]
    )
    first_queue = np.tile(u, (len(queue) // m, 1))
    first_error = task.C @ x + task.D @ u - task.leader.R @ v - task.offset[:, None] * one
    start = np.vstack(
        [
            first_prediction,
            first_queue,
            internal.T @ (np.vstack([first_s, first_queue]) - data.X @ g),
            np.tile(first_error, (len(allowed) // p, 1)),
        ]
    )
    into_modes = c @ modes.T
    memory = Memory(
        K=wanted @ c.T,
        Pi=c @ np.vstack([prediction, queue]).T @ Pi[data.order - len(prediction) :],
        A=following @ c.T,
        Be=into_modes @ internal.Be,
        Bu=following @ u.T,
        Bw=into_modes @ internal.Bw,
        Bz=following @ z.T,
        start=start @ np.vstack([z, u]).T,
    )
    return Controller(K, data.H @ Pi, data.U @ motion.M, Kw, u0, memory)
