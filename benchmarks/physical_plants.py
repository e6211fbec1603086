"""Textbook machines in SI units, with parameters that may vary by a factor of 1.5 either way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from datasync_core.arrays import Array

Vary = Callable[[float], float]
GRAVITY = 9.81


@dataclass(frozen=True, eq=False)
class Machine:
    """dx/dt = A x + B u. The first states, one for each input, are those to control."""

    A: Array
    B: Array
    period: float  # a usual one, in seconds
    sensors: tuple[tuple[int, ...], ...]  # choices of states to measure, short of all

    def sampled(self, period: float | None = None) -> tuple[Array, Array]:
        """A and B under an input that is held for each period."""
        n, m = self.B.shape
        step = expm(np.pad(np.hstack([self.A, self.B]), ((0, m), (0, 0))) * (period or self.period))
        return step[:n, :n], step[:n, n:]

    def with_mode(self, frequency: float, damping: float) -> Machine:
        """Driven through a flexible coupling of `frequency` rad/s, whose states come last."""
        n, m = self.B.shape
        A, B = np.pad(self.A, (0, 2)), np.pad(self.B, ((0, 2), (0, 0)))
        A[:n, n], B[:n, 0] = self.B[:, 0], 0.0
        A[n:, n:] = frequency * np.array([[0, 1], [-1, -2 * damping]])
        B[n + 1] = frequency * np.eye(m)[0]
        return replace(self, A=A, B=B)


def _machine(A: list[list[float]], B: list[float], period: float, *sensors: list[int]) -> Machine:
    inputs = np.reshape(np.array(B, float), (len(A), -1))
    return Machine(np.array(A, float), inputs, period, tuple(map(tuple, sensors)))


def motor(vary: Vary) -> Machine:
    """Speed and current under a voltage."""
    inertia, inductance, torque = vary(0.01), vary(0.05), vary(0.1)
    A = [[-0.02 / inertia, torque / inertia], [-torque / inductance, -1 / inductance]]
    return _machine(A, [0, 1 / inductance], 0.02, [0])


def servo(vary: Vary) -> Machine:
    """Angle and speed."""
    return _machine([[0, 1], [0, -vary(5)]], [0, vary(10)], 0.02, [0])


def mass(vary: Vary) -> Machine:
    """Position and velocity under a force, without friction."""
    return _machine([[0, 1], [0, 0]], [0, 1 / vary(1)], 0.05, [0])


def spring(vary: Vary) -> Machine:
    """A lightly damped mass on a spring."""
    frequency = vary(4)
    return _machine([[0, 1], [-(frequency**2), -vary(0.1) * frequency]], [0, vary(4)], 0.05, [0])


def two_masses(vary: Vary) -> Machine:
    """The load's and the drive's position, then their velocities, with a spring between them."""
    k, c, load, drag = vary(20), vary(0.3), vary(1), vary(0.5)
    A = [
        [0, 0, 1, 0],
        [0, 0, 0, 1],
        [-k / load, k / load, -c / load, c / load],
        [k, -k, c, -c - drag],
    ]
    return _machine(A, [0, 0, 0, 1], 0.05, [0], [0, 1])


def oven(vary: Vary) -> Machine:
    """The temperatures of a probe and of the heater that warms it."""
    probe, heater = 1 / vary(15), 1 / vary(60)
    return _machine([[-probe, probe], [0, -heater]], [0, vary(0.8) * heater], 2.0, [0])


def two_heaters(vary: Vary) -> Machine:
    """Two probes, then their heaters, which also warm each other."""
    probe, loss, shared = 1 / vary(15), 1 / vary(80), 1 / vary(300)
    A = [
        [-probe, 0, probe, 0],
        [0, -probe, 0, probe],
        [0, 0, -loss - shared, shared],
        [0, 0, shared, -loss - shared],
    ]
    return _machine(A, [0, 0, 0, 0, vary(0.01), 0, 0, vary(0.006)], 3.0, [0, 1])


def quadrotor(vary: Vary) -> Machine:
    """One horizontal axis near hover: position, velocity, tilt and its rate, under a torque."""
    A = [[0, 1, 0, 0], [0, 0, GRAVITY, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    return _machine(A, [0, 0, 0, vary(20)], 0.02, [0, 2])


def cart_pole(vary: Vary) -> Machine:
    """Upright: the cart's position and velocity, and the pole's angle and rate, under a force."""
    cart, pole, length = vary(1), vary(0.2), vary(0.6)
    A = [
        [0, 1, 0, 0],
        [0, -0.1 / cart, -pole * GRAVITY / cart, 0],
        [0, 0, 0, 1],
        [0, 0.1 / (cart * length), (cart + pole) * GRAVITY / (cart * length), 0],
    ]
    return _machine(A, [0, 1 / cart, 0, -1 / (cart * length)], 0.02, [0, 2])


MACHINES = {
    build.__name__: build
    for build in (motor, servo, mass, spring, two_masses, oven, two_heaters, quadrotor, cart_pole)
}


def machine(name: str, rng: np.random.Generator | None = None) -> Machine:
    """With its usual parameters, unless `rng` is given."""
    if rng is None:
        return MACHINES[name](float)
    return MACHINES[name](lambda usual: float(usual * 1.5 ** rng.uniform(-1, 1)))
