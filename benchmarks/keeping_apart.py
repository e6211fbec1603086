"""Seeded fleets of unlike robots that are in each other's way, judged by their true poses.

On its own it takes a range of seeds, and prints a line for each fleet as it ends:
./dev python benchmarks/keeping_apart.py FIRST LAST
"""

from __future__ import annotations

import math
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core.model.fleet import Safety
from datasync_core.simulation.fleet_loop import FleetLoop
from table import Row, markdown

SEEDS = range(30_000, 31_000)
_PERIOD = 0.1
_POOL = 24  # bases, each of which learns once from its own experiment
_LONGEST = 180.0  # seconds that a fleet has to form up
_COMPARE_EVERY = 4  # fleets; the run without the filter would otherwise cost a third more
_SIZES = np.arange(2, 21)  # all equally likely


@dataclass(frozen=True)
class Result:
    seed: int
    robots: int
    formed_after: float  # seconds; infinite if it never did
    without_filter: float  # likewise; NaN where that was not run
    least_gap: float
    least_shape_gap: float


def results(seeds: range) -> Iterator[Result]:
    from support import crowds

    random = np.random.default_rng(2)
    bases = [crowds.random_base(random, _PERIOD) for _ in range(_POOL)]
    pool = [(base, crowds.learn_alone(base, _PERIOD, i)) for i, base in enumerate(bases)]
    for seed in seeds:
        count = int(np.random.default_rng([seed, 1]).choice(_SIZES))
        fleet, bare, gains = crowds.random_crowd(seed, count, pool, _PERIOD)
        outcome, free = crowds.drive(fleet, gains, _LONGEST), math.nan
        if seed % _COMPARE_EVERY == 0:
            free = _time(crowds.drive(bare, gains, _LONGEST, radii=[0.0] * count))
        yield Result(seed, count, _time(outcome), free, outcome.least_gap, outcome.least_shape_gap)


def _time(outcome: Any) -> float:
    return math.inf if outcome.formed_after is None else float(outcome.formed_after)


def fleet_rows(found: list[Result]) -> list[Row]:
    gaps = [min(each.least_gap, each.least_shape_gap) for each in found]
    too_near = sum(gap < Safety.clearance for gap in gaps)
    formed = sum(each.formed_after < math.inf for each in found)
    compared = [each for each in found if each.without_filter < math.inf]
    ratio = statistics.median(each.formed_after / each.without_filter for each in compared)
    work = f"{len(found):,} fleets of 2 to 20 robots, 20 % loss, up to 2 steps of delay"
    return [
        Row(
            f"Gaps below the clearance of {Safety.clearance:g} m in {work}",
            "",
            f"{too_near}; least gap {min(gaps):.3f} m",
            "0",
            not too_near,
        ),
        Row("Fleets that form up", "", f"{formed:,}", "99 %", formed >= 0.99 * len(found)),
        Row(
            f"Median time to form up, of {len(compared)} fleets",
            "without the filter",
            f"{ratio:.2f} times",
            "2 times",
            ratio <= 2,
        ),
    ]


def cost_row() -> Row:
    """Eleven robots swap places across a small ring, at the default period."""
    from support import crowds

    base = {"kind": "diff_drive", "radius": 0.11, "max_speed": 0.3, "sim": {"noise": 0.001}}
    places = crowds.ring(11, 0.5)
    starts = np.c_[-places, np.arctan2(places[:, 1], places[:, 0])]
    fleet = crowds.make_fleet([base] * 11, starts, places, network={"loss": 0.2, "delay": 2})
    gains = crowds.gains_from(fleet, [crowds.learn_alone(base, fleet.period)] * 11)
    loop, steps, spent = FleetLoop(fleet, gains), 300, [0.0]

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            began = time.process_time()
            result = call(*arguments)
            spent[0] += time.process_time() - began
            return result

        return wrapper

    pipeline = loop.robots["r1"].pipeline
    pipeline.collisions.hear = timed(pipeline.collisions.hear)
    for name in ("announce", "_safe_twist"):
        setattr(pipeline, name, timed(getattr(pipeline, name)))
    for _ in range(steps):
        loop.step()
    cost = 1e3 * spent[0] / steps
    return Row(
        "A step of avoidance and planner, 10 robots near",
        "",
        f"{cost:.2f} ms",
        "0.5 ms",
        cost < 0.5,
    )


def measure() -> list[Row]:
    return [*fleet_rows(list(results(SEEDS))), cost_row()]


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    done = []
    for result in results(range(int(sys.argv[1]), int(sys.argv[2]) + 1)):
        print(*vars(result).values(), flush=True)
        done.append(result)
    print(markdown(fleet_rows(done)))
