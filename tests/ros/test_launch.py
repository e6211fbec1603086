"""The launch files and the nodes under the real `ros2` command."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from support.processes import descendants, is_alive, wait_for
from support.reference import write_fleet
from support.rig import write_robot_fleet

pytest.importorskip("launch_ros", reason="launch_ros is not installed")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

PAPER = Path(__file__).parents[2] / "config/paper.yaml"
PARENT = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    file = [FindPackageShare("datasync_bringup"), "/launch/{file}.launch.py"]
    included = IncludeLaunchDescription(file, launch_arguments={arguments!r}.items())
    own = ExecuteProcess(cmd=["sleep", "1234"])
    return LaunchDescription([own, GroupAction([{actions}, included])])
"""


def launch(jobs, file, **arguments):
    pairs = (f"{key}:={value}" for key, value in arguments.items())
    return jobs.start("ros2", "launch", "datasync_bringup", f"{file}.launch.py", *pairs)


def include(jobs, file, actions, **arguments):
    """From a user's launch file, which has a process of its own."""
    parent = jobs.folder / f"parent{len(jobs.started)}.launch.py"
    arguments = {key: str(value) for key, value in arguments.items()}
    parent.write_text(PARENT.format(file=file, actions=actions, arguments=arguments))
    return jobs.start("ros2", "launch", parent)


def param(jobs, probe, *arguments):
    job = jobs.start("ros2", "param", *arguments, "--no-daemon", "--spin-time", 5)
    probe.wait(lambda: job.poll() is not None)  # the probe is asked for its parameters too
    assert job.returncode == 0, job.output
    return job.output


def test_the_papers_fleet_synchronises_and_its_bag_plays(jobs, tmp_path):
    assert launch(jobs, "fleet", fleet=PAPER, out="123").finish() == 0
    summary = json.loads((tmp_path / "123/summary.json").read_text())
    assert summary["synchronized"] and len(summary["followers"]) == 9
    assert max(each["final_error"] for each in summary["followers"].values()) < 1e-6

    assert launch(jobs, "replay", bag="123", rate=10, out="played").finish() == 0
    live, played = (
        json.loads((tmp_path / run / "gains.json").read_text()) for run in ("123", "played")
    )
    assert played["followers"]["f1"]["K"] == live["followers"]["f1"]["K"]


def test_shares_with_collected_gains_run_together_until_ctrl_c(jobs, probe, tmp_path):
    fleet = write_fleet(tmp_path, recorded=False)
    assert launch(jobs, "fleet", fleet=fleet, collect_only="true", out="first").finish() == 0
    given = {
        "fleet": write_fleet(tmp_path, recorded=False, clock="realtime"),
        "gains": "first/gains.json",
    }
    probe.watch("reference")
    shares = [
        launch(jobs, "fleet", only="leader,direct,windy,wide", steps=0, **given),
        launch(jobs, "robot", robot="slow", out="slow", **given),
    ]
    probe.until("slow/follower", lambda status: status.phase == "following" and status.error < 1e-6)
    family = [pid for job in shares for pid in descendants(job.pid)]
    for job in shares:
        job.interrupt()
    assert [job.finish() for job in shares] == [0, 0]
    assert not any(map(is_alive, family))
    assert list(json.loads((tmp_path / "slow/summary.json").read_text())["followers"]) == ["slow"]


def test_a_share_under_its_robots_namespace_drives_and_a_killed_launcher_stops_it(rig):
    given = {"fleet": rig.fleet, "gains": rig.gains, "start": "true"}
    launch(rig.jobs, "robot", robot="leader", out="leader", **given)
    job = include(rig.jobs, "robot", "PushRosNamespace('tb')", robot="tb", **given)
    rig.wait_until_moving()
    family = descendants(job.pid)
    assert rig.time_to_zero(lambda: os.killpg(job.pid, signal.SIGKILL)) > 0
    rig.probe.wait(lambda: not any(map(is_alive, family)))


def test_a_fleet_under_another_namespace_is_refused(jobs, tmp_path):
    job = include(jobs, "fleet", "PushRosNamespace('sim')", fleet=PAPER, out="run")
    assert job.finish() != 0 and "under the namespace /sim" in job.output
    assert not (tmp_path / "run").exists()


def test_the_end_of_an_included_run_ends_the_users_processes_only_on_request(jobs, tmp_path):
    given = {"fleet": write_fleet(tmp_path), "steps": 20}
    job = include(jobs, "fleet", "SetParameter('theirs', 1)", out="first", **given)
    wait_for(lambda: "Report:" in job.output)
    wait_for(lambda: descendants(job.pid) == [job.child("sleep")])
    assert "unknown parameter 'theirs'" in job.output

    ending = include(jobs, "fleet", "GroupAction([])", on_exit_shutdown="true", **given)
    assert ending.finish() == 0
    assert job.poll() is None and job.child("sleep")


def test_ros2_param_reads_a_share_and_its_dump_starts_a_node(jobs, probe, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    fleet = write_robot_fleet(tmp_path / "lab.yaml")
    probe.watch("lab")
    job = include(
        jobs, "robot", "SetParameter('use_sim_time', True)", fleet="~/lab.yaml", robot="tb"
    )
    for kind in ("watchdog", "follower", "recorder"):
        probe.until(f"tb/{kind}", lambda _: True)
    listing = param(jobs, probe, "list")
    assert listing.count("  fleet\n") == 8 and "timed out" not in listing
    assert "True" in param(jobs, probe, "get", "/lab/tb/follower", "use_sim_time")
    (tmp_path / "dump.yaml").write_text(param(jobs, probe, "dump", "/lab/tb/watchdog"))
    job.interrupt()
    assert job.finish() == 0 and "escalating" not in job.output

    run = ["ros2", "run", "datasync_ros", "watchdog"]
    job = jobs.start(*run, "--ros-args", "--params-file", "dump.yaml")
    probe.until("tb/watchdog", lambda _: True)
    assert str(fleet) in param(jobs, probe, "get", "/lab/tb/watchdog", "fleet")
    job.interrupt()
    assert job.finish() == 0 and job.output == ""
    job = jobs.start(*run, "--help")
    assert job.finish() == 0 and "use_sim_time" in job.output
