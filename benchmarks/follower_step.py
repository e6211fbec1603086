"""One follower with two neighbours, against a node that only passes the same messages.

Each runs in a process of its own, and this process plays plant, neighbours and recorder for both,
half a period apart, so that they share whatever else the machine is doing.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from datasync_core.fleet import load_fleet
from datasync_core.learning import learn_fleet
from datasync_core.run.plan import NodeSpec, Process, Settings
from datasync_interfaces.msg import Command, Estimate, Gains, State, Trace
from datasync_ros.messages import gains_message
from datasync_ros.runtime import qos
from support import reference
from support.probe import Probe
from support.processes import Jobs
from table import Row

PLANT = reference.FOLLOWERS["slow"]  # 4 states, 2 inputs, 2 outputs
WARM_UP = 3.0  # seconds


def cpu_seconds(pid: int) -> float:
    tasks = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) * 1e-9


class Surroundings:
    def __init__(self, probe: Probe, fleet: str) -> None:
        node = probe.node
        self.latencies: list[float] = []
        self._sent: dict[int, int] = {}
        self._x, self._u = np.zeros(4), np.zeros(2)
        self._states = node.create_publisher(State, f"/{fleet}/f/state", qos.RELIABLE)
        self._neighbours = [
            node.create_publisher(Estimate, f"/{fleet}/{name}/estimate", qos.SENSOR)
            for name in "ab"
        ]
        self._commands, *self._others = (
            node.create_subscription(kind, f"/{fleet}/f/{topic}", lambda _: None, profile)
            for kind, topic, profile in (
                (Command, "command", qos.SENSOR),
                (Estimate, "estimate", qos.SENSOR),
                (Trace, "trace", qos.trace(False)),
            )
        )

    def ready(self) -> bool:
        return all(each.get_subscription_count() for each in (self._states, *self._neighbours))

    def send_state(self, step: int) -> None:
        self._x = PLANT["A"] @ self._x + PLANT["B"] @ self._u
        state = State(step=step, x=self._x.tolist(), applied=self._u.tolist())
        self._sent[step] = time.time_ns()
        self._states.publish(state)

    def send_estimates(self, step: int, clock: float) -> None:
        v = (np.linalg.matrix_power(reference.S, step + 1) @ reference.X_R0).tolist()
        for neighbour in self._neighbours:
            neighbour.publish(Estimate(step=step + 1, origin=step, clock=clock, v=v))

    def read(self) -> None:
        """Takes the messages directly: an executor here would compete with the nodes for time."""
        for other in self._others:
            while other.handle.take_message(other.msg_type, True):
                pass
        while taken := self._commands.handle.take_message(Command, False):
            command, info = taken
            if command.action == Command.APPLY:
                self._u = np.array(command.u)
                sent = self._sent.pop(command.step)
                self.latencies.append((info["source_timestamp"] - sent) * 1e-9)


def write_fleet(folder: Path, period: float) -> Path:
    follower = {"C": PLANT["C"], "plant": {"A": PLANT["A"], "B": PLANT["B"]}}
    return reference.write_fleet(
        folder,
        name="ours",
        clock="realtime",
        period=period,
        followers=dict.fromkeys("abf", follower),
        graph=["leader -> a", "leader -> b", "a -> f", "b -> f"],
    )


def compare(rate: float, seconds: float) -> tuple[list[float], list[float]]:
    """CPU seconds a step, and the 99th percentile of the latency: bare node first, then ours."""
    with tempfile.TemporaryDirectory() as scratch, Jobs(Path(scratch)) as jobs, Probe() as probe:
        path = write_fleet(jobs.folder, 1 / rate)
        fleet = load_fleet(path)
        gains = probe.node.create_publisher(Gains, "/ours/f/gains", qos.GAINS)
        gains.publish(gains_message(fleet, "f", learn_fleet(fleet).followers["f"]))
        nodes = [
            jobs.start(sys.executable, Path(__file__).with_name("bare_node.py"), "bare"),
            jobs.node(Process((NodeSpec("follower", "f"),), Settings(fleet=str(path)))),
        ]
        sides = [Surroundings(probe, "bare"), Surroundings(probe, "ours")]
        probe.wait(lambda: all(side.ready() for side in sides))

        began, first, steps = time.monotonic(), int(WARM_UP * rate), int(seconds * rate)
        for step in range(first + steps):
            if step == first:
                before = [cpu_seconds(node.pid) for node in nodes]
                for side in sides:
                    side.latencies.clear()
            for index, side in enumerate(sides):
                # Sleeping leaves the cores to the node; its answers are read a quarter later.
                time.sleep(max(0, began + (step + index / 2) / rate - time.monotonic()))
                side.send_state(step)
                time.sleep(0.25 / rate)
                side.send_estimates(step, (time.monotonic() - began) * rate - index / 2)
                side.read()
        used = [cpu_seconds(node.pid) - start for node, start in zip(nodes, before, strict=True)]
    answered = [len(side.latencies) for side in sides]
    assert min(answered) > 0.9 * steps, f"only {answered} of {steps} states were answered"
    return (
        [cpu / count for cpu, count in zip(used, answered, strict=True)],
        [float(np.percentile(side.latencies, 99)) for side in sides],
    )


def measure() -> list[Row]:
    rows = []
    for rate, seconds in ((100, 30), (20, 50)):
        cpu, latency = compare(rate, seconds)
        for work, (bare, ours), limit in (
            (f"CPU for one follower step, two neighbours, {rate} Hz", cpu, 1.3),
            (f"State to command, 99th percentile, {rate} Hz", latency, 1.5),
        ):
            measured = f"{ours * 1e6:.0f} µs, {ours / bare:.2f} times"
            baseline = f"bare node: {bare * 1e6:.0f} µs"
            rows.append(
                Row(work, baseline, measured, f"at most {limit} times", ours <= limit * bare)
            )
    return rows
