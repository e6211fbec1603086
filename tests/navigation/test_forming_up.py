"""Robots with learned controllers get past each other, by their true poses."""

import json
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.learning import learn_fleet
from datasync_core.model.gains import Design
from datasync_core.results import write_results
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from support import crowds

PERIOD = 0.1
PLAIN = {"kind": "diff_drive", "radius": 0.15, "max_speed": 0.4, "sim": {"noise": 0.001}}
BASES = [
    PLAIN,
    PLAIN | {"reverse": False, "radius": 0.2, "sim": {"lag": 0.1, "delay": 1, "noise": 0.001}},
    PLAIN | {"kind": "holonomic", "radius": 0.12, "sim": {"lag": 0.35, "noise": 0.002}},
]


@pytest.fixture(scope="module")
def pool():
    return [(base, crowds.learn_alone(base, PERIOD)) for base in BASES]


@pytest.fixture
def task(pool):
    def make(starts, places, kind=0, radius=True, **keys):
        base, design = pool[kind]
        base = base if radius else base | {"radius": None}
        fleet = crowds.make_fleet([base] * len(starts), starts, places, period=PERIOD, **keys)
        return fleet, crowds.gains_from(fleet, [design] * len(starts))

    return make


def forms_up(fleet, gains, seconds=60):
    outcome = crowds.drive(fleet, gains, seconds)
    assert outcome.formed_after is not None and not outcome.faults
    assert min(outcome.least_gap, outcome.least_shape_gap) > 0.047
    return outcome


@pytest.mark.parametrize("seed", range(6))
def test_random_fleets_form_up_on_a_lossy_network(pool, seed):
    fleet, _, gains = crowds.random_crowd(seed, 2 + seed % 4, pool, PERIOD)
    forms_up(fleet, gains)


@pytest.mark.parametrize("kind", range(3))
def test_a_head_on_meeting_resolves_itself(task, kind):
    forms_up(*task([(-1, 0, 0), (1, 0, np.pi)], [(1, 0), (-1, 0)], kind), seconds=20)


def test_robots_at_their_places_make_way_for_one_whose_place_is_among_them(task):
    ring = crowds.ring(6, 0.5)  # their gaps are narrower than a robot
    forms_up(*task([*np.c_[ring, np.zeros(6)], (-1.5, 0.1, 0)], [*ring, (0, 0)], kind=2))


def test_a_robot_finds_its_way_out_of_a_dead_end(task):
    boxes = [[0.5, 0.7, -0.7, 0.7], [-0.3, 0.7, 0.5, 0.7], [-0.3, 0.7, -0.7, -0.5]]
    safety = {"keep_out": [{"box": box} for box in boxes], "arena": [-2, 2, -0.9, 2]}
    forms_up(*task([(0, -0.1, 0)], [(1.4, -0.3)], safety=safety))


@pytest.mark.parametrize("kind", range(3))
def test_robots_that_start_too_near_move_apart_and_come_no_nearer(task, kind):
    width = 2 * BASES[kind]["radius"] + 0.02
    outcome = crowds.drive(*task([(0, 0, 0), (width, 0, 2)], [(1, 0.2), (-0.7, 0)], kind), 40)
    assert outcome.formed_after is not None and outcome.least_gap > 0.015


def test_a_robot_that_cannot_reverse_goes_back_to_a_place_that_it_has_just_passed(task):
    poses = forms_up(*task([(0, 0, 0)], [(0.11, 0)], kind=1), seconds=10).poses
    assert np.hypot(*(poses[-1, 0, :2] - (0.11, 0))) == pytest.approx(0.15, abs=0.02)


def test_with_room_the_filter_changes_nothing(task):
    starts, places = [(0, 0, 1), (0, 3, -2)], [(1, 0), (-1, 3)]
    keys = {"velocity": (0.1, 0), "network": {"loss": 0.2, "delay": 2}}
    keys["safety"] = {"arena": [-4, 6, -3, 6], "keep_out": [{"circle": [0, -2, 0.3]}]}
    filtered = simulate(*task(starts, places, **keys), steps=150)
    bare = simulate(*task(starts, places, radius=False, **keys), steps=150)
    for name, track in filtered.tracks.items():
        assert np.array_equal(track.u, bare.tracks[name].u)
    assert summarize(bare).least_gap is None and summarize(filtered).least_gap > 2


def test_a_robot_whose_place_is_taken_says_by_whom_and_winds_nothing_up(task):
    fleet, gains = task([(-1, 0, 0), (0.5, 0, 0)], [(0.5, 0), (3, 3)], kind=2)
    refused = {**gains.followers, "r2": Design("refused", "no data")}
    record = simulate(fleet, replace(gains, followers=refused), steps=200)
    summary = summarize(record)
    assert summary.followers["r1"].problem.endswith("blocked by r2")
    assert not record.tracks["r1"].fault and 0.047 < summary.least_gap < 0.1

    # Its place moves on through the obstacle, and the robot takes it up without running past it.
    moving, gains = task([(-1, 0, 0), (0.5, 0, 0)], [(0, 0), (3, 3)], kind=2, velocity=(0.05, 0))
    record = simulate(
        moving, replace(gains, followers={**gains.followers, "r2": refused["r2"]}), 250
    )
    ahead = (record.tracks["r1"].y - record.place("r1"))[170:, 0]
    assert ahead.max() < 0.03 and abs(ahead[-1]) < 0.01


@pytest.mark.parametrize("kind", [0, 2])
def test_of_two_robots_with_one_place_one_waits_and_says_for_whom(task, kind):
    summary = summarize(simulate(*task([(-0.6, 0, 0), (1.5, 0, np.pi)], [(0, 0)] * 2, kind), 220))
    (there,) = (name for name, each in summary.followers.items() if each.synchronized)
    assert any(each.problem.endswith(f"blocked by {there}") for each in summary.followers.values())


def test_stop_all_stops_the_others_when_one_fails(task):
    fleet, gains = task([(0, 0, 0), (0, 2, 0)], [(0, 0), (0, 2)], velocity=(0.1, 0))
    fleet.plants["r1"] = replace(fleet.plants["r1"], resets=(4.0,))
    going_on = simulate(fleet, gains, 80).tracks["r2"]
    fleet = replace(fleet, safety=replace(fleet.safety, on_fault="stop_all"))
    stopped = simulate(fleet, gains, 80).tracks["r2"]
    assert going_on.u[-1].any() and not going_on.fault
    assert not stopped.u[55:].any() and "safety.on_fault: r1" in stopped.fault


def test_robots_that_are_parked_close_together_learn():
    starts = [(0.4 * i, 0, np.pi / 2) for i in range(3)]
    fleet = crowds.make_fleet([PLAIN] * 3, starts, [(i, 1) for i in range(3)], period=PERIOD)
    assert {design.verdict for design in learn_fleet(fleet).followers.values()} == {"estimated"}


def test_a_run_with_an_overlap_is_not_synchronised(task, tmp_path):
    record = simulate(*task([(0, 0, np.pi), (0.25, 0, 0)], [(-1, 0), (1, 0)]), steps=150)
    summary = write_results(record, tmp_path)
    assert all(each.synchronized for each in summary.followers.values())
    written = json.loads((tmp_path / "summary.json").read_text())
    assert written["least_gap"] == pytest.approx(-0.05, abs=0.002) and not written["synchronized"]
    assert written["closest"]["bodies"] == ["r1", "r2"] and "own belief" in written["notes"][0]
    page = (tmp_path / "report.html").read_text()
    assert "r1 and r2 overlapped by 0.05" in page and "Where the gap was least" in page
