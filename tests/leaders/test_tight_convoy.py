"""Robots of a convoy that have to hold back for each other, by their true poses."""

import numpy as np
import pytest

from datasync_core.learning import learn_fleet
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from support.small_fleets import fleet_of
from support.steered import distance_to, plane

LOOKAHEAD = 0.15
CORNER = [[1, 0, 0], [3, 0.15, 0], [1, 0, 0], [3.2, 0, 0.5], [14, 0.15, 0]]


def convoy(**keys):
    robot = {"kind": "diff_drive", "radius": 0.2, "max_speed": 0.3, "lookahead": LOOKAHEAD}
    robot["sim"] = {"lag": 0.15, "delay": 1, "noise": 0.0005}
    followers = {
        name: {"offset": [along, 0], "robot": robot | {"origin": [along - LOOKAHEAD, 0, 0]}}
        for name, along in (("a", -0.3), ("b", -0.84))
    }
    return fleet_of(followers, leader={"joystick": {"script": CORNER}}, formation="trail", **keys)


@pytest.fixture(scope="module")
def gains():
    return learn_fleet(convoy())


def test_a_robot_that_is_held_back_at_a_corner_stays_on_the_track_and_catches_up(gains):
    record = simulate(convoy(), gains, 560)
    pose = record.tracks["b"].pose
    course = plane(pose) + LOOKAHEAD * np.exp(1j * pose[:, 2])
    behind = np.abs(course - plane(record.place("b")))
    assert behind.max() > 0.08 and behind[-1] < 0.01
    assert distance_to(course, [-2, *plane(record.leader_y)]).max() < 0.04
    assert summarize(record).least_gap > 0.05


def test_two_that_swap_places_still_pass_each_other(gains):
    swap = {"formations": {"swap": {"a": [-0.84, 0], "b": [-0.3, 0]}}}
    summary = summarize(simulate(convoy(**swap, schedule=[{"at": 8, "form": "swap"}]), gains, 800))
    assert summary.synchronized and summary.least_gap > 0.05
