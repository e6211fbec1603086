"""Fleets in real time. A busy machine may miss steps, so these wait for a state, not a time."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from datasync_core.fleet import load_fleet
from datasync_core.gains_file import read_gains
from datasync_core.run.plan import Settings, plan
from datasync_interfaces.msg import Estimate, Trace
from datasync_interfaces.srv import SetLeaderState
from datasync_ros.messages import gains_message
from datasync_ros.runtime import qos
from support.live import Outputs
from support.reference import write_fleet

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("protocol", ["consensus", "relay"])
def test_a_lossy_fleet_synchronises_and_replays(jobs, probe, tmp_path, protocol):
    network = {"loss": 0.4, "delay": 4}
    fleet = write_fleet(tmp_path, clock="realtime", period=0.02, protocol=protocol, network=network)
    outputs = Outputs(probe, load_fleet(fleet))
    job = jobs.datasync("run", fleet, "--steps", 0, "--out", "run")
    outputs.wait_until_within(1e-6)
    assert probe.call(SetLeaderState, "/reference/leader/set_state", state=[0.0, 3.0, -1.0]).success
    probe.wait(lambda: outputs.leader_state[2] == -1.0)
    outputs.wait_until_within(1e-6)
    job.interrupt()
    job.finish()
    assert "commands reproduced; largest difference 0.0e+00" in jobs.succeed("replay", "run")


def test_a_real_time_run_has_every_step_though_its_recorder_is_late(jobs, probe, tmp_path):
    fleet = write_fleet(tmp_path, recorded=False, clock="realtime", period=0.04, tolerance=100)
    (tmp_path / "run").mkdir()
    settings = Settings(fleet=str(fleet), steps=50, out="run")
    nodes, recorder = plan(settings.load(), settings)
    probe.watch("reference")
    jobs.node(nodes)
    probe.phase("leader/leader", "waiting for the recorder")
    assert jobs.node(recorder).finish() == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert {each["verdict"] for each in summary["followers"].values()} == {"exact"}
    rows = (tmp_path / "run/outputs.csv").read_text().splitlines()
    assert rows[1].startswith("0,leader,") and rows[-1].startswith("49,")


def test_bad_messages_are_counted_and_new_gains_are_taken(jobs, probe, tmp_path):
    path = write_fleet(tmp_path, clock="realtime")
    fleet = load_fleet(path)
    probe.watch("reference")
    diagnostics = probe.collect(DiagnosticArray, "/diagnostics")
    markers = probe.collect(MarkerArray, "/datasync/markers")
    traces = probe.collect(Trace, "/reference/slow/trace")
    jobs.datasync("run", path, "--steps", 0, "--out", "run")
    step = probe.phase("slow/follower", "following").step

    estimates = probe.node.create_publisher(Estimate, "/reference/wide/estimate", qos.RELIABLE)
    design = read_gains(tmp_path / "run/gains/slow.json").followers["slow"]
    good, foreign, misshapen = (gains_message(fleet, "slow", design) for _ in range(3))
    foreign.made_for, misshapen.k.rows = "another fleet", 1
    good.k.data[0] *= 1.01
    gains = probe.node.create_publisher(type(good), "/reference/slow/gains", qos.GAINS)
    for message in (foreign, misshapen):
        gains.publish(message)
    probe.until("slow/follower", lambda status: status.dropped == 2)
    for count, v in enumerate(([np.nan, 0.0, 0.0], [1.0]), 3):
        bad = Estimate(step=step + 10**6, origin=0, v=v)
        probe.until(
            "slow/follower", lambda s, n=count, m=bad: s.dropped >= n or estimates.publish(m)
        )

    before = probe.wait(lambda: traces and traces[-1].gains_id)
    gains.publish(good)
    probe.wait(lambda: traces[-1].gains_id not in (0, before))
    assert probe.until("slow/follower", lambda status: status.error < 1e-6).step < 10**6

    def entries():
        return [
            each for array in diagnostics for each in array.status if "slow/follower" in each.name
        ]

    probe.wait(lambda: entries() and entries()[-1].message == "following")
    assert "link from wide" in {value.key for value in entries()[-1].values}
    probe.wait(lambda: markers and len(markers[-1].markers[1].points) == 4)
    sizes = {marker.ns: len(marker.points) for marker in markers[-1].markers}
    assert (sizes["reference/leader"], sizes["reference/targets"]) == (1, 4)
    assert sizes["reference/links"] + sizes["reference/links down"] == 2 * 7


def test_a_loop_that_diverges_is_stopped(jobs, tmp_path):
    fleet = write_fleet(tmp_path, clock="realtime", period=0.02)
    jobs.succeed("learn", fleet, "--out", "gains.json")
    gains = json.loads((tmp_path / "gains.json").read_text())
    gains["followers"]["slow"]["K"] = (-4 * np.array(gains["followers"]["slow"]["K"])).tolist()
    (tmp_path / "gains.json").write_text(json.dumps(gains))
    job = jobs.datasync("run", fleet, "--gains", "gains.json", "--steps", 300, "--out", "run")
    assert job.finish() == 1
    slow = json.loads((tmp_path / "run/summary.json").read_text())["followers"]["slow"]
    assert "diverges" in slow["problem"]


def test_a_restarted_follower_reuses_its_saved_gains(jobs, probe, tmp_path):
    fleet = write_fleet(tmp_path, recorded=False, clock="realtime", period=0.04)
    probe.watch("reference")
    jobs.datasync("run", fleet, "--steps", 0, "--only", "leader,direct,windy,wide")
    first = jobs.datasync("run", fleet, "--steps", 0, "--only", "slow", "--out", "first")
    probe.phase("slow/follower", "following")
    first.kill()
    probe.until("windy/follower", lambda status: status.link_ages[1] == -1)
    probe.wait(lambda: (tmp_path / "first/summary.json").exists())
    jobs.datasync("run", fleet, "--steps", 0, "--only", "slow", "--out", "second")
    probe.until("slow/follower", lambda status: status.phase == "following" and status.error < 1e-6)
    assert (tmp_path / "first/data/slow.csv").exists() and not (tmp_path / "second/data").exists()


def test_simulated_time_sets_the_pace(jobs, probe, tmp_path):
    fleet = write_fleet(tmp_path, clock="realtime", period=10.0)
    clock = probe.node.create_publisher(Clock, "/clock", 10)
    message = Clock()

    def tick():
        message.clock.sec += 1
        clock.publish(message)

    probe.node.create_timer(0.005, tick)
    outputs = Outputs(probe, load_fleet(fleet))
    began = time.monotonic()
    jobs.datasync("run", fleet, "--steps", 0, "--use-sim-time")
    step = outputs.wait_until_within(1e-6)
    assert time.monotonic() - began < 10.0 * step <= message.clock.sec


def test_the_example_plant_connects_through_the_typed_topics(jobs, probe, tmp_path):
    probe.watch("own_plant")
    jobs.start(sys.executable, ROOT / "docs/examples/own_plant.py")
    jobs.datasync("run", ROOT / "docs/examples/own_plant.yaml", "--start", "--steps", 0)
    status = probe.until("motor/follower", lambda s: s.phase == "following" and s.error < 1e-6)
    assert status.verdict == "exact"
