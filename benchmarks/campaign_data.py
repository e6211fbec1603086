"""Seeded random plants and recordings for the campaign, good and bad."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from datasync_core.arrays import Array
from datasync_core.model.fleet import DesignOptions, Follower, Leader
from datasync_core.model.samples import Episode, Samples

NOISES = ("none", "process", "sensor", "both", "rounded")
POOR = ("few samples", "weak input", "one sinusoid", "constant input", "feedback", "one long run")


@dataclass(frozen=True, eq=False)
class Case:
    A: Array
    B: Array
    follower: Follower
    leader: Leader
    samples: Samples
    noise: float  # its size: 0 for none
    H: Array  # the plant's sensors
    delay: int = 0
    period: float = 1.0
    kind: str = ""


def make_case(seed: int) -> Case:
    rng = np.random.default_rng([2021, seed])
    n = int(rng.integers(1, 13))
    m = int(rng.integers(1, min(n, 4) + 1))
    p, q = int(rng.integers(1, m + 1)), int(rng.random() < 0.2)
    radius = rng.uniform(0.3, 0.99) if rng.random() < 0.5 else rng.uniform(1.01, 1.5)
    A = rng.normal(size=(n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B, E = rng.normal(size=(n, m)), rng.normal(size=(n, q))
    noise = str(rng.choice(NOISES, p=[0.12, 0.22, 0.22, 0.22, 0.22]))
    level = 0.0 if noise == "none" else float(np.exp(rng.uniform(np.log(1e-9), np.log(0.3))))
    excitation = "good" if rng.random() < 0.6 else str(rng.choice(POOR))

    episodes = _record(rng, A, B, E, noise, level, excitation)
    bound = None
    if noise != "none" and rng.random() < 0.3:  # a bound that holds, as a careful user would give
        misses = np.vstack([e.x[1:] - e.x[:-1] @ A.T - e.u @ B.T - e.w @ E.T for e in episodes])
        bound = float(np.linalg.norm(misses, axis=1).max() * rng.uniform(1.0, 1.5))
    options = DesignOptions(noise_bound=bound)
    follower = Follower("f", rng.normal(size=(p, n)), np.zeros(p), design=options)
    angle = rng.uniform(0.02, 0.5)
    S = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    leader = Leader(S, rng.normal(size=(p, 2)), np.array([1.0, 0.0]))
    kind = f"{excitation}, {noise}"
    return Case(A, B, follower, leader, Samples(episodes), level, np.eye(n), kind=kind)


def _record(
    rng: np.random.Generator,
    A: Array,
    B: Array,
    E: Array,
    noise: str,
    level: float,
    excitation: str,
) -> tuple[Episode, ...]:
    (n, m), q = B.shape, E.shape[1]
    total = int(rng.integers(10, 41)) * (n + m + q)
    if excitation == "few samples":
        total = n + m + q + int(rng.integers(-1, 5))
    radius = np.abs(np.linalg.eigvals(A)).max()
    length = total
    if radius > 1 and excitation not in ("feedback", "one long run"):
        length = min(total, int(np.log(30) / np.log(radius)))  # short episodes, as a lab would run
    if excitation == "one long run":
        total = length = min(total, 200)
    K = np.zeros((m, n))
    if excitation == "feedback":
        P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
        K = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    weak = 10 ** rng.uniform(-5, -1)
    frequency, phases = rng.uniform(0.05, 1), rng.uniform(0, 6, m)

    def excite(k: int) -> Array:
        if excitation == "one sinusoid":
            return np.sin(frequency * k + phases)
        if excitation == "constant input":
            return np.ones(m)
        return rng.normal(size=m) * (weak if excitation in ("weak input", "feedback") else 1.0)

    def measure(x: Array) -> Array:
        if noise == "rounded":
            return np.round(x, int(np.round(-np.log10(level * np.sqrt(12)))))
        return x + rng.normal(size=n) * level * (noise in ("sensor", "both"))

    episodes = []
    for start in range(0, total, length):
        steps = min(length, total - start)
        x = rng.normal(size=n) * (rng.random() < 0.7)
        seen, inputs, w = [measure(x)], [], rng.normal(size=(steps, q))
        for k in range(steps):
            inputs.append(K @ seen[-1] + excite(k))
            x = A @ x + B @ inputs[-1] + E @ w[k]
            x += rng.normal(size=n) * level * (noise in ("process", "both"))
            seen.append(measure(x))
        episodes.append(Episode(np.array(seen), np.array(inputs), w))
    return tuple(episodes)
