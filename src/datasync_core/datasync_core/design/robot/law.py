"""A robot's controller for one channel's model, the same in every direction.

The memory runs the model on the inputs that were really applied, so that nothing winds up. An
observer corrects the position, and estimates the velocity that the model misses: that is the
internal model. State feedback acts on these estimates, and on the inputs still under way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.linalg import kernel, lqr, norm, riccati
from datasync_core.design.robot.identify import Planar
from datasync_core.model.fleet import Leader, Robot
from datasync_core.model.gains import Controller, Memory
from datasync_core.vehicles.response import Channel

_STEERED_SPEED = 0.15  # m/s that a leader is taken to reach if its state does not tell
_SAME = 1e-4  # eigenvalues this close are one; rounding scatters a repeated one by less


@dataclass(frozen=True)
class LawParameters:
    position_weight: float  # of the quadratic cost, in which the input's weight is 1
    velocity_weight: float
    observer: float  # 1/s at which the estimated position follows the measured one
    adaptation: float  # 1/s at which the missed velocity is learned
    pause: float  # m/s by which the limits must cut the command for that learning to pause


def sampled(channel: Channel, period: float) -> tuple[Array, Array]:
    """Return A and B for the state (displacement, rate, past commands), exact for any delay."""
    whole = math.floor(channel.delay / period)
    late = replace(channel, delay=channel.delay - whole * period)
    new = np.array(late.step(period))[::-1]
    old = np.array(replace(channel, delay=0.0).step(period))[::-1] - new
    fading = math.exp(-period / channel.lag) if channel.lag else 0.0

    size = 3 + whole
    joint = np.zeros((size, size + 1))  # over (displacement, rate, commands by age)
    joint[:2, :2] = [[1, channel.lag * (1 - fading)], [0, fading]]
    joint[:2, -2:] = np.column_stack([new, old])
    joint[2:, 2:-1] = np.eye(size - 2)
    return np.delete(joint, 2, axis=1), joint[:, 2]


class RobotLaw:
    """Solves the regulator equations once, and gives a controller for any tuning."""

    def __init__(
        self,
        channel: Channel,
        period: float,
        leader: Leader,
        offset: Array,
        modes: Sequence[complex],
    ) -> None:
        self._channel, self._period, self._leader, self._modes = channel, period, leader, modes
        self._offset = complex(*offset)
        self._A, self._B = sampled(channel, period)
        still = np.zeros(len(modes), np.complex128)
        row = position_row(leader)
        self._Pi, self._Gamma = self._regulator(leader.S, row, np.zeros_like(row))
        self._Pi_missed, self._Gamma_missed = self._regulator(np.diag(modes), still, still + period)

    def controller(self, tuning: LawParameters) -> Controller:
        n, k = len(self._A), len(self._modes)
        cost = np.zeros((3, n + 1))
        cost[[0, 1, 2], [0, 1, n]] = np.sqrt([tuning.position_weight, tuning.velocity_weight, 1])
        F = lqr(self._A, self._B[:, None], cost[:, :n], cost[:, n:])[0]
        K = np.concatenate([F, self._Gamma_missed - F @ self._Pi_missed])[None]

        A = np.zeros((n + k, n + k), np.complex128)
        A[:n, :n], A[n:, n:], A[0, n:] = self._A, np.diag(self._modes), self._period
        B = np.pad(self._B, (0, k))[:, None]
        # The estimate is the memory, corrected by this step's position: keep @ c + L * position.
        L = np.zeros((n + k, 1), np.complex128)
        L[[0, *range(n, n + k)], 0] = self._observer_gain(tuning)
        keep = np.eye(n + k) - L @ np.eye(1, n + k)

        # At a start the base is taken to be where, and as fast as, it is measured to be.
        start = np.zeros((n + k, 2))
        start[0, 0], start[1, 1], start[2:n, 1] = 1, 1, 1 / self._channel.gain

        r, size = len(self._leader.S), 2 * (n + k)
        memory = Memory(
            K=_real(K @ keep),
            Pi=_rows(np.pad(self._Pi, ((0, k), (0, 0)))),
            A=_real(A @ keep),
            Be=np.zeros((size, len(self._leader.R))),
            Bu=_real(B),
            Bw=np.zeros((size, 2)),
            Bz=np.pad(_real(A @ L), ((0, 0), (0, 2 + r + 1))),
            start=np.pad(_real(start), ((0, 0), (0, r + 1 + 2))),
            # At its limits a base falls short in ways that say nothing about it below them.
            pauses=np.repeat([[0.0, tuning.pause]], [2 * n, 2 * k], axis=1),
        )
        return Controller(
            K=np.pad(_real(K @ L), ((0, 0), (0, 2))),
            Pi=_rows(self._Pi[:2]),
            Gamma=_rows(self._Gamma[None]),
            Kw=np.zeros((2, 0)),
            u0=_rows(np.array([[-F[0] * self._offset]]))[:, 0],
            memory=memory,
        )

    def _regulator(self, S: Array | Planar, target: Planar, push: Planar) -> tuple[Planar, Planar]:
        """The state and input that hold the position at `target @ v`, against `push @ v`."""
        n, r = len(self._A), len(S)
        plant = np.block([[self._A, self._B[:, None]], [np.eye(1, n + 1)]])
        equations = np.kron(plant, np.eye(r)) - np.kron(np.diag([1.0] * n + [0.0]), S.T)
        known = np.concatenate([-push, np.zeros((n - 1) * r), target])
        solution = np.linalg.solve(equations, known).astype(np.complex128).reshape(n + 1, r)
        return solution[:n], solution[n]

    def _observer_gain(self, tuning: LawParameters) -> Planar:
        """Return the Kalman gain for the position and the velocity that the model misses."""
        A = np.diag(np.array([1, *self._modes], np.complex128))
        A[0, 1:] = self._period
        shared = tuning.adaptation**2 / max(1, len(self._modes))
        noise = (tuning.observer * self._period) ** 2 * np.diag([1] + [shared] * len(self._modes))
        P = riccati(_real(A).T, _real(np.diag(np.eye(len(A))[0])), _real(noise))
        return np.asarray((P[::2, 0] + 1j * P[1::2, 0]) / (1 + P[0, 0]), dtype=np.complex128)


def _real(matrix: Array | Planar) -> Array:
    """The same map on vectors that hold each complex number as a pair."""
    return np.asarray(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]]))


def _rows(matrix: Planar) -> Array:
    """Return the real form of a map from real vectors to complex ones."""
    return _real(matrix)[:, ::2]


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
        speed = _STEERED_SPEED
    return min(speed, robot.max_speed)


def _has_ramp(leader: Leader) -> bool:
    change = leader.S - np.eye(len(leader.S))
    ramps = change @ kernel(change @ change, 1e-13)
    return norm(ramps) > 1e-7 and norm(leader.R @ ramps) > 1e-9
