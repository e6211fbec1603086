"""Step responses and margins of learned controllers, judged on the true physical plants.

Each controller is learned from a log of 1,000 samples and run as a follower runs it.
"""

from __future__ import annotations

import argparse
import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

from datasync_core import design_follower, state_space
from datasync_core.arrays import Array
from datasync_core.model.fleet import DesignOptions, Follower, Leader
from datasync_core.model.gains import Design
from datasync_core.model.samples import Episode, Samples
from datasync_core.protocol.control_law import ControlLaw
from physical_plants import MACHINES, Machine, machine
from table import Row, markdown

SAMPLES, NOISE, FASTER = 1000, 1e-3, 25


@dataclass(frozen=True, eq=False)
class Case:
    """A plant, what is measured of it, and a task: each output goes from 0 to 1."""

    machine: Machine
    period: float
    noise: float = NOISE  # of each sensor, as a share of its signal
    sensors: tuple[int, ...] | None = None  # None: the whole state
    limit: float | None = None
    seed: int = 0

    @property
    def H(self) -> Array:
        identity = np.eye(len(self.machine.A))
        return identity if self.sensors is None else identity[list(self.sensors)]

    @property
    def leader(self) -> Leader:
        return Leader(np.eye(1), np.ones((self.machine.B.shape[1], 1)), np.ones(1))

    def follower(self, **options: Any) -> Follower:
        m = self.machine.B.shape[1]
        limits = None if self.limit is None else (np.full(m, -self.limit), np.full(m, self.limit))
        design = DesignOptions(**options)
        return Follower(
            "f", np.eye(m, len(self.H)), np.zeros(m), input_limits=limits, design=design
        )

    def record(self) -> Samples:
        """Random inputs within 1, around a rough gain if the plant would fall or fly away."""
        random = np.random.default_rng(self.seed)
        A, B = self.machine.sampled(self.period)
        n, m = B.shape
        gain = np.zeros((m, n))
        poles = np.linalg.eigvals(self.machine.A).real
        if poles.max() > 0.1 or np.count_nonzero(poles > -1e-3) > 2:
            P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
            gain = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        hold = max(3, round(self.machine.period / self.period))
        u = np.repeat(random.uniform(-1, 1, (SAMPLES // hold + 1, m)), hold, axis=0)[:SAMPLES]
        x = np.zeros((SAMPLES + 1, n))
        for k in range(SAMPLES):
            u[k] += gain @ x[k]
            x[k + 1] = A @ x[k] + B @ u[k]
        measured = x @ self.H.T
        measured += self.noise * measured.std(axis=0) * random.normal(size=measured.shape)
        return Samples((Episode(measured, u, np.zeros((SAMPLES, 0))),))

    def learn(self, **options: float) -> Design:
        return design_follower(self.record(), self.follower(**options), self.leader, self.period)

    def step(self, design: Design) -> tuple[float, float]:
        """The true overshoot, and the seconds to within 2 %. Infinite for a refusal."""
        if design.controller is None or not self.stable(design):
            return math.inf, math.inf
        A, B = self.machine.sampled(self.period)
        m, H = B.shape[1], self.H
        loop = ControlLaw(self.follower(), design.controller, self.leader)
        x, u, none, v = np.zeros(len(A)), array("d"), array("d"), array("d", [1.0])
        peak, outside, k = 0.0, 0, 0
        while k < min(3 * outside + 50, 200_000):
            error = (x[:m] - 1).tolist()
            if max(map(abs, error)) > 100:
                return math.inf, math.inf  # the limits have lost it
            peak = max(peak, *error)
            outside = k + 1 if max(map(abs, error)) > 0.02 else outside
            u = array("d", loop.command(array("d", H.dot(x)), none, v, u, min(k, 1)))
            x, k = A.dot(x) + B.dot(u), k + 1
        return peak, outside * self.period if outside < k else math.inf

    def stable(self, design: Design, gain: float = 1.0, delay: int = 0) -> bool:
        """With that factor on the true plant's gain, and so many steps of added delay."""
        A, B = self.machine.sampled(self.period)
        (n, m), measured = B.shape, len(self.H)
        Ac, Bc, Cc, Dc = state_space(design, self.follower(), self.leader)
        x, c, queue = np.vsplit(np.eye(n + len(Ac) + m * delay), [n, n + len(Ac)])
        inputs = np.vstack([Cc @ c + Dc[:, :measured] @ self.H @ x, queue])
        plant = A @ x + gain * B @ inputs[-m:]
        loop = np.vstack([plant, Ac @ c + Bc[:, :measured] @ self.H @ x, inputs[:-m]])
        return bool(np.abs(np.linalg.eigvals(loop)).max() < 1)


def cases(seeds: range) -> Iterator[tuple[str, Case]]:
    for name in MACHINES:
        for seed in seeds:
            plant = machine(name, np.random.default_rng(seed))
            for noise in (0.0, NOISE):
                case, label = Case(plant, plant.period, noise, seed=seed), f"{name} {seed} {noise}"
                yield label, case
                yield f"{label} limits", replace(case, limit=_enough_input(plant))
                yield f"{label} outputs", replace(case, sensors=plant.sensors[0])


def _enough_input(plant: Machine) -> float:
    """2, or half as much again as it takes to hold the outputs at 1."""
    n, m = plant.B.shape
    balance = np.block([[plant.A, plant.B], [np.eye(m, n + m)]])
    held = np.linalg.solve(balance, np.arange(n + m) >= n)[n:]
    return max(2.0, 1.5 * float(np.abs(held).max()))


def figures(case: Case) -> dict[str, float] | None:
    """None if the default design is refused. A figure is left out where its design is."""
    design = case.learn()
    if design.controller is None:
        return None
    overshoot, settling = case.step(design)
    found = {"overshoot": overshoot, "settling": settling}
    found["healthy"] = all(case.stable(design, *each) for each in ((0.6, 0), (1.8, 0), (1, 1)))
    fast = replace(case, period=case.period / FASTER)
    if (design := fast.learn()).controller is not None:
        found["noisy rate" if case.noise else "rate"] = fast.step(design)[1] / settling
    for label, seconds in (("quicker", 0.7 * settling), ("slower", 3 * settling)):
        if math.isfinite(seconds) and (design := case.learn(settling_time=seconds)).controller:
            found[f"{label} overshoot"], reached = case.step(design)
            found[label] = reached / seconds
    steps = math.ceil(min(0.2 * settling / case.period, 60))
    if (design := case.learn(delay_margin=steps * case.period)).controller is not None:
        found["delayed"] = case.stable(design, delay=steps)
    return found


def measure(seeds: range = range(100, 103), *, verbose: bool = False) -> list[Row]:
    results = []
    for label, case in cases(seeds):
        results.append(figures(case))
        if verbose:
            print(f"{label:30}", *(f"{k} {v:.3g} |" for k, v in (results[-1] or {}).items()))
    learned = [each for each in results if each is not None]

    def row(what: str, keys: tuple[str, ...], low: float, high: float, of: int) -> Row:
        values = [each[key] for each in learned for key in keys if key in each]
        met = sum(low <= value <= high for value in values)
        spread = f"; {min(values):.2f} to {max(values):.2f}" if low < high else ""
        result = f"{met} of {len(values)}{spread}; {of - len(values)} refused"
        target = f"{low:.2g} to {high:.2g}" if low < high else "All"
        return Row(what, "", result, target, met == len(values))

    count, half, both = len(learned), len(results) // 2, ("quicker", "slower")
    return [
        row("Default overshoot, as a share of the step", ("overshoot",), 0, 0.1, len(results)),
        row(f"Settling time at {FASTER} times the rate, as a factor", ("rate",), 0.5, 1.5, half),
        row(
            "The same with noise, though that log is as much shorter",
            ("noisy rate",),
            0.5,
            1.5,
            half,
        ),
        row("Settling time over the one asked for", both, 0.6, 1.2, 2 * count),
        row("Its overshoot", tuple(f"{key} overshoot" for key in both), 0, 0.1, 2 * count),
        row("Stable at 0.6 and 1.8 times the gain, and a step late", ("healthy",), 1, 1, count),
        row("Stable under the delay margin asked for", ("delayed",), 1, 1, count),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 103), metavar=("FIRST", "END"))
    parser.add_argument("--verbose", action="store_true", help="a line for each case")
    arguments = parser.parse_args()
    print(markdown(measure(range(*arguments.seeds), verbose=arguments.verbose)))
