"""How often each method accepts a data set, and how often its gain then fails on the true plant.

Run `python benchmarks/campaign.py [COUNT]`. It exits with 1 if a target is missed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from campaign_data import Case, make_case
from datasync_core.arrays import Array
from datasync_core.design import design_follower
from datasync_core.gains import Controller
from textbook import data_matrices, inequality_gain, least_squares_gain

COUNT = 2000
UNTESTED = "`exact`, noisy data without spare samples (assumption stated, and false)"
BASELINES = {
    "The paper's inequality, literally": inequality_gain,
    "Least squares with LQR": least_squares_gain,
}


@dataclass(frozen=True)
class Outcome:
    method: str
    accepted: bool
    unstable: bool
    easy: bool  # well excited, with noise up to 1e-3


def true_radius(case: Case, controller: Controller) -> float:
    """The spectral radius of the true plant under the whole law, written out anew."""
    A, B, K, memory = case.A, case.B, controller.K, controller.memory
    if memory is None:
        return _radius(A + B @ K)
    below = [memory.Be @ case.follower.C + memory.Bu @ K, memory.A + memory.Bu @ memory.K]
    return _radius(np.block([[A + B @ K, B @ memory.K], below]))


def judge(case: Case) -> Outcome:
    design = design_follower(case.samples, case.follower, case.leader, 1.0)
    method = f"`{design.verdict}`"
    if design.verdict == "exact" and case.noise != "none" and "no spare samples" in design.reason:
        method = UNTESTED
    if design.controller is None:
        return Outcome(method, False, False, _easy(case))
    return Outcome(method, True, true_radius(case, design.controller) >= 1, _easy(case))


def judge_baseline(case: Case, method: str, solve: Callable[..., Array | None]) -> Outcome:
    K = solve(*data_matrices(case.samples))
    unstable = K is not None and _radius(case.A + case.B @ K) >= 1
    return Outcome(method, K is not None, unstable, _easy(case))


def missed_targets(outcomes: Sequence[Outcome]) -> list[str]:
    missed = []
    if any(o.unstable for o in outcomes if o.method in ("`exact`", "`certified`")):
        missed.append("an exact or certified gain is unstable")
    estimated = [o.unstable for o in outcomes if o.method == "`estimated`"]
    if sum(estimated) > 0.005 * len(estimated):
        missed.append("more than 0.5 % of estimated gains are unstable")
    easy = [o.accepted for o in outcomes if o.easy]
    if sum(easy) < 0.95 * len(easy):
        missed.append("fewer than 95 % of the well-excited sets with little noise are accepted")
    return missed


def table(ours: Sequence[Outcome], baselines: Sequence[Outcome]) -> str:
    easy = sum(o.easy for o in ours)
    groups = {"datasync, all verdicts": list(ours)}
    for method in ("`exact`", "`certified`", "`estimated`", UNTESTED, *BASELINES):
        groups[method] = [o for o in (*ours, *baselines) if o.method == method]
    lines = [
        f"| Method | Accepted, of {len(ours)} | Of those, unstable "
        f"| Accepted, of {easy} well excited with noise up to 1e-3 |",
        "| --- | ---: | ---: | ---: |",
    ]
    for method, group in groups.items():
        accepted = [o for o in group if o.accepted]
        unstable = _share(sum(o.unstable for o in accepted), len(accepted))
        welcome = _share(sum(o.easy for o in accepted), easy)
        lines.append(f"| {method} | {len(accepted)} | {unstable} | {welcome} |")
    return "\n".join(lines)


def main(count: int) -> int:
    ours, baselines = [], []
    for seed in range(count):
        case = make_case(seed)
        ours.append(judge(case))
        baselines += [judge_baseline(case, *item) for item in BASELINES.items()]
        print(f"\r{seed + 1} of {count}", end="", file=sys.stderr)
    missed = missed_targets(ours)
    print(file=sys.stderr)
    print(table(ours, baselines), *(f"Missed: {target}." for target in missed), sep="\n")
    return int(bool(missed))


def _easy(case: Case) -> bool:
    return case.excitation == "good" and case.level <= 1e-3


def _radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _share(part: int, whole: int) -> str:
    return f"{part} ({100 * part / max(whole, 1):.1f} %)"


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else COUNT))
