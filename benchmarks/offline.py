"""The commands that need no ROS: large fleets, growth with size, and start-up."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from datasync_core.fleet import load_fleet
from datasync_core.gains_file import gains_for
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.gains import Gains
from datasync_core.simulation.batch_loop import BatchLoop
from table import Row, markdown

PAPER = Path(__file__).parents[1] / "config" / "paper.yaml"
FOLLOWERS, STEPS = 10_000, 1000
BASELINE_STEPS = 10  # the loop over followers takes the same time for every step

# A child's peak memory starts from its parent's, so a small process does the starting.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
sys.exit(done.returncode)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return [*_large_fleet(Path(scratch)), *_growth(Path(scratch)), *_start_up()]


def _datasync(*arguments: object, cwd: Path | None = None) -> Cost:
    """The whole process, which must succeed: a simulated fleet must synchronise."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "datasync_core"]
    done = subprocess.run(
        [*command, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"datasync {arguments} exited with {done.returncode}: {done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def _write_fleet(folder: Path, followers: int, samples: int = 20) -> Path:
    """A tree of random plants with 2 to 4 states and 1 or 2 inputs, each with its own log."""
    folder.mkdir()
    random = np.random.default_rng(0)
    cos, sin = np.cos(0.1), np.sin(0.1)
    lines = [
        "version: 1",
        "name: benchmark",
        "period: 0.05",
        f"leader: {{S: [[{cos}, {-sin}], [{sin}, {cos}]], R: [[1, 0]], x0: [1, 0]}}",
        "followers:",
    ]
    for i in range(followers):
        n, m = 2 + i % 3, 1 + i % 2
        A, B = random.standard_normal((n, n)), random.standard_normal((n, m)).round(3)
        A = (0.9 * A / np.abs(np.linalg.eigvals(A)).max()).round(3)
        x, u = np.zeros((samples + 1, n)), random.standard_normal((samples + 1, m))
        for k in range(samples):
            x[k + 1] = A @ x[k] + B @ u[k]
        header = ",".join([*(f"x{j + 1}" for j in range(n)), *(f"u{j + 1}" for j in range(m))])
        np.savetxt(
            folder / f"f{i}.csv", np.hstack([x, u]), "%.17g", ",", header=header, comments=""
        )
        plant = {"A": A.tolist(), "B": B.tolist()}
        keys = {"C": np.eye(1, n).tolist(), "data": f"f{i}.csv", "plant": plant}
        lines.append(f"  f{i}: {json.dumps(keys)}")
    lines.append("graph:")
    lines += [f"  - {f'f{(i - 1) // 4}' if i else LEADER} -> f{i}" for i in range(followers)]
    (folder / "fleet.yaml").write_text("\n".join(lines) + "\n")
    return folder


def _large_fleet(scratch: Path) -> list[Row]:
    folder = _write_fleet(scratch / "large", FOLLOWERS)
    whole = _datasync("simulate", "--steps", STEPS, "--out", "run", cwd=folder)
    fleet = load_fleet(folder / "fleet.yaml")
    gains = gains_for(fleet, folder / "run" / "gains.json")

    loop = BatchLoop(fleet, gains)
    batched, outputs = _time_steps(lambda: loop.step()[1], STEPS)
    plain, expected = _time_steps(_loop_over_followers(fleet, gains), BASELINE_STEPS)
    np.testing.assert_allclose(outputs[:BASELINE_STEPS], expected, rtol=1e-9, atol=1e-9)
    work = f"`simulate`, {FOLLOWERS:,} unlike followers, {STEPS:,} steps"
    return [
        Row(
            f"{work}: one step",
            f"A numpy loop over followers: {1e3 * plain:.0f} ms",
            f"{1e3 * batched:.2f} ms, {plain / batched:.0f} times faster",
            "At least 30 times faster",
            plain >= 30 * batched,
        ),
        Row(
            f"{work}: the whole process, from data to report",
            "",
            str(whole),
            "Under 1 GB",
            whole.megabytes < 1000,
        ),
    ]


def _time_steps(step: Callable[[], np.ndarray], steps: int) -> tuple[float, np.ndarray]:
    outputs = np.empty((steps, FOLLOWERS))
    start = time.perf_counter()
    for k in range(steps):
        outputs[k] = step()
    return (time.perf_counter() - start) / steps, outputs


def _loop_over_followers(fleet: Fleet, gains: Gains) -> Callable[[], np.ndarray]:
    """The paper's equations, one follower after the other."""
    S, F = fleet.leader.S, gains.F
    heard: dict[str, list[tuple[str, float]]] = {name: [] for name in fleet.followers}
    for edge in fleet.edges:
        heard[edge.target].append((edge.source, edge.weight))
    members = [
        (name, f.C, fleet.plants[name], gains.followers[name].controller, heard[name])
        for name, f in fleet.followers.items()
    ]
    x = {name: plant.x0 for name, plant in fleet.plants.items()}
    v = {LEADER: fleet.leader.x0} | {name: np.zeros(len(S)) for name in fleet.followers}

    def step() -> np.ndarray:
        outputs, v_next = [], {LEADER: S @ v[LEADER]}
        for name, C, plant, law, links in members:
            own = v[name]
            u = law.K @ (x[name] - law.Pi @ own) + law.Gamma @ own
            outputs.append(C @ x[name])
            x[name] = plant.A @ x[name] + plant.B @ u
            pull = sum(weight * (v[source] - own) for source, weight in links)
            v_next[name] = S @ own + F @ pull / (1 + sum(weight for _, weight in links))
        v.update(v_next)
        return np.concatenate(outputs)

    return step


def _growth(scratch: Path) -> list[Row]:
    fleets = {
        "100 to 1,000 followers": [_write_fleet(scratch / f"f{N}", N) for N in (100, 1000)],
        "10,000 to 100,000 samples for each of 3 followers": [
            _write_fleet(scratch / f"s{samples}", 3, samples) for samples in (10_000, 100_000)
        ],
    }
    rows = [
        _growth_row(f"`{command}`, {what}", *(_datasync(command, cwd=f) for f in folders))
        for what, folders in fleets.items()
        for command in ("check", "learn", "simulate")
    ]
    costs = (_datasync("simulate", "--steps", N, cwd=scratch / "f100") for N in (5000, 50_000))
    return [*rows, _growth_row("`simulate`, 5,000 to 50,000 steps of 100 followers", *costs)]


def _growth_row(work: str, small: Cost, large: Cost) -> Row:
    longer, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
    measured = f"{large}: {longer:.1f} and {larger:.1f} times"
    return Row(work, str(small), measured, "At most 12 times each", max(longer, larger) <= 12)


def _start_up() -> list[Row]:
    rows = []
    for work, arguments, limit in [
        ("`datasync --help`", ["--help"], 0.3),
        ("`check` on the paper's fleet", ["check", PAPER], 1.0),
    ]:
        seconds = statistics.median(_datasync(*arguments).seconds for _ in range(5))
        rows.append(Row(work, "", f"{seconds:.2f} s", f"Under {limit:g} s", seconds < limit))
    return rows


if __name__ == "__main__":
    print(markdown(measure()))
