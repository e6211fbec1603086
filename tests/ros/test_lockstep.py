"""Lockstep runs against the paper's equations, and their ends."""

import json
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from datasync_core.run.plan import Settings, plan
from support.processes import descendants, is_alive, wait_for
from support.reference import largest_difference, read_outputs, write_fleet

CONFIG = Path(__file__).parents[2] / "config"
STEPS = 300


@pytest.mark.parametrize("processes", [1, 13], ids=["one process", "one per node"])
def test_run_follows_the_papers_equations(jobs, tmp_path, processes):
    fleet = write_fleet(tmp_path)
    jobs.succeed("run", fleet, "--steps", STEPS, "--out", "run", "--processes", processes)
    assert largest_difference(tmp_path / "run", STEPS) < 1e-9


@pytest.mark.parametrize("protocol", ["consensus", "relay"])
def test_run_equals_simulate_through_experiments_loss_and_delay(jobs, tmp_path, protocol):
    network = {"loss": 0.4, "delay": 4}
    fleet = write_fleet(tmp_path, recorded=False, protocol=protocol, network=network)
    for command in ("run", "simulate"):
        jobs.succeed(command, fleet, "--steps", 600, "--out", command)
    live, offline = (read_outputs(tmp_path / name / "outputs.csv") for name in ("run", "simulate"))
    assert max(np.abs(live[name] - offline[name]).max() for name in offline) < 1e-9
    assert "All 2400 commands reproduced" in jobs.succeed("replay", "run")


@pytest.mark.parametrize("trouble", ["lost leader", "divergence"])
def test_run_equals_simulate_when_followers_are_stopped(jobs, tmp_path, trouble):
    path = write_fleet(tmp_path)
    fleet = json.loads(path.read_text())
    if trouble == "lost leader":  # now and then, so that followers also begin again
        fleet["network"] = {"loss": 0.8, "timeout": 0.25, "coast": 0.4}
    else:  # the plant is not the one that the data came from, and is stable when left alone
        fleet["followers"]["slow"]["plant"]["B"] = [[0, 0], [-1.0, 0], [0, 0], [0, 2.0]]
    path.write_text(json.dumps(fleet))
    for command in ("run", "simulate"):
        assert jobs.datasync(command, path, "--steps", 200, "--out", command).finish() == 1
    live, offline = (read_outputs(tmp_path / name / "outputs.csv") for name in ("run", "simulate"))
    for name in offline:
        np.testing.assert_allclose(live[name], offline[name], rtol=1e-9, atol=1e-9)
    replayed = re.search(r"All (\d+) commands reproduced", jobs.succeed("replay", "run"))
    assert 200 < int(replayed[1]) < 780
    for folder in ("run", "simulate"):
        followers = json.loads((tmp_path / folder / "summary.json").read_text())["followers"]
        assert ("diverge" in followers["slow"]["problem"]) == (trouble == "divergence")


def test_a_run_that_loses_every_message_says_so(jobs, tmp_path):
    job = jobs.datasync("run", write_fleet(tmp_path, network={"loss": 1.0}), "--steps", 100)
    assert job.finish() == 1
    assert "of 1e-06: no news of the leader" in job.output and "try more steps" not in job.output


def test_the_noisy_example_collects_learns_and_synchronises(jobs, tmp_path):
    jobs.succeed("run", CONFIG / "noisy.yaml", "--out", "run")
    gains = json.loads((tmp_path / "run/gains.json").read_text())["followers"]
    assert {each["verdict"] for each in gains.values()} == {"certified", "estimated"}
    assert {path.stem for path in (tmp_path / "run/data").iterdir()} == set(gains)


def test_nodes_may_start_in_any_order(jobs, probe, tmp_path):
    (tmp_path / "run").mkdir()
    settings = Settings(fleet=str(write_fleet(tmp_path)), steps=STEPS, out="run")
    processes = plan(settings.load(), settings, processes=13)
    probe.watch("reference")
    # Each kind has said all that it can before those who need to hear it exist.
    for kind in ("leader", "learner", "plant", "follower", "recorder"):
        for process in processes:
            if process.runs(kind):
                last = jobs.node(process)
                node = f"{process.nodes[0].name}/{kind}"
        probe.until(node, lambda status: status.kind != "learner" or status.phase == "done")
    assert last.finish() == 0
    assert largest_difference(tmp_path / "run", STEPS) < 1e-9


def test_a_refused_follower_stays_still_and_passes_the_estimate_on(jobs, tmp_path):
    fleet = write_fleet(tmp_path)
    (tmp_path / "wide.csv").write_text("x1,x2,u1,u2,u3\n" + "0,0,0,0,0\n" * 20)
    job = jobs.datasync("run", fleet, "--steps", STEPS, "--out", "run")
    assert job.finish() == 1
    followers = json.loads((tmp_path / "run/summary.json").read_text())["followers"]
    assert followers["wide"]["verdict"] == "refused"
    assert not read_outputs(tmp_path / "run/outputs.csv")["wide"].any()
    assert followers["slow"]["final_error"] < 1e-6  # which hears only `wide`


def test_collecting_only_gives_gains_that_a_later_run_reuses(jobs, tmp_path):
    fleet = write_fleet(tmp_path, recorded=False)
    jobs.succeed("run", fleet, "--collect-only", "--out", "first")
    assert not (tmp_path / "first/outputs.csv").exists()
    jobs.succeed("run", fleet, "--gains", "first/gains.json", "--steps", STEPS, "--out", "second")
    assert not (tmp_path / "second/data").exists()
    assert largest_difference(tmp_path / "second", STEPS) < 1e-9


def test_bad_data_end_the_run_as_bad_input(jobs, tmp_path):
    fleet = write_fleet(tmp_path)
    with (tmp_path / "slow.csv").open("a") as file:
        file.write("1,2,three,4,5,6\n")
    job = jobs.datasync("run", fleet)
    assert job.finish() == 2
    assert "slow.csv:17" in job.output and "three" in job.output


@pytest.fixture
def endless(jobs, probe, tmp_path):
    """A run that is under way, with a process for each follower."""
    job = jobs.datasync(
        "run", write_fleet(tmp_path), "--steps", 10**9, "--processes", 5, "--out", "run"
    )
    probe.watch("reference")
    probe.until("slow/follower", lambda status: status.step > 50)
    return job


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_dead_node_ends_the_run_with_its_name(endless, number):
    family = descendants(endless.pid)
    os.kill(endless.child("windy/follower"), number)
    assert endless.finish() == 1
    (line,) = [line for line in endless.output.splitlines() if line.startswith("error:")]
    assert "windy/follower" in line and "slow/follower" not in line
    assert not any(map(is_alive, family))


def test_ctrl_c_leaves_results_and_no_process(endless, jobs, tmp_path):
    second = jobs.datasync("run", tmp_path / "fleet.yaml")
    assert second.finish() == 2 and "already running" in second.output
    family = descendants(endless.pid)
    assert b"DISCOVERY_RANGE=LOCALHOST" in Path(f"/proc/{family[0]}/environ").read_bytes()
    maps = "".join(Path(f"/proc/{pid}/maps").read_text() for pid in family)
    endless.interrupt()
    assert endless.finish() == 130
    segments = set(re.findall(r"/dev/shm/fast\w+_[0-9a-f]{16}$", maps, re.MULTILINE))
    assert sum(map(os.path.exists, segments)) <= 1 < len(segments)  # the probe still has its own
    assert not any(map(is_alive, family))
    assert json.loads((tmp_path / "run/summary.json").read_text())["interrupted"]


def test_no_process_outlives_a_killed_command(endless):
    family = descendants(endless.pid)
    assert len(family) >= 6
    endless.kill()
    wait_for(lambda: not any(map(is_alive, family)))


def test_a_node_that_hangs_on_its_way_out_still_ends(jobs):
    hang = "import atexit, signal; atexit.register(signal.pause)"
    program = f"{hang}; import datasync_ros.main as m; m.robot_bridge()"
    parameters = ["-p", f"fleet:={CONFIG / 'paper.yaml'}", "-p", "name:=f1"]
    job = jobs.start(sys.executable, "-c", program, "--ros-args", *parameters)
    assert job.finish() == -signal.SIGALRM
    assert "has no `robot`" in job.output  # found only once DDS is up
