"""What a run's bag is good for."""

import json
import os
import resource
import signal

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader

from datasync_core.logs.bags.reader import Bag
from datasync_interfaces.msg import Trace
from support.processes import descendants, is_alive, wait_for
from support.reference import FOLLOWERS, write_fleet
from support.rig import write_robot_fleet


def matrices(path):
    followers = json.loads(path.read_text())["followers"]
    return np.concatenate(
        [np.ravel(each[key]) for each in followers.values() for key in ("K", "Pi", "Gamma")]
    )


@pytest.fixture
def run(jobs, tmp_path):
    """A noisy fleet that collected its own data, so that the gains depend on every sample."""
    fleet = write_fleet(tmp_path, recorded=False, tolerance=0.1)
    content = json.loads(fleet.read_text())
    for follower in content["followers"].values():
        follower["plant"]["process_noise"] = 1e-4
    fleet.write_text(json.dumps(content))
    jobs.succeed("run", fleet, "--steps", 200, "--out", "run")
    return tmp_path / "run"


def test_a_bag_is_enough_to_learn_again_and_to_report(run, jobs, tmp_path):
    content = json.loads((tmp_path / "fleet.yaml").read_text())
    for follower in content["followers"].values():
        del follower["plant"]
        follower["data"] = "run/bag"
    (tmp_path / "offline.yaml").write_text(json.dumps(content))
    jobs.succeed("learn", "offline.yaml", "--out", "offline.json")
    jobs.succeed("replay", run, "--publish", "--rate", 0, "--out", "played")
    for again in ("offline.json", "played/gains.json"):
        assert np.abs(matrices(tmp_path / again) - matrices(run / "gains.json")).max() < 1e-9
    topics = Bag(tmp_path / "played").topics
    assert all(topic.startswith("/reference_replay/") for topic in topics)

    (run / "report.html").unlink()
    jobs.succeed("report", run)
    assert "windy" in (run / "report.html").read_text()

    # Other readers need nothing of ours.
    with AnyReader([run / "bag"]) as reader:
        theirs = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()]
    with (run / "bag/bag_0.mcap").open("rb") as file:
        reader = make_reader(file, decoder_factories=[DecoderFactory()])
        decoded = [each.decoded_message for each in reader.iter_decoded_messages()]
    for messages in (theirs, decoded):
        assert sum(hasattr(each, "heard_v") for each in messages) == 200 * len(FOLLOWERS)
        (text,) = [each.fleet_file for each in messages if hasattr(each, "fleet_file")]
        assert text == (tmp_path / "fleet.yaml").read_text()


def test_after_sigkill_all_but_the_last_second_is_read_back(jobs, probe, tmp_path):
    fleet = write_fleet(tmp_path, clock="realtime")
    traces = probe.collect(Trace, "/reference/slow/trace")
    job = jobs.datasync("run", fleet, "--steps", 0, "--out", "run")
    probe.wait(lambda: traces and traces[-1].step >= 60)
    family = descendants(job.pid)
    os.killpg(job.pid, signal.SIGKILL)
    wait_for(lambda: not any(map(is_alive, family)))
    assert not (tmp_path / "run/bag/metadata.yaml").exists()
    steps = [trace.step for *_, trace in Bag(tmp_path / "run").messages(["/reference/slow/trace"])]
    assert steps == list(range(steps[0], steps[-1] + 1)) and steps[-1] >= traces[-1].step - 20
    jobs.succeed("report", "run")
    assert (tmp_path / "run/outputs.csv").exists()


def test_a_full_disk_gives_a_warning_and_control_goes_on(jobs, probe, tmp_path):
    probe.watch("reference")
    job = jobs.datasync("run", write_fleet(tmp_path, clock="realtime"), "--steps", 0)
    probe.phase("slow/follower", "following")
    resource.prlimit(job.child("leader/recorder"), resource.RLIMIT_FSIZE, (20_000, 20_000))
    probe.wait(lambda: "left out of the bag" in job.output)
    step = probe.phase("slow/follower", "following").step
    status = probe.until("slow/follower", lambda status: status.step > step + 40)
    assert status.phase == "following" and job.poll() is None


def test_robots_collect_learn_and_follow_and_their_topics_are_recorded(jobs, tmp_path):
    base = {"lag": 0.2, "gain": 0.9, "delay": 1, "noise": 0.002}
    kinds = {
        "tb": {"kind": "diff_drive"},
        "omni": {"kind": "holonomic", "stamped": True, "odom_type": "pose"},
    }
    followers = {
        name: {"robot": robot | {"max_speed": 0.4, "sim": base}, "experiment": {"duration": 20}}
        for name, robot in kinds.items()
    }
    keys = {
        "graph": ["leader -> tb", "tb -> omni"],
        "leader": {"circle": {"radius": 0.5, "speed": 0.1}},
    }
    fleet = write_robot_fleet(tmp_path / "lab.yaml", followers=followers, **keys)
    jobs.succeed("run", fleet, "--start", "--steps", 300, "--out", "run")
    topics = Bag(tmp_path / "run").topics
    assert topics["/omni/odom"].type == "geometry_msgs/msg/PoseStamped"
    assert topics["/omni/cmd_vel"].type == "geometry_msgs/msg/TwistStamped"
    assert topics["/tb/odom"].count > topics["/tb/cmd_vel"].count > 300
