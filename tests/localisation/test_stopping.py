"""How far a robot goes once its sensor has failed, by its true pose, and what that costs."""

import math

import numpy as np
import pytest

from datasync_core.learning import learn_fleet
from datasync_core.model.geometry import compose
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from datasync_core.vehicles.response import BaseResponse, Channel
from support.driven import PERIOD, START, Driven, Link, racing, way_after_reset
from support.small_fleets import lone

FAST = {"max_speed": 0.5}


def speed(driven):
    return math.hypot(*driven.pipeline.twist[:2])


def ahead(metres):
    return np.array(compose(START, (metres, 0, 0))[:2])


@pytest.mark.parametrize("seed", range(24))
def test_a_reset_at_any_speed_is_over_within_a_tenth_of_a_metre(seed):
    driven = racing(seed)
    assert speed(driven) > 0.17
    assert way_after_reset(driven, (0, 0.1, 0.5, 2)[seed % 4]) < 0.1
    assert "the odometry was reset" in str(driven.estimator.fault)


@pytest.mark.parametrize("odom_type", ["odometry", "pose"])
@pytest.mark.parametrize("distance", [0.04, 0.15, 0.3])
@pytest.mark.parametrize("lag, braking", [(0, 1.0), (0.4, math.inf)])
def test_a_stated_distance_holds_and_is_mostly_used(odom_type, distance, lag, braking):
    robot = {"max_speed": 2, "odom_type": odom_type}
    driven = Driven({"lag": lag, "gain": 1.2}, robot, safety={"stopping_distance": distance})
    driven.pipeline.set_response(BaseResponse(*[Channel(1.2, lag, PERIOD)] * 2))
    driven.ramp(braking / 1.2)
    driven.place = lambda t: ahead(0.15 + 2 * t)
    assert not driven.run(4)
    driven.base.fall_silent(5)
    driven.travelled = 0.0
    driven.run(4)
    assert 0.6 * distance < driven.travelled < distance


@pytest.mark.parametrize(
    "keys",
    [
        {"robot": FAST | {"odom_type": "pose"}},
        {"robot": FAST, "learned": False},
        {"robot": FAST, "safety": {"stopping_distance": 1}},
    ],
    ids=["tracked", "without a response", "by choice"],
)
def test_other_robots_keep_their_top_speed(keys):
    driven = Driven(**keys)
    driven.place = lambda t: ahead(5)
    driven.run(3)
    assert speed(driven) == pytest.approx(0.5, abs=0.01)


def test_the_default_leaves_half_the_top_speed_and_a_jump_of_the_place_does_not_lift_it():
    driven = Driven(robot={"max_speed": 1})
    driven.place = lambda t: ahead(5 + 3 * math.floor(t))
    speeds = [driven.run(PERIOD) or speed(driven) for _ in range(80)]
    assert max(speeds) == pytest.approx(0.5, abs=0.01)


def test_the_default_lets_a_robot_catch_up_with_a_fast_leader():
    robot = {"kind": "diff_drive", "max_speed": 0.6, "sim": {"lag": 0.3, "noise": 0.001}}
    fleet = lone({"robot": robot}, leader={"circle": {"radius": 2, "speed": 0.4}})
    record = simulate(fleet, learn_fleet(fleet), 500)
    assert np.abs(record.tracks["f"].y - record.leader_y)[-100:].max() < 0.02


def test_a_run_says_that_a_stated_distance_has_kept_a_robot_from_its_place():
    robot = {"kind": "diff_drive", "max_speed": 0.6, "sim": {"noise": 0.001}}
    leader = {"line": {"start": [0, 0], "velocity": [0.4, 0]}}
    fleet = lone({"robot": robot}, leader=leader, safety={"stopping_distance": 0.1, "max_error": 1})
    record = simulate(fleet, learn_fleet(fleet), 300)
    assert "safety.stopping_distance allows 0.2" in summarize(record).followers["f"].problem
    assert record.leader_y[-1, 0] - record.tracks["f"].y[-1, 0] > 1


@pytest.mark.parametrize(("distance", "refused"), [(0.001, True), (0.05, False)])
def test_a_distance_that_starves_the_experiment_is_named(distance, refused):
    robot = {"kind": "diff_drive", "radius": 0.1, "sim": {"noise": 0.002}}
    leader = {"point": [0, 0]}
    fleet = lone({"robot": robot}, leader=leader, safety={"stopping_distance": distance})
    assert (learn_fleet(fleet).followers["f"].verdict == "refused") == refused
    assert any("safety.stopping_distance" in each for each in fleet.warnings) == refused


@pytest.mark.parametrize("link", [Link(), Link(every=2), Link(burst=3)])
def test_the_usual_pauses_and_one_lost_message_halt_no_fast_robot(link):
    driven = Driven(robot=FAST, link=link)
    driven.place = lambda t: ahead(0.15 + 0.4 * t)
    driven.run(3)
    for step in range(100):
        if step % 20 == 0 and link.burst == 1:
            driven.base.fall_silent(1.5 * PERIOD)
        assert not driven.run(PERIOD) and speed(driven) > 0.3


def test_a_slow_robot_sits_out_a_silence_that_halts_a_fast_one_until_it_is_over():
    halted = []
    for pace in (0.1, 0.4):
        driven = Driven(robot=FAST)
        driven.place = lambda t, pace=pace: ahead(0.15 + pace * t)
        driven.run(5)
        driven.base.fall_silent(3.5 * PERIOD)
        halted.append(0 in [driven.run(PERIOD) or speed(driven) for _ in range(6)])
        assert not driven.run(6) and driven.error < 0.03
    assert halted == [False, True]
