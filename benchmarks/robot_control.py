"""Learned controllers beside P and PI with feedforward, on four simulated bases, by true pose."""

from __future__ import annotations

import numpy as np

from support.contest import BASES, GAINS, Contest
from table import Row

LATER = 6  # steps: 0.3 s
STARTS = 8


def starts() -> list[tuple[float, float, float]]:
    """Poses up to 0.6 m from the place, facing any way."""
    random = np.random.default_rng(0)
    places = 1 + random.uniform(0.1, 0.6, STARTS) * np.exp(2j * np.pi * random.random(STARTS))
    headings = random.uniform(-np.pi, np.pi, STARTS)
    axles = places - 0.15 * np.exp(1j * headings)
    return list(zip(axles.real, axles.imag, headings, strict=True))


def figures(contest: Contest, who: str) -> list[float]:
    base = contest.fleet.plants["f"]
    steady = contest.drive(who, 45)
    return [
        1e3 * steady.rms(),
        float(np.mean([contest.drive(who, 15, start).settling_time() for start in starts()])),
        1e3 * steady.roughness(),
        1e3 * contest.drive(who, 45, delay=base.delay + LATER).rms(),
        1e3 * contest.drive(who, 45, gain=base.gain / 2).rms(),
    ]


def measure() -> list[Row]:
    contests = [Contest(robot) for robot in BASES.values()]
    table = {who: np.array([figures(c, who) for c in contests]).T for who in ("learned", *GAINS)}
    ours, best = table["learned"], np.minimum(table["P"], table["PI"])
    matches = ours <= 1.1 * best
    noise = np.array([1e3 * contest.fleet.plants["f"].noise for contest in contests])
    lines = [
        (
            "RMS error on a circle, mm",
            "under 2; within 10 % of the better, or under the sensor's noise",
            (matches[0] | (ours[0] < noise)) & (ours[0] < 2),
        ),
        (f"Settling to 1 cm, s, mean of {STARTS} starts", "within 10 % of the better", matches[1]),
        ("Roughness of commands, mm/s a step", "within 10 % of the better", matches[2]),
        ("RMS error with 0.3 s more latency, mm", "under 10", ours[3] < 10),
        ("RMS error with half the gain, mm", "under 10", ours[4] < 10),
    ]

    def listed(who: str, line: int) -> str:
        return ", ".join(f"{value:.{0 if value >= 10 else 2}f}" for value in table[who][line])

    rows = [
        Row(
            f"Robots ({', '.join(BASES)}): {work}",
            "; ".join(f"{who} {listed(who, line)}" for who in GAINS),
            listed("learned", line),
            target,
            bool(holds.all()),
        )
        for line, (work, target, holds) in enumerate(lines)
    ]
    seconds = [contest.design.details["samples"] * contest.fleet.period for contest in contests]
    measured = ", ".join(f"{each:.1f}" for each in seconds)
    return [*rows, Row("Their experiments, s", "", measured, "under 20", max(seconds) < 20)]
