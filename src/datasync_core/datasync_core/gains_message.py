"""Gains messages as values. These functions take rclpy's messages and a bag's alike."""

from __future__ import annotations

import json
import zlib
from typing import Any, get_args

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Controller, Design, Memory, Verdict, memory_shapes


def memory_matrices(controller: Controller) -> list[Array]:
    """In the order of the message's `memory` field, whose length tells the format."""
    return [] if controller.memory is None else list(controller.memory.matrices().values())


def controller_id(controller: Controller) -> int:
    """The checksum by which a trace names its gains; never 0."""
    c = controller
    parts = [c.K, c.Pi, c.Gamma, c.Kw, c.u0, *memory_matrices(c)]
    return zlib.crc32(b"".join(part.astype("<f8").tobytes() for part in parts)) or 1


def design_from(message: Any, fleet: Fleet) -> Design:
    """Raises ValueError unless the gains are finite and have the follower's shapes."""
    if message.verdict not in get_args(Verdict):
        raise ValueError(f"unknown verdict {message.verdict!r}")
    details = json.loads(message.details or "{}")
    if not isinstance(details, dict):
        raise ValueError("the details are not a JSON object")
    controller = None if message.verdict == "refused" else _controller(message, fleet)
    return Design(message.verdict, message.reason, controller, tuple(message.advice), details)


def _controller(message: Any, fleet: Fleet) -> Controller:
    follower = fleet.followers[message.follower]
    (p, r), n = fleet.leader.R.shape, follower.n
    m = message.k.rows if follower.m is None else follower.m
    q = message.kw.columns if follower.q is None else follower.q
    memory = None
    if len(message.memory):
        if len(message.memory) not in (6, 8, 9):
            raise ValueError(f"the memory has {len(message.memory)} matrices, not 6, 8 or 9")
        shapes = memory_shapes(message.memory[0].columns, n, m, p, q, r)
        memory = Memory(*map(_matrix, message.memory, shapes.values()))
    return Controller(
        K=_matrix(message.k, (m, n)),
        Pi=_matrix(message.pi, (n, r)),
        Gamma=_matrix(message.gamma, (m, r)),
        Kw=_matrix(message.kw, (m, q)) if len(message.kw.data) else np.zeros((m, q)),
        u0=_finite(message.u0, m) if len(message.u0) else np.zeros(m),
        memory=memory,
    )


def _matrix(message: Any, shape: tuple[int, int]) -> Array:
    if (message.rows, message.columns) != shape:
        raise ValueError(f"expected a matrix of shape {shape}, got {message.rows, message.columns}")
    return _finite(message.data, shape[0] * shape[1]).reshape(shape)


def _finite(data: Any, size: int) -> Array:
    values = np.array(data, dtype=float)
    if values.size != size or not np.isfinite(values).all():
        raise ValueError(f"expected {size} finite numbers")
    return values
