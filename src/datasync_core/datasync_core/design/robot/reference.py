"""What the leader asks of a robot: how fast it goes, and how its velocity turns."""

from __future__ import annotations

import numpy as np

from datasync_core.design.linalg import kernel, norm
from datasync_core.design.robot.motion import Planar
from datasync_core.model.fleet import Leader, Robot

_STEERED = 0.15  # m/s that a leader is taken to reach if its state does not tell
_SAME = 1e-4  # rounding scatters a repeated eigenvalue by less


def position_row(leader: Leader) -> Planar:
    """The leader's x + iy as a row over its state. With one output, y is 0."""
    return np.asarray(np.array([1, 1j])[: len(leader.R)] @ leader.R, dtype=np.complex128)


def velocity_modes(leader: Leader, robot: Robot) -> list[complex]:
    """The factors by which the parts of the leader's velocity turn in a step.

    What a wrong gain leaves undone turns in the same way. A constant position, such as a circle's
    centre, is no part of the velocity, so the modes do not depend on the frame's origin.
    """
    values, vectors = np.linalg.eig(leader.S)
    row = position_row(leader)
    # A circle shows only one of its two conjugate modes, but a base that keeps its heading and
    # has unlike channels meets both.
    parts = [row] if robot.lookahead else [row, row.conj()]
    seen = np.abs(np.array(parts) @ vectors) > 1e-9 * (np.abs(row) @ np.abs(vectors))
    modes: list[complex] = []
    for value in values[seen.any(axis=0)]:
        lasting = abs(abs(value) - 1) < _SAME
        if lasting and all(abs(value - other) > _SAME for other in (1, *modes)):
            modes.append(complex(value / abs(value)))
    return [*modes, 1] if _has_ramp(leader) or not modes else modes


def cruising_speed(leader: Leader, robot: Robot, period: float) -> float:
    """The leader's top speed over its first minutes, as far as the robot can match it."""
    velocity = position_row(leader) @ (leader.S - np.eye(len(leader.S))) / period
    stride = np.linalg.matrix_power(leader.S, max(1, round(0.5 / period)))
    state, speed = leader.x0, 0.0
    for _ in range(300):
        speed, state = max(speed, float(abs(velocity @ state))), stride @ state
    if speed < 1e-9 and _has_ramp(leader):
        speed = _STEERED
    return min(speed, robot.max_speed)


def _has_ramp(leader: Leader) -> bool:
    change = leader.S - np.eye(len(leader.S))
    ramps = change @ kernel(change @ change, 1e-13)
    return norm(ramps) > 1e-7 and norm(leader.R @ ramps) > 1e-9
