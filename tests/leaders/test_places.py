"""Where the places are, against geometry worked out by hand."""

import itertools
import math

import numpy as np
import pytest

from datasync_core.leaders import SteeredLeader
from datasync_core.model.broadcast import Places
from datasync_core.simulation.rehearsal import rehearse
from support.small_fleets import fleet_of
from support.steered import PERIOD, carts, courses, distance_to, plane

CONVOY = {"a": [-0.5, 0], "b": [-1.5, 0]}


def stick(*script):
    return {"joystick": {"script": list(script), "max_turn_rate": 1}}


def fastest(course):
    return np.abs(np.diff(course)).max() / PERIOD


@pytest.mark.parametrize("frame", ["fixed", "turning", "trail"])
def test_places_beside_a_circle(frame):
    fleet = carts(
        {"circle": {"radius": 2, "speed": 0.2}, "waits": True}, {"a": [-1, 0.5]}, formation=frame
    )
    leader, places = courses(fleet, 20)
    angle = 0.1 * PERIOD * np.arange(len(leader))
    np.testing.assert_allclose(leader, 2 * np.exp(1j * angle), atol=1e-9)
    expected = {
        "fixed": leader - 1 + 0.5j,
        "turning": leader + (-1 + 0.5j) * 1j * np.exp(1j * angle),
        "trail": 1.5 * np.exp(1j * (angle - 0.5)),
    }[frame]
    np.testing.assert_allclose(places["a"][200:], expected[200:], atol=0.004)


def test_before_its_start_the_track_runs_straight_back():
    offsets = {"behind": [-1, 0.2], "ahead": [0.5, 0], "abreast": [0, -0.4]}
    _, places = courses(
        carts({"joystick": {"start": [1, 1, math.pi / 2]}}, offsets, formation="trail"), 1
    )
    expected = {"behind": 0.8, "ahead": 1 + 1.5j, "abreast": 1.4 + 1j}
    for name, place in expected.items():
        np.testing.assert_allclose(places[name], place, atol=1e-9)


@pytest.mark.parametrize("turn", [0.5, math.pi / 2, 2.2])
def test_a_convoy_stands_while_its_leader_turns_on_the_spot_and_then_takes_the_corner(turn):
    script = stick([8, 0.15, 0], [2, 0, 0], [4, 0, turn / 4], [2, 0, 0], [16, 0.15, 0])
    leader, places = courses(carts(script, CONVOY | {"c": [-1, 0.4]}, formation="trail"), 34)
    for name in CONVOY:
        assert fastest(places[name][200:320]) < 1e-4
        assert distance_to(places[name], [-2, *leader]).max() < 0.025
        assert fastest(places[name]) < 0.25
        way = (places[name][-1] - leader[-1]) / np.exp(1j * turn)
        assert way == pytest.approx(CONVOY[name][0], abs=0.01)
    assert fastest(places["c"]) < 0.7


def test_a_convoy_backs_away_along_the_track_when_its_leader_reverses():
    script = stick([10, 0.15, 0.2], [2, 0, 0], [14, -0.15, -0.2 * 10 / 14], [2, 0, 0])
    there_and_back = stick([10, 0.15, 0.2], [2, 0, 0], [10, -0.15, -0.2], [6, -0.15, 0])
    for each in (script, there_and_back):
        leader, places = courses(carts(each, CONVOY, formation="trail"), 30)
        assert np.abs(places["a"] - leader).min() > 0.45
        assert fastest(places["b"]) < 0.2
    assert places["b"][-1] == pytest.approx(leader[-1].real - 1.5, abs=0.01)


def test_a_convoy_does_not_creep_behind_a_noisy_robot_at_rest():
    robot = {"odom": "/lead", "sim": {"script": [[3, 0.1, 0]], "noise": 0.003}}
    _, places = courses(carts({"robot": robot}, CONVOY, formation="trail"), 60)
    assert np.abs(places["b"][120:] + 1.2).max() < 0.025


@pytest.mark.parametrize("frame", ["fixed", "turning", "trail"])
def test_the_law_is_told_the_place_and_the_velocity_that_it_really_has(frame):
    keys = {"formations": {"wide": {"a": [-1, 0.5]}}, "schedule": [{"at": 8, "form": "wide"}]}
    fleet = carts({"path": {"points": [[0, 0], [1, 0], [1, 2]]}}, formation=frame, **keys)
    states, places, system = rehearse(fleet, 500), Places(fleet), fleet.leader
    x_r, true = places.references(states, 0), places.of("a", states)
    offset = fleet.followers["a"].offset
    np.testing.assert_allclose(x_r @ system.R.T + offset, true, atol=1e-12)
    np.testing.assert_allclose((x_r @ (system.R @ system.S).T + offset)[:-1], true[1:], atol=5e-4)


SQUARE = {"a": [0.5, 0.5], "b": [0.5, -0.5], "c": [-0.5, 0.5], "d": [-0.5, -0.5]}
CHANGES = {
    "column": {"a": [-0.6, 0], "b": [-1.2, 0], "c": [-1.8, 0], "d": [-2.4, 0]},
    "opposite": {name: [-x, -y] for name, (x, y) in SQUARE.items()},
    "mirror": {name: [x, -y] for name, (x, y) in SQUARE.items()},
    "one_pair": {"a": SQUARE["b"], "b": SQUARE["a"]},
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_smooth_keeps_places_apart_and_leaves_the_robots_speed_to_spare(name):
    robot = {"kind": "holonomic", "radius": 0.1, "max_speed": 0.3}
    followers = {each: {"robot": robot, "offset": offset} for each, offset in SQUARE.items()}
    leader = {"robot": {"odom": "/lead", "radius": 0.1, "sim": {"script": []}}}
    schedule = [{"at": 1, "form": name}, {"at": 2, "form": "default"}]
    fleet = fleet_of(followers, leader=leader, formations=CHANGES, schedule=schedule)
    leader, places = courses(fleet, 90)
    for first, second in itertools.combinations([leader, *places.values()], 2):
        assert np.abs(first - second).min() >= 0.25
    for each, course in places.items():
        assert np.abs(course - complex(*(SQUARE | CHANGES[name])[each])).min() < 1e-6
        assert course[-1] == pytest.approx(complex(*SQUARE[each]))
        assert fastest(course) < 0.181
        assert np.abs(np.diff(course, 2)).max() / PERIOD**2 < 0.2


def test_a_change_pauses_with_the_fleet():
    fleet = carts({"joystick": {}}, formations={"far": {"a": [-2, 0]}}, change_time=2)
    leader = SteeredLeader(fleet)
    assert leader.changes.ask("FAR") == 2
    states = [leader.step(k, k * PERIOD, held=20 <= k < 60) for k in range(81)]
    course = plane(Places(fleet).of("a", np.array(states)))
    np.testing.assert_allclose(course[20:61], -1.25)
    assert course[-1] == pytest.approx(-2)
    with pytest.raises(ValueError, match="unknown formation 'near'; there are default, far"):
        leader.changes.ask("near")
