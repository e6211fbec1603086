"""Verdicts and fits for logs of real machines."""

import numpy as np
from numpy.testing import assert_allclose

from datasync_core.learning import learn_fleet
from support.public import public
from support.small_fleets import lone

CAR = {"time": "elapsed time sensors", "states": ["vel encoder"], "inputs": ["throttle"]}


def learn(name, columns, period, **design):
    n = len(columns["states"])
    data = {"path": str(public(name)), **columns}
    follower = {"C": np.eye(n).tolist(), "data": data, "design": design}
    return learn_fleet(lone(follower, period=period, leader={"point": [1] * n})).followers["f"]


def test_a_small_car():
    design = learn("logs/dart_throttle_steps.csv", CAR, 0.1)
    assert design.verdict == "estimated"
    fit = design.details["fit"]
    assert_allclose([fit["A"], fit["B"]], [[[0.932]], [[0.498]]], atol=5e-4)


def test_a_stalled_car():
    design = learn("logs/dart_stalled_no_motion.csv", CAR, 0.1)
    assert design.verdict == "refused"
    assert "`vel encoder` never changes" in design.reason


def test_two_heaters():
    columns = {
        "time": "Time (sec)",
        "states": ["Temperature 1 (degC)", "Temperature 2 (degC)"],
        "inputs": ["Heater 1 (%)", "Heater 2 (%)"],
    }
    design = learn("logs/tclab_mimo_1s.csv", columns, 1, affine=True)
    assert (design.verdict, design.details["samples"]) == ("estimated", 598)
    assert_allclose(design.details["fit"]["A"], [[0.9977, -0.0008], [0.0017, 0.9941]], atol=5e-5)


def test_the_twist_of_a_turtlebot_that_mostly_drives_straight():
    columns = {
        "states": ["/odom.twist.twist.linear.x", "/odom.twist.twist.angular.z"],
        "inputs": ["/cmd_vel.linear.x", "/cmd_vel.angular.z"],
    }
    assert learn("bags/tb3_roomba_walker", columns, 0.2).verdict == "estimated"
