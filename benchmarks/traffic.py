"""What two shares of a robot fleet send each other, Ethernet headers included."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from support.command import COMMAND
from support.hosts import Hosts, obstacle
from support.processes import Jobs
from table import Row

FLEET = Path(__file__).parents[1] / "config/robots.yaml"
# Seconds for starting, and as many again in which the traffic is steady. Both periods at which
# processes announce themselves, 3 s and 9 s, divide it.
SPAN = 27
BARE = "import rclpy; rclpy.init(); rclpy.spin(rclpy.create_node('bare'))"
LEAST_LIMIT = 1.0  # kB/s


def exchange(*shares: str, radius: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """For each share, the kB that it receives on top at the start, and then each second.

    A share may name several nodes, and "" is an idle rclpy node. The robots have their `radius`, as
    in the example, and so send beacons; `radius=False` takes it away, to tell those from the rest.
    """
    with tempfile.TemporaryDirectory() as scratch, Hosts() as hosts, Jobs(Path(scratch)) as jobs:
        fleet, text = Path(scratch, FLEET.name), FLEET.read_text()
        fleet.write_text(text if radius else without_radius(text))
        jobs.succeed("learn", fleet, "--out", "gains.json")
        for host, share in enumerate(shares):
            options = ["--only", share, "--gains", "gains.json", "--start", "--out", share]
            command = [*COMMAND, "run", fleet, *options] if share else [sys.executable, "-c", BARE]
            hosts.start(jobs, host, *command)
        totals = []
        for _ in range(2):
            time.sleep(SPAN)
            totals.append([hosts.bytes_received(host) / 1000 for host in range(len(shares))])
        for job in jobs.started[1:]:
            assert job.poll() is None, job.output
    starting, steady = np.diff(totals, axis=0, prepend=0)
    return starting - steady, steady / SPAN


def without_radius(text: str) -> str:
    fleet = YAML(typ="safe").load(text)
    for entry in (*fleet["types"].values(), *fleet["followers"].values()):
        entry["robot"].pop("radius", None)
    return json.dumps(fleet)


def measure() -> list[Row]:
    if reason := obstacle():
        raise SystemExit(f"traffic: {reason}")
    bare = exchange("", "")[1].mean()
    discovery, strangers = exchange("tb1", "tb3")
    _, (to_leader, to_robot) = exchange("leader", "tb1")
    # One robot among three others, in formation. The difference leaves out the graph's traffic.
    whole = ("tb2", "leader,tb1,tb3,tb4")
    beacons = (exchange(*whole)[1][0] - exchange(*whole, radius=False)[1][0]) / 3
    limit, received = max(2 * bare, LEAST_LIMIT), "Received at 20 Hz by"
    return [
        Row(
            f"{received} a robot from one that is not its neighbour, both at rest",
            f"idle rclpy processes: {bare:.2f} kB/s",
            f"{discovery.mean():.0f} kB to discover it, then {strangers.max():.2f} kB/s",
            f"twice the baseline, or {LEAST_LIMIT:g} kB/s",
            bool(strangers.max() <= limit),
        ),
        Row(f"{received} a robot, in beacons of one that drives", "", f"{beacons:.1f} kB/s"),
        Row(f"{received} a robot from the leader, as its neighbour", "", f"{to_robot:.1f} kB/s"),
        Row(f"{received} the leader's computer from that robot", "", f"{to_leader:.1f} kB/s"),
    ]
