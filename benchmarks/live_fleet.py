"""Large fleets of ROS nodes in real time, with recording on."""

import json
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from datasync_core.logs.bags.reader import Bag
from support.processes import Job, Jobs, descendants
from table import Row

PERIOD = 0.05
STEPS = 600
ANGLE = 0.05  # of the leader, per step
LARGER = (125, 150, 175, 200, 250)
RUNS = 3  # of each size; every run is reported, and must meet the target


def write_fleet(folder: Path, size: int, **keys: object) -> Path:
    """Unlike unstable plants, each with its own recorded data, on a binary tree."""
    random = np.random.default_rng(0)
    followers = {}
    for index in range(size):
        A = np.array([[1.02, 0.1], [0.0, 0.9]]) + 0.02 * random.standard_normal((2, 2))
        B = np.array([[0.0], [random.uniform(0.5, 1.5)]])
        x, rows = random.standard_normal(2), []
        for u in random.standard_normal((20, 1)):
            rows.append([*x, *u])
            x = A @ x + B @ u
        np.savetxt(folder / f"f{index}.csv", rows, delimiter=",", header="x1,x2,u1", comments="")
        plant = {"A": A.tolist(), "B": B.tolist()}
        followers[f"f{index}"] = {"C": [[1, 0]], "plant": plant, "data": f"f{index}.csv"}
    cos, sin = np.cos(ANGLE), np.sin(ANGLE)
    fleet = {
        "version": 1,
        "name": "large",
        "clock": "realtime",
        "period": PERIOD,
        "leader": {"S": [[cos, -sin], [sin, cos]], "R": [[1, 0]], "x0": [1, 0]},
        "followers": followers,
        "graph": ["leader -> f0", *(f"f{(i - 1) // 2} -> f{i}" for i in range(1, size))],
    }
    (folder / "fleet.yaml").write_text(json.dumps(fleet | keys))
    return folder / "fleet.yaml"


def megabytes(job: Job) -> float:
    """The resident memory of all the job's processes; shared pages count once for each."""
    total = 0
    for pid in (job.pid, *descendants(job.pid)):
        try:
            total += int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096
        except OSError:
            continue
    return total / 1e6


def processor_time() -> tuple[int, int]:
    """The ticks that a hypervisor has withheld from this machine, and all ticks."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


@dataclass(frozen=True)
class Outcome:
    missed: float  # share of all followers' steps
    memory: float
    moving_after: float  # seconds from the command to the last follower's first input
    stolen: float  # share of the processors' time

    @property
    def keeps_up(self) -> bool:
        return self.missed < 0.01 and self.memory < 1000


def run(size: int) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch, Jobs(Path(scratch)) as jobs:
        fleet = write_fleet(jobs.folder, size)
        began, memory = time.time(), 0.0
        before = processor_time()
        job = jobs.datasync("run", fleet, "--steps", STEPS, "--out", "run")
        while job.poll() is None and time.time() < began + 300:
            memory = max(memory, megabytes(job))
            time.sleep(0.5)
        stolen, ticks = np.subtract(processor_time(), before)
        assert job.poll() in (0, 1), job.output
        summary = json.loads((jobs.folder / "run/summary.json").read_text())
        bag, first = Bag(jobs.folder / "run"), {}
        for topic, ns, trace in bag.messages(
            name for name in bag.topics if name.endswith("/trace")
        ):
            if len(trace.u):
                first.setdefault(topic, (ns * 1e-9, trace.step))
        assert len(first) == size, job.output
        missed = sum(each["missed_steps"] for each in summary["followers"].values())
        missed += sum(step for _, step in first.values())  # a late start counts too
        moving_after = max(at for at, _ in first.values()) - began
        return Outcome(missed / (size * STEPS), memory, moving_after, stolen / ticks)


def described(outcomes: list[Outcome]) -> str:
    return "; ".join(
        f"{each.missed:.2%} missed, {each.memory:.0f} MB, moving after {each.moving_after:.1f} s "
        f"(steal {each.stolen:.0%})"
        for each in outcomes
    )


def measure() -> list[Row]:
    outcomes = [run(100) for _ in range(RUNS)]
    target = f"in each of {RUNS} runs: under 1 % missed, under 1 GB"
    keeps_up = all(each.keeps_up for each in outcomes)
    holds = keeps_up and all(each.moving_after < 20 for each in outcomes)
    work = "`run`, 100 followers, 20 Hz, tree, recording"
    hundred = Row(work, "", described(outcomes), f"{target}, moving within 20 s", holds)
    largest, beyond = "100" if keeps_up else "under 100", ""
    for size in LARGER if keeps_up else ():
        outcomes = [run(size) for _ in range(RUNS)]
        if not all(each.keeps_up for each in outcomes):
            beyond = f". Not {size}: {described(outcomes)}"
            break
        largest = f"{size}: {described(outcomes)}"
    return [hundred, Row("The largest fleet that keeps up", "", largest + beyond, target, keeps_up)]
