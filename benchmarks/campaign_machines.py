"""Seeded logs of physical plants for the campaign, in a family for each kind of log."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

from campaign_data import Case
from datasync_core.arrays import Array
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.samples import Episode, Samples
from physical_plants import MACHINES, machine

SAMPLES = 1000
UNSTABLE = ("quadrotor", "cart_pole")  # too much so for a long delay or a soft coupling
MODES = 3.0  # a flexible mode lies between a tenth of the sample rate and this many times less

Random = np.random.Generator


@dataclass(frozen=True)
class Log:
    """How a plant was recorded. Sizes are shares of the signal's own standard deviation."""

    whole_state: bool = False
    noise: float = 1e-3
    colour: float = 0.0  # of the sensor noise: the share of it that lasts from step to step
    push: float = 0.0  # an unmeasured, coloured disturbance beside the input
    samples: int = SAMPLES
    feedback: bool = False  # also for a plant that does not need it
    excitation: float = 1.0
    peeks: bool = False  # the feedback reads the true state, and not the log's own measurements
    episodes: bool = False  # short ones without feedback
    delay: int = 0
    flexible: bool = False
    offsets: bool = False
    outliers: float = 0.0
    joined: bool = False
    same_row: bool = False
    dead_band: float = 0.0
    later_gain: float = 1.0  # in the second half of the log, and from then on


def make_log(rng: Random, log: Log) -> Case:
    names = [name for name in MACHINES if name not in UNSTABLE or not (log.delay or log.flexible)]
    name = str(rng.choice(names))
    plant = machine(name, rng)
    n, m = plant.B.shape
    sensors = range(n) if log.whole_state else plant.sensors[rng.integers(len(plant.sensors))]
    if log.flexible:
        frequency = 0.2 * np.pi / plant.period / MODES ** rng.random()
        plant = plant.with_mode(frequency, rng.uniform(0.01, 0.1))
    A, B = plant.sampled()
    H = np.eye(len(A))[list(sensors)]
    runs = _Bench(rng, A, B, H, log).record()
    if log.offsets:
        level = rng.normal(size=len(H)) * 3 * np.vstack([run.x for run in runs]).std(axis=0)
        rest = rng.normal(size=m) * 2
        runs = [replace(run, x=run.x + level, u=run.u + rest) for run in runs]
    if log.same_row:
        runs = [Episode(run.x[1:], run.u[:-1], run.w[1:]) for run in runs]
    if log.joined:
        x = np.vstack([run.x[:-1] for run in runs])
        u = np.vstack([run.u for run in runs])[:-1]
        runs = [Episode(x, u, np.zeros((len(u), 0)))]
    follower = Follower("f", np.eye(m, len(H)), np.zeros(m))
    leader = Leader(np.eye(1), np.ones((m, 1)), np.ones(1))
    if rng.random() < 0.3:
        c, s = np.cos(0.01), np.sin(0.01)
        leader = Leader(np.array([[c, -s], [s, c]]), np.tile([1.0, 0.0], (m, 1)), np.eye(2)[0])
    samples, B = Samples(tuple(runs)), B * log.later_gain
    return Case(A, B, follower, leader, samples, log.noise, H, log.delay, plant.period, name)


class _Bench:
    """Records a plant: under an observer and a gentle gain if it would not stay put by itself."""

    def __init__(self, rng: Random, A: Array, B: Array, H: Array, log: Log) -> None:
        self._rng, self._log = rng, log
        self._A, self._B, self._H = A, B, H
        radius = np.abs(np.linalg.eigvals(A)).max()
        self._closed = (log.feedback or radius > 1 - 1e-6) and not log.episodes
        self._length = log.samples
        if log.episodes or log.joined:
            self._length = int(rng.integers(25, 60) if log.episodes else rng.integers(80, 300))
        self._hold = int(rng.choice([1, 1, 3, 8]))
        # Each state counts by how far the input moves it in 30 steps.
        reach = sum(np.abs(np.linalg.matrix_power(A / max(radius, 1), k) @ B) for k in range(30))
        self._size = np.linalg.norm(reach, axis=1)
        self._K = _gain(A, B, np.diag(self._size**-2.0), np.eye(B.shape[1]) * (1 + log.delay / 5))
        sensed = np.diag((0.03 * H @ self._size) ** 2)
        self._L = -_gain(A.T, H.T, B @ B.T + np.diag(1e-3 * self._size) ** 2, sensed).T

    def record(self) -> list[Episode]:
        rng, log = self._rng, self._log
        count = -(-log.samples // self._length)
        shape = (count, self._length + 1)
        m, p = self._B.shape[1], len(self._H)
        levels = (
            rng.normal(size=(*shape, m)) if rng.random() < 0.5 else rng.uniform(-2, 2, (*shape, m))
        )
        excitation = np.repeat(levels, self._hold, axis=1)[:, : shape[1]]
        starts = rng.normal(size=(count, len(self._A))) * self._size * (0.2 if count > 1 else 0.0)
        quiet, _ = self._run(starts, excitation, np.zeros((*shape, m)), np.zeros((*shape, p)))
        size = quiet.reshape(-1, p).std(axis=0)
        noise = log.noise * size * _coloured(rng, (*shape, p), log.colour)
        pushes = log.push * _coloured(rng, (*shape, m), float(rng.uniform(0.5, 0.98)))
        x, u = self._run(starts, log.excitation * excitation, pushes, noise)
        wrong = rng.random((*shape, 1)) < log.outliers
        wrong = wrong * np.eye(p)[rng.integers(p, size=shape)] * rng.choice([-1, 1], (*shape, 1))
        x += wrong * size * 10 ** rng.uniform(-0.5, 1.3, (*shape, 1))
        nothing = np.zeros((self._length, 0))
        return [Episode(each, inputs[:-1], nothing) for each, inputs in zip(x, u, strict=True)]

    def _run(self, x: Array, excitation: Array, pushes: Array, noise: Array) -> tuple[Array, Array]:
        """The measurements and the inputs, of all episodes at once."""
        log, (count, steps, m) = self._log, excitation.shape
        step, driven, acting, logged = self._loop
        outside = np.concatenate([excitation, pushes, noise], axis=2).transpose(1, 0, 2)
        size = len(step)
        states = np.zeros((steps + 1, count, size))
        states[0, :, : 2 * x.shape[1]] = np.hstack([x, x])
        states[1:], linear = outside @ step[:, size:].T, step[:, :size].T.copy()
        for k in range(steps):
            states[k + 1] += states[k] @ linear
            if log.dead_band or (log.later_gain != 1 and 2 * k >= steps):
                u = np.hstack([states[k], outside[k]]) @ acting.T
                lost = (1 - log.later_gain) * u + u.clip(-log.dead_band, log.dead_band)
                states[k + 1] -= lost @ driven.T
        signals = (np.concatenate([states[:-1], outside], axis=2) @ logged.T).transpose(1, 0, 2)
        return signals[:, :, :-m], signals[:, :, -m:]

    @cached_property
    def _loop(self) -> tuple[Array, Array, Array, Array]:
        """The next state, where the input enters it, the input that acts, and the logged signals.

        The state is the plant's, its estimate, and the inputs under way from the oldest on.
        """
        A, B, H, log = self._A, self._B, self._H, self._log
        (n, m), delay = B.shape, log.delay
        sizes = np.cumsum([n, n, m * delay, m, m, len(H)])
        x, estimate, queue, u, push, noise = np.vsplit(np.eye(sizes[-1]), sizes[:-1])
        seen = H @ x + noise
        if self._closed:
            known = x if log.peeks else seen if len(H) == n else estimate
            for waiting in queue.reshape(delay, m, sizes[-1]):  # the feedback predicts
                known = A @ known + B @ waiting
            u = u + self._K @ known
        acting, queue = np.vsplit(np.vstack([queue, u]), [m])
        observed = A @ estimate + B @ acting + self._L @ (seen - H @ estimate)
        step = np.vstack([A @ x + B @ (acting + push), observed, queue])
        return step, np.eye(len(step), n) @ B, acting, np.vstack([seen, u])


def _gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    P = solve_discrete_are(A, B, Q, R)
    return np.asarray(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))


def _coloured(rng: Random, shape: tuple[int, ...], lasting: float) -> Array:
    return np.asarray(lfilter([np.sqrt(1 - lasting**2)], [1, -lasting], rng.normal(size=shape), 1))


def _between(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _usual(rng: Random, **settings: float) -> Log:
    """Whole state or outputs, with 0.1 to 1 % of noise."""
    usual = Log(whole_state=bool(rng.random() < 0.5), noise=_between(rng, 1e-3, 1e-2))
    return replace(usual, **settings)  # type: ignore[arg-type]


Family = Callable[[Random], Log]

# With the share of logs that must give a stable controller, where there is a target.
WITHIN: dict[str, tuple[Family, float | None]] = {
    "outputs, no noise": (lambda _: Log(noise=0.0), 1.0),
    "outputs, 0.1 % noise": (lambda _: Log(noise=1e-3), 0.9),
    "outputs, 1 % noise": (lambda _: Log(noise=1e-2), 0.75),
    "whole state": (lambda r: Log(whole_state=True, noise=_between(r, 1e-6, 3e-2)), None),
    "offsets": (lambda r: _usual(r, offsets=True), 0.8),
    "0.5 % outliers": (lambda r: _usual(r, outliers=0.005), 0.8),
    "9 to 25 steps of delay": (lambda r: _usual(r, delay=int(r.integers(9, 26))), 0.8),
    "hidden flexible mode": (lambda r: _usual(r, flexible=True), 0.8),
    "joined runs": (lambda r: _usual(r, joined=True), None),
    "input acts in its row": (lambda r: _usual(r, same_row=True), None),
    "short episodes": (lambda r: _usual(r, episodes=True), None),
    "coloured noise": (
        lambda r: _usual(r, colour=r.uniform(0.5, 0.98), push=_between(r, 0.02, 0.5)),
        None,
    ),
    "feedback, weak excitation": (
        lambda r: _usual(
            r,
            feedback=True,
            excitation=_between(r, 0.003, 0.5),
            noise=_between(r, 3e-3, 0.1),
            push=_between(r, 0.01, 0.5) * (r.random() < 0.5),
        ),
        None,
    ),
    "few samples, much noise": (
        lambda r: _usual(r, samples=int(_between(r, 30, 400)), noise=_between(r, 3e-3, 0.3)),
        None,
    ),
}
OUTSIDE: dict[str, Family] = {
    "dead band": lambda r: _usual(r, dead_band=r.uniform(0.1, 0.8)),
    "gain changes half way": lambda r: _usual(r, later_gain=_between(r, 0.6, 2.5)),
    "feedback on unlogged signals": lambda r: _usual(
        r, feedback=True, peeks=True, excitation=_between(r, 0.03, 1), push=_between(r, 0.05, 1)
    ),
    "51 to 90 steps of delay": lambda r: _usual(r, delay=int(r.integers(51, 91))),
}
