"""What two shares of a robot fleet send each other, Ethernet headers included."""

import tempfile
import time
from pathlib import Path

import numpy as np

from support.command import COMMAND
from support.hosts import Hosts, obstacle
from support.processes import Jobs
from table import Row

FLEET = Path(__file__).parents[1] / "config/robots.yaml"
SPAN = 20  # seconds for starting, and as many again in which the traffic is steady


def exchange(*shares: str) -> tuple[np.ndarray, np.ndarray]:
    """For each share, the kB that it receives on top at the start, and then each second."""
    with tempfile.TemporaryDirectory() as scratch, Hosts() as hosts, Jobs(Path(scratch)) as jobs:
        jobs.succeed("learn", FLEET, "--out", "gains.json")
        for host, share in enumerate(shares):
            options = ["--only", share, "--gains", "gains.json", "--start", "--out", share]
            hosts.start(jobs, host, *COMMAND, "run", FLEET, *options)
        totals = []
        for _ in range(2):
            time.sleep(SPAN)
            totals.append([hosts.bytes_received(host) / 1000 for host in range(len(shares))])
        for job in jobs.started[1:]:
            assert job.poll() is None, job.output
    starting, steady = np.diff(totals, axis=0, prepend=0)
    return starting - steady, steady / SPAN


def measure() -> list[Row]:
    if reason := obstacle():
        raise SystemExit(f"traffic: {reason}")
    discovery, strangers = exchange("tb1", "tb3")
    _, (to_leader, to_robot) = exchange("leader", "tb1")
    figures = {
        "a robot from one that is not its neighbour": f"{discovery.mean():.0f} kB to discover it, "
        f"then {strangers.mean():.1f} kB/s",
        "a robot from the leader, as its neighbour": f"{to_robot:.1f} kB/s",
        "the leader's computer from that robot": f"{to_leader:.1f} kB/s",
    }
    return [Row(f"Received at 20 Hz by {who}", "", size) for who, size in figures.items()]
