"""A robot learns from a plain bag of its odometry and commands."""

import math
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.learning import learn_fleet
from datasync_core.logs.load import load_samples
from datasync_core.model.fleet import SimBase
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from datasync_core.simulation.base import BaseModel
from support.bags import message, rows_of, write_mcap
from support.command import datasync
from support.small_fleets import lone

SIM = {"lag": 0.2, "gain": 0.9, "delay": 1, "noise": 0.002}


def record(path, *, pose_only=False, stamped=False, seconds=40):
    """Someone drives about by hand at 10 Hz, while odometry comes at 25 Hz."""
    base, random = BaseModel(SimBase(**SIM), "diff_drive", 0.05, 0, "f"), np.random.default_rng(0)
    timeline = []
    for tick in range(50 * seconds):
        if tick % 2 == 0:
            seen = base.measure()
            turn = {"z": math.sin(seen.yaw / 2), "w": math.cos(seen.yaw / 2)}
            pose = {"position": {"x": seen.x, "y": seen.y}, "orientation": turn}
            twist = {"linear": {"x": seen.velocity[0]}, "angular": {"z": seen.velocity[2]}}
            odometry = (
                message("geometry_msgs/PoseStamped", pose=pose)
                if pose_only
                else message("nav_msgs/Odometry", pose={"pose": pose}, twist={"twist": twist})
            )
            timeline.append(("/f/odom", tick / 50, odometry))
        if tick % 15 == 0:
            v, w = random.uniform(-0.2, 0.2), random.uniform(-0.9, 1.2)
        if tick % 5 == 0:
            base.command((v, 0.0, w))
            twist = {"linear": {"x": v}, "angular": {"z": w}}
            command = (
                message("geometry_msgs/TwistStamped", twist=twist)
                if stamped
                else message("geometry_msgs/Twist", **twist)
            )
            timeline.append(("/f/cmd_vel", tick / 50, command))
        base.advance(1 / 50)
    return write_mcap(path, rows_of(timeline))


def fleet_with(bag, **keys):
    robot = {"kind": "diff_drive", "max_speed": 0.4, "origin": [1, -1, 2], "sim": SIM, **keys}
    follower = {"robot": robot} | ({"data": str(bag)} if bag else {})
    return lone(follower, leader={"circle": {"radius": 1, "speed": 0.2}})


@pytest.mark.parametrize(("pose_only", "stamped"), [(False, False), (True, True)])
def test_gains_from_a_bag_make_the_robot_follow(tmp_path, pose_only, stamped):
    bag = record(tmp_path / "drive.mcap", pose_only=pose_only, stamped=stamped)
    fleet = fleet_with(bag, odom_type="pose" if pose_only else "odometry")
    summary = summarize(simulate(fleet, learn_fleet(fleet), 800))
    assert summary.followers["f"].rms_error < 0.01


def test_a_wrong_topic_is_named_with_those_that_the_bag_has(tmp_path):
    follower = fleet_with(record(tmp_path / "drive.mcap", seconds=1)).followers["f"]
    for odom, cause in [("/odom", r"no topic /odom .* /f/odom"), ("/f/cmd_vel", "not Odometry")]:
        with pytest.raises(InputError, match=cause):
            load_samples(replace(follower, robot=replace(follower.robot, odom=odom)), 0.05)


def test_export_reads_a_bag_that_the_fleet_file_does_not_name(tmp_path):
    bag = record(tmp_path / "drive.mcap", seconds=2)
    (tmp_path / "fleet.yaml").write_text(fleet_with(None).text)
    datasync("export", "--bag", bag, cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "samples" / "f.csv", delimiter=",", names=True)
    assert len(table) == pytest.approx(40, abs=2)
    start = [1 + 0.15 * math.cos(2), -1 + 0.15 * math.sin(2)]
    np.testing.assert_allclose([table["x1"][0], table["x2"][0]], start, atol=0.01)
