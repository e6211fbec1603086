"""The launch files under the real `ros2 launch`."""

import json
import shutil
from pathlib import Path

import pytest

from support.processes import descendants, is_alive
from support.reference import write_fleet

pytest.importorskip("launch_ros", reason="launch_ros is not installed")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

PAPER = Path(__file__).parents[2] / "config/paper.yaml"


def launch(jobs, file, **arguments):
    pairs = (f"{key}:={value}" for key, value in arguments.items())
    return jobs.start("ros2", "launch", "datasync_bringup", f"{file}.launch.py", *pairs)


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
