"""How often a log gives a controller, and how often that controller then fails on the true plant.

`python benchmarks/campaign.py` runs it all and prints a table by family. With `--log FILE`, each
outcome is appended to that file and none is computed twice, so a run can be resumed, or shared
between processes with `--part`. It exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from scipy.stats import binom

from campaign_data import Case, make_case
from campaign_machines import OUTSIDE, WITHIN, make_log
from datasync_core import design_follower, state_space
from datasync_core.arrays import Array
from datasync_core.model.gains import Design
from textbook import data_matrices, inequality_gain, least_squares_gain

RANDOM = "random matrices"
UNTESTED = "noisy, without spare samples"  # `exact` states an assumption there, which is false
BASELINES = {
    "the paper's inequality, literally": inequality_gain,
    "least squares with LQR": least_squares_gain,
}
# Sets in each round. A run that stops early has covered every family alike.
SHARES = {RANDOM: 8} | dict.fromkeys(WITHIN, 4) | dict.fromkeys(OUTSIDE, 1)
ROUNDS = 300
FIRST_ROUND = 1000  # earlier ones serve for development and the tests
RISK = 0.001


@dataclass(frozen=True)
class Outcome:
    family: str
    seed: int
    verdict: str
    unstable: bool = False
    seconds: float = 0.0  # of processor time
    untested: bool = False


def case_of(family: str, seed: int) -> Case:
    if family == RANDOM:
        return make_case(seed)
    rng = np.random.default_rng([zlib.crc32(family.encode()), seed])
    return make_log(rng, (WITHIN[family][0] if family in WITHIN else OUTSIDE[family])(rng))


def true_radius(case: Case, design: Design) -> float:
    """The spectral radius of the true plant, with its delay, under the whole controller."""
    n, m = case.B.shape
    queue = m * case.delay
    A, B = np.pad(case.A, (0, queue)), np.pad(case.B, ((0, queue), (0, 0)))
    if queue:
        A[:n, -m:], A[n:, n:], B = case.B, np.eye(queue, k=-m), np.eye(n + queue, m, k=-n)
    H = np.pad(case.H, ((0, 0), (0, queue)))
    Ac, Bc, Cc, Dc = state_space(design, case.follower, case.leader)
    Bc, Dc = Bc[:, : len(H)], Dc[:, : len(H)]
    return _radius(np.block([[A + B @ Dc @ H, B @ Cc], [Bc @ H, Ac]]))


def judge(family: str, seed: int) -> Outcome:
    case, start = case_of(family, seed), time.process_time()
    design = design_follower(case.samples, case.follower, case.leader, case.period)
    seconds = round(time.process_time() - start, 3)
    unstable = design.controller is not None and true_radius(case, design) >= 1
    untested = case.noise > 0 and design.details.get("noise_tested") is False
    return Outcome(family, seed, design.verdict, unstable, seconds, untested)


def judge_baseline(method: str, seed: int) -> Outcome:
    case = make_case(seed)
    K = BASELINES[method](*data_matrices(case.samples))
    if K is None:
        return Outcome(method, seed, "refused")
    return Outcome(method, seed, "accepted", _radius(case.A + case.B @ K) >= 1)


def groups(outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    found: dict[str, list[Outcome]] = {
        name: [] for name in (RANDOM, *WITHIN, *OUTSIDE, UNTESTED, *BASELINES)
    }
    for outcome in outcomes:
        found[UNTESTED if outcome.untested else outcome.family].append(outcome)
    return {name: group for name, group in found.items() if group}


def missed_targets(outcomes: Sequence[Outcome]) -> list[str]:
    missed = []
    for name, group in groups(outcomes).items():
        if name != RANDOM and name not in WITHIN:
            continue
        accepted, unstable = _counts(group)
        if any(o.unstable and o.verdict != "estimated" for o in group):
            missed.append(f"{name}: an exact or certified gain is unstable")
        if binom.sf(unstable - 1, accepted, RISK) < 0.01:
            missed.append(f"{name}: over 0.1 % of accepted gains are unstable, beyond chance")
        wanted = WITHIN[name][1] if name in WITHIN else None
        if wanted is not None and accepted - unstable < wanted * len(group):
            missed.append(f"{name}: fewer than {100 * wanted:.0f} % give a stable controller")
    return missed


def table(outcomes: Sequence[Outcome]) -> str:
    lines = ["| Family | Sets | Accepted | Of those, unstable |", "| --- | ---: | ---: | ---: |"]
    for name, group in groups(outcomes).items():
        accepted, unstable = _counts(group)
        label = "Outside: " if name in (*OUTSIDE, UNTESTED) else "Baseline: " * (name in BASELINES)
        share = f"{100 * accepted / len(group):.1f} %"
        lines.append(f"| {label}{name} | {len(group):,} | {accepted:,} ({share}) | {unstable} |")
    return "\n".join(lines)


def plan(rounds: range, baselines: bool) -> Iterator[tuple[str, int]]:
    shares = dict.fromkeys(BASELINES, SHARES[RANDOM]) if baselines else SHARES
    for number in rounds:
        for family, share in shares.items():
            yield from ((family, share * number + place) for place in range(share))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="of 68 sets each")
    parser.add_argument("--first", type=int, default=FIRST_ROUND, help="the first round")
    parser.add_argument("--part", type=int, nargs=2, default=(1, 1), metavar=("I", "OF"))
    parser.add_argument("--log", type=Path, help="a file of outcomes, one a line")
    parser.add_argument("--baselines", action="store_true", help="run these, on random matrices")
    options = parser.parse_args()
    part, parts = options.part
    rounds = range(options.first, options.first + options.rounds)[part - 1 :: parts]
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    outcomes = [Outcome(**json.loads(line)) for line in lines]
    done = {(outcome.family, outcome.seed) for outcome in outcomes}
    for family, seed in plan(rounds, options.baselines):
        if (family, seed) in done:
            continue
        outcomes.append((judge_baseline if options.baselines else judge)(family, seed))
        if options.log:
            with options.log.open("a") as file:
                file.write(json.dumps(asdict(outcomes[-1])) + "\n")
        print(f"\r{len(outcomes)} sets", end="", file=sys.stderr)
    missed = missed_targets(outcomes)
    print(file=sys.stderr)
    print(table(outcomes), *(f"Missed: {target}." for target in missed), sep="\n")
    return int(bool(missed))


def _counts(group: Sequence[Outcome]) -> tuple[int, int]:
    return sum(o.verdict != "refused" for o in group), sum(o.unstable for o in group)


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


if __name__ == "__main__":
    sys.exit(main())
