"""What a follower keeps between runs, and when that still counts."""

from dataclasses import replace

import numpy as np
import pytest

from datasync_core.gains_file import make_gains, write_gains
from datasync_core.learning import learn_fleet
from datasync_core.model.gains import Design
from datasync_core.run.saved import saved_state
from support.small_fleets import lone

CIRCLE = {"circle": {"radius": 1, "speed": 0.1}}


@pytest.fixture(autouse=True)
def _own_home(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))


def fleet_with(robot=None, leader=CIRCLE, period=0.05, **follower):
    robot = {"kind": "diff_drive", "sim": {}} | (robot or {})
    return lone({"robot": robot} | follower, leader=leader, period=period)


@pytest.fixture(scope="module")
def learned():
    kept = {}
    return learn_fleet(fleet_with(), keep=kept.__setitem__), kept["f"]


@pytest.fixture
def saved(learned):
    state = saved_state(fleet_with(), "f")
    state.keep(*learned)
    return state


def test_the_same_entry_finds_its_gains(learned, saved):
    _, design = saved_state(fleet_with(), "f").known_design(fleet_with())
    np.testing.assert_array_equal(design.controller.K, learned[0].followers["f"].controller.K)


@pytest.mark.parametrize(
    "change",
    [
        {"offset": [0.5, 0]},
        {"leader": {"circle": {"radius": 2, "speed": 0.2}}},  # the same S, twice as fast
        {"leader": {"point": [1, 1]}},
        {"robot": {"radius": 0.2, "origin": [1, 0, 2], "max_speed": 0.1, "reverse": False}},
        {"design": {"settling_time": 3}},
    ],
)
def test_a_new_task_finds_the_samples_and_not_the_gains(saved, change):
    fleet = fleet_with(**change)
    state = saved_state(fleet, "f")
    assert state.samples.exists() and state.known_design(fleet) is None


@pytest.mark.parametrize(
    "change",
    [
        {"robot": {"lookahead": 0.2}},
        {"robot": {"cmd_vel": "/other/cmd_vel"}},
        {"robot": {"sim": {"lag": 0.5}}},
        {"experiment": {"duration": 30}},
        {"period": 0.1},
    ],
)
def test_another_robot_finds_nothing(saved, change):
    fleet = fleet_with(**change)
    state = saved_state(fleet, "f")
    assert not state.samples.exists() and state.known_design(fleet) is None


@pytest.mark.parametrize(("cause", "kept"), [("excitation", False), ("settling_time", True)])
def test_a_new_experiment_ends_the_gains_of_every_task(learned, saved, cause, kept):
    other = fleet_with(offset=[1, 1])
    refusal = Design("refused", "", details={"cause": cause})
    saved_state(other, "f").keep(replace(learned[0], followers={"f": refusal}), learned[1])
    assert saved.known_design(fleet_with()) is None
    assert saved.samples.exists() == kept


ROBOT = {"kind": "diff_drive", "max_speed": 0.3}
NAMES_IN_RELEASE_1 = [
    ("f-d99e8be10d6b.json", {"offset": [0.5, 0], "robot": ROBOT}),
    ("f-d99e8be10d6b.json", {"offset": [0.5, 0], "robot": ROBOT | {"radius": 0.2}}),
    (
        "f-0963b6fd0266.json",
        {"robot": {"kind": "holonomic", "sim": {"lag": 0.1}}, "experiment": {"duration": 20}},
    ),
    ("f-a5f0e849448c.json", {"C": [[1]], "plant": {"A": [[0.5]], "B": [[2]]}}),
    (
        "f-f536ee7938fe.json",
        {"C": [[1]], "inputs": 1, "design": {"input_delay": "auto", "affine": True}},
    ),
]


@pytest.mark.parametrize(("file", "entry"), NAMES_IN_RELEASE_1)
def test_gains_that_release_1_saved_are_found(file, entry):
    leader = {"point": [0, 0] if "robot" in entry else [1]}
    fleet = lone(entry, leader=leader)
    state = saved_state(fleet, "f")
    state.samples.parent.mkdir(parents=True)
    gains = make_gains(fleet, fleet.leader.S, {"f": Design("refused", "as it was saved")})
    write_gains(state.samples.with_name(file), gains)
    assert state.known_design(fleet)[1].reason == "as it was saved"

    stricter = lone(entry | {"design": {"delay_margin": 1}}, leader=leader)
    assert saved_state(stricter, "f").known_design(stricter) is None
