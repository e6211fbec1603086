"""Matrices and gains as messages."""

from __future__ import annotations

import json

from datasync_core.arrays import Array
from datasync_core.gains_file import fingerprint
from datasync_core.gains_message import memory_matrices
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Design
from datasync_interfaces import msg


def matrix(value: Array) -> msg.Matrix:
    return msg.Matrix(rows=value.shape[0], columns=value.shape[1], data=value.ravel().tolist())


def gains_message(fleet: Fleet, name: str, design: Design | None) -> msg.Gains:
    """Without a design, the message tells the follower to leave the plant to an experiment."""
    message = msg.Gains(follower=name, made_for=fingerprint(fleet, name))
    if design is None:
        return message
    message.verdict, message.reason = design.verdict, design.reason
    message.advice = list(design.advice)
    message.details = json.dumps(design.details, default=lambda value: value.tolist())
    if (c := design.controller) is not None:
        message.k, message.pi, message.gamma, message.kw = map(matrix, (c.K, c.Pi, c.Gamma, c.Kw))
        message.u0, message.memory = c.u0.tolist(), [matrix(each) for each in memory_matrices(c)]
    return message
