"""The speed of learning: `learn` against the textbook inequality, and certified design by size."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design import design_follower
from datasync_core.design.control.task import make_task
from datasync_core.design.identify.transitions import choose_scales, tabulate
from datasync_core.design.verdicts.certified import certify, gather
from datasync_core.logs.text_log import write_samples
from datasync_core.model.fleet import DesignOptions, Follower, Leader
from datasync_core.model.gains import Design
from datasync_core.model.samples import Episode, Samples
from table import Row, markdown

FOLLOWERS, STATES, INPUTS, SAMPLES = 40, 12, 4, 1000
NOISE = 1e-3  # each entry of the process noise is uniform within this
LEADER = Leader(
    np.array([[np.cos(0.1), -np.sin(0.1)], [np.sin(0.1), np.cos(0.1)]]), np.eye(1, 2), np.ones(2)
)

# The baseline is a whole process too: it reads the same files and writes its gains.
_TEXTBOOK = """
import json, pathlib, sys
import numpy as np
from textbook import inequality_gain
folder, gains = pathlib.Path(sys.argv[1]), {}
for path in sorted(folder.glob("*.csv")):
    columns = np.genfromtxt(path, delimiter=",", names=True)
    X, U = (np.array([columns[c] for c in columns.dtype.names if c[0] == s]) for s in "xu")
    gains[path.stem] = {"K": inequality_gain(X[:, :-1], X[:, 1:], U[:, :-1], U[:0]).tolist()}
(folder / "textbook.json").write_text(json.dumps({"followers": gains}))
"""


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return [_learn(Path(scratch)), _certified()]


def _plant(seed: int) -> tuple[Array, Array]:
    random = np.random.default_rng(seed)
    A = random.normal(size=(STATES, STATES))
    return 0.95 * A / np.abs(np.linalg.eigvals(A)).max(), random.normal(size=(STATES, INPUTS))


def _record(A: Array, B: Array, count: int, noise: float) -> Samples:
    random = np.random.default_rng(count)
    u = random.normal(size=(count, INPUTS))
    x = np.zeros((count + 1, STATES))
    for k, push in enumerate(u @ B.T + random.uniform(-noise, noise, (count, STATES))):
        x[k + 1] = A @ x[k] + push
    return Samples((Episode(x, u, np.zeros((count, 0))),))


def _learn(folder: Path) -> Row:
    plants = {f"f{index}": _plant(index) for index in range(FOLLOWERS)}
    for name, plant in plants.items():
        write_samples(folder / f"{name}.csv", _record(*plant, SAMPLES, 0.0))
    C = np.eye(1, STATES).tolist()
    fleet = {
        "version": 1,
        "name": "benchmark",
        "period": 0.05,
        "leader": {key: value.tolist() for key, value in vars(LEADER).items()},
        "followers": {name: {"C": C, "data": f"{name}.csv"} for name in plants},
        "graph": [f"leader -> {name}" for name in plants],
    }
    (folder / "fleet.yaml").write_text(json.dumps(fleet))

    def run(*arguments: object) -> None:
        command = [sys.executable, *map(str, arguments)]
        subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, check=True)

    learn = ("-m", "datasync_core", "learn", folder / "fleet.yaml", "--out", folder / "ours.json")
    ours = statistics.median(_seconds(partial(run, *learn)) for _ in range(3))
    textbook = _seconds(partial(run, "-c", _TEXTBOOK, folder))
    for file in ("ours.json", "textbook.json"):
        gains = json.loads((folder / file).read_text())["followers"]
        for name, (A, B) in plants.items():
            if np.abs(np.linalg.eigvals(A + B @ gains[name]["K"])).max() >= 1:
                raise RuntimeError(f"{file} does not stabilise {name}")
    return Row(
        f"The whole `learn` process: {FOLLOWERS} followers, {STATES} states, {INPUTS} inputs, "
        f"{SAMPLES:,} samples each",
        f"The textbook inequality in cvxpy: {textbook:.1f} s",
        f"{ours:.2f} s, {textbook / ours:.1f} times faster",
        "At least 10 times faster",
        textbook >= 10 * ours,
    )


def _certified() -> Row:
    """The solve begins once the samples are compressed; the time with that pass is given too."""
    bound = NOISE * STATES**0.5
    options = DesignOptions(noise_bound=bound)
    follower = Follower("f", np.eye(1, STATES), np.zeros(1), design=options)
    solves, wholes = [], []
    for count in (1000, 100_000):
        samples = _record(*_plant(0), count, NOISE)
        table = tabulate(samples, affine=False)
        scales = choose_scales(table)
        table = table.scaled(scales)
        task = make_task(follower, LEADER, scales, table, 0.05)
        solves.append(partial(certify, gather(table, (0,), scales), task, bound))
        wholes.append(partial(design_follower, samples, follower, LEADER, 0.05))
    (short, long), (whole_short, whole_long) = _in_turn(solves, 21), _in_turn(wholes, 5)
    return Row(
        "`certified` design: solve time, 100,000 samples against 1,000",
        f"{short:.0f} ms; {whole_short:.0f} ms with the pass over the samples",
        f"{long:.0f} ms, {long / short:.2f} times; {whole_long:.0f} ms with that pass",
        "The same within 20 %",
        abs(long / short - 1) <= 0.2,
    )


def _in_turn(jobs: list[partial[Design]], repeats: int) -> list[float]:
    """Median milliseconds. Taking turns spreads the machine's other load evenly."""
    if any(job().verdict != "certified" for job in jobs):
        raise RuntimeError("the benchmark's data were not certified")
    times = [[_seconds(job) for job in jobs] for _ in range(repeats)]
    return [1e3 * statistics.median(column) for column in zip(*times, strict=True)]


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


if __name__ == "__main__":
    print(markdown(measure()))
