"""Public logs, and bags, through `load_samples`."""

import numpy as np
import pytest

from datasync_core.logs.load import load_samples
from support.bags import message, public_bag, rows_of, write_mcap
from support.input_files import alone, fit, load, refusal
from support.public import public

DART = "time: elapsed time sensors, states: vel encoder, inputs: throttle"
TWISTS = (
    "states: [/odom.twist.twist.linear.x, /odom.twist.twist.angular.z], "
    "inputs: [/cmd_vel.linear.x, /cmd_vel.angular.z]"
)


def public_log(name):
    return public(f"logs/{name}")


def test_a_small_car():
    samples = load(public_log("dart_throttle_steps.csv"), DART, n=1)
    np.testing.assert_allclose(fit(samples), [[0.932, 0.498]], atol=5e-4)


def test_a_stalled_car_is_read_so_that_the_design_can_say_why_it_refuses():
    samples = load(public_log("dart_stalled_no_motion.csv"), DART, n=1)
    assert samples.state_names == ("vel encoder",)
    assert np.ptp(np.vstack([episode.x for episode in samples.episodes])) == 0


def test_two_heaters():
    mapping = (
        "time: Time (sec), states: [Temperature 1 (degC), Temperature 2 (degC)], "
        "inputs: [Heater 1 (%), Heater 2 (%)]"
    )
    samples = load(public_log("tclab_mimo_1s.csv"), mapping, period=1)
    assert (len(samples.episodes), samples.count) == (1, 598)
    A = fit(samples, affine=True)[:, :2]
    np.testing.assert_allclose(A, [[0.9977, -0.0008], [0.0017, 0.9941]], atol=5e-5)


def test_a_turtlebot_reaches_the_speeds_that_it_is_told():
    samples = load(public_bag("tb3_roomba_walker"), TWISTS, period=0.2)
    assert samples.count == 139
    A, B = np.hsplit(fit(samples), 2)
    np.testing.assert_allclose(np.linalg.solve(np.eye(2) - A, B), np.eye(2), atol=0.02)


def test_a_bag_without_odometry_lists_its_topics():
    assert "cmd_vel" in refusal(load, public_bag("neato_fleet_cmd_only"), TWISTS).cause


@pytest.fixture
def spinning(tmp_path):
    """A base that turns on the spot at 2 rad/s for 5 s."""
    turn = {"angular": {"z": 2.0}}
    timeline = [("/cmd_vel", 0.0, message("geometry_msgs/Twist", **turn))]
    for t in np.arange(0, 5.01, 1 / 30):
        pose = {"pose": {"orientation": {"z": np.sin(t), "w": np.cos(t)}}}
        odometry = message("nav_msgs/Odometry", pose=pose, twist={"twist": turn})
        timeline.append(("/odom", t, odometry))
    return write_mcap(tmp_path / "spin.mcap", rows_of(timeline))


def test_yaw_is_unwrapped_without_being_asked(spinning):
    mapping = "states: /odom.pose.pose.orientation.yaw, inputs: /cmd_vel.angular.z"
    (episode,) = load(spinning, mapping, n=1).episodes
    np.testing.assert_allclose(episode.x[:, 0], 0.2 * np.arange(51), atol=1e-6)


def test_a_robot_needs_no_mapping(spinning):
    fleet = alone(
        f"robot: {{kind: diff_drive, odom: /odom, cmd_vel: /cmd_vel}}, data: '{spinning}'"
    )
    (episode,) = load_samples(fleet.followers["a"], 0.1).episodes
    yaw = 0.2 * np.arange(51)
    ahead = 0.15 * np.column_stack([np.cos(yaw), np.sin(yaw)])
    np.testing.assert_allclose(episode.x[:, :2], ahead, atol=1e-6)
    np.testing.assert_allclose(np.hypot(*episode.u.T), 0.3, atol=1e-3)


def test_any_other_follower_does(spinning):
    error = refusal(load, spinning)
    assert error.file == spinning
    assert "/odom (nav_msgs/msg/Odometry" in error.cause
