"""Bases given by transfer functions, driven by hand, and their true loops. Built on scipy alone."""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.linalg import block_diag

from datasync_core import state_space
from datasync_core.model.samples import Episode, Samples

LOOKAHEAD = 0.15
_SLICES = 5


@dataclass(frozen=True)
class Motor:
    """gain / denominator(s), after a delay of whole steps."""

    gain: float
    denominator: tuple
    delay: int

    def rates(self, commands, period):
        """The mean rate over each slice of each step."""
        held = np.repeat(np.pad(commands, (self.delay, 0))[: len(commands)], _SLICES)
        b, a, _ = signal.cont2discrete(([self.gain], self.denominator), period / _SLICES)
        ends = signal.lfilter(b.ravel(), a, np.append(held, 0))
        return (ends[1:] + ends[:-1]) / 2

    def way(self, period):
        """A, B and C from the command to the way gone."""
        A, B, C, *_ = signal.cont2discrete(
            signal.tf2ss([self.gain], (*self.denominator, 0)), period
        )
        for _ in range(self.delay):
            A = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
            B, C = np.eye(len(A))[:, -1:], np.pad(C, ((0, 0), (0, 1)))
        return A, B, C


def lagging(gain, lag, delay):
    return Motor(gain, (lag, 1), delay)


def ringing(gain, frequency, damping, delay):
    return Motor(gain, (frequency**-2, 2 * damping / frequency, 1), delay)


def joystick(random, steps, hold, reverses=True):
    """Speeds and turn rates that are each kept for about `hold` steps."""
    kept = np.cumsum(random.random(steps) < 1 / hold)
    levels = random.uniform([-0.15 * reverses, -0.9], [0.2, 0.9], (kept[-1] + 1, 2))
    return levels[kept]


def drive(motors, twists, period, random, noise=0.001, slip=0.0, headings=False, start=(0, 0.3)):
    """Samples of a differential drive that starts at rest. `slip` is a slow error of its rates."""
    v, w = (motor.rates(twist, period) for motor, twist in zip(motors, twists.T, strict=True))
    for rate, size in ((v, slip), (w, slip / LOOKAHEAD)):
        rate += size * signal.lfilter([0.14], [1, -0.99], random.standard_normal(len(rate)))
    dt = period / _SLICES
    yaw = start[1] + np.append(0, np.cumsum(w * dt))
    axle = start[0] + np.append(0, np.cumsum(v * dt * np.exp(0.5j * (yaw[1:] + yaw[:-1]))))
    facing = np.exp(1j * yaw[::_SLICES])
    point = axle[::_SLICES] + LOOKAHEAD * facing
    u = (twists[:, 0] + 1j * LOOKAHEAD * twists[:, 1]) * facing[:-1]
    velocity = np.append(0, np.diff(point) / period)
    x = np.column_stack([point.real, point.imag, velocity.real, velocity.imag])
    x[:, :2] += noise * random.standard_normal((len(x), 2))
    heading = yaw[::_SLICES] if headings else None
    return Samples((Episode(x, np.column_stack([u.real, u.imag]), np.zeros((len(u), 0)), heading),))


def true_radius(design, fleet, motors):
    """The spectral radius of the loop with a base at rest that faces along x."""
    Ac, Bc, Cc, Dc = state_space(design, fleet.followers["f"], fleet.leader)
    A, B, C = (
        block_diag(*parts) for parts in zip(*(m.way(fleet.period) for m in motors), strict=True)
    )
    base = design.details["base"]
    B = B * [1, base["speed"]["gain"] / base["turn"]["gain"]]  # as the robot's steering does
    loop = np.block([[A + B @ Dc[:, :2] @ C, B @ Cc], [Bc[:, :2] @ C, Ac]])
    return np.abs(np.linalg.eigvals(loop)).max()


def unusual_base(seed):
    """Motors, twists and the options of `drive`, many of them far from a lag and a delay."""
    random = np.random.default_rng(seed)

    def motor():
        gain, delay = random.uniform(0.4, 1.5), random.choice([0, 1, 2, 5, 12, 30])
        if random.random() < 0.5:
            return lagging(gain, 10 ** random.uniform(-1.7, 0.2), delay)
        return ringing(gain, 10 ** random.uniform(0.2, 1.3), 10 ** random.uniform(-1.2, 0.1), delay)

    twists = joystick(random, random.choice([150, 400, 1000]), random.choice([5, 20, 100]))
    options = {
        "noise": random.choice([0.0, 0.001, 0.005]),
        "slip": random.choice([0.0, 0.003, 0.02]),
        "headings": random.random() < 0.5,
    }
    return (motor(), motor()), twists, options
