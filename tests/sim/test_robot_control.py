"""A learned controller on a simulated base, judged by the base's true pose."""

import math
from array import array

import numpy as np
import pytest

from datasync_core.learning import learn_fleet
from datasync_core.protocol.batch import BatchLaw
from datasync_core.protocol.control_law import ControlLaw
from datasync_core.simulation import simulate
from datasync_core.simulation.collect import collect_samples
from datasync_core.simulation.robot import SimulatedRobot
from support.contest import BASES, CIRCLE, Contest
from support.small_fleets import lone

ORIGIN = {"point": [0, 0]}


@pytest.fixture(scope="module")
def contest():
    return Contest(BASES["wide"])


def test_it_is_as_good_as_a_hand_tuned_controller(contest):
    ours, p, pi = (contest.drive(who, 25) for who in ("learned", "P", "PI"))
    assert ours.rms() < contest.fleet.plants["f"].noise  # as are theirs, on a base this true
    assert ours.settling_time() < min(p.settling_time(), pi.settling_time())
    assert ours.roughness() < min(p.roughness(), pi.roughness())


@pytest.mark.parametrize("change", [{"delay": 2 + 6}, {"gain": 0.5}])
def test_it_bears_more_latency_and_half_the_gain(contest, change):
    drive = contest.drive("learned", 30, **change)
    assert drive.rms() < 0.01 and not drive.fault


@pytest.mark.parametrize("start", [(-2, -1, 0), (1.2, -0.6, 0)])
def test_a_chase_at_the_wheels_limit_ends_without_overshoot(contest, start):
    errors = np.linalg.norm(contest.drive("learned", 18, start).errors, axis=1)
    arrived = np.flatnonzero(errors < 0.005)[0]
    assert errors[arrived:].max() < 0.01


def test_the_experiment_ends_when_its_data_suffice_unless_it_has_a_duration():
    def seconds(noise, **experiment):
        robot = {"kind": "diff_drive", "sim": {"noise": noise}}
        fleet = lone({"robot": robot, "experiment": experiment}, leader=ORIGIN)
        return collect_samples(fleet, fleet.followers["f"]).count * fleet.period

    assert seconds(0.002) < 15 < seconds(0.012) <= 40
    assert seconds(0.002, duration=17) == pytest.approx(17)


@pytest.mark.parametrize("kind", ["diff_drive", "holonomic"])
def test_a_task_a_kilometre_away_gives_the_same_path(kind):
    def path(shift):
        robot = {"kind": kind, "origin": [shift + 0.8, -shift, 1.5], "sim": {"noise": 0.002}}
        leader = {"circle": CIRCLE["circle"] | {"center": [shift, -shift]}}
        fleet = lone({"robot": robot, "offset": [0, 0.3]}, leader=leader)
        return simulate(fleet, learn_fleet(fleet), 200).tracks["f"].y - [shift, -shift]

    assert np.abs(path(1000) - path(0)).max() < 1e-4


@pytest.mark.parametrize("asked", [2.5, 8])
def test_an_asked_settling_time_is_met_without_overshoot(asked):
    robot = {"kind": "diff_drive", "sim": {"lag": 0.3, "delay": 2, "gain": 0.8}}
    contest = Contest(robot, ORIGIN, {"design": {"settling_time": asked}})
    drive = contest.drive("learned", 2 * asked, (-0.2, 0, 0))  # a step of 5 cm
    settled = drive.settling_time(within=0.001)
    assert 0.6 * asked < settled < asked and drive.errors[:, 0].max() < 0.001
    assert contest.design.details["step"]["settling_time"] == pytest.approx(settled, rel=0.1)


def test_a_fleets_law_pauses_as_one_followers_does(contest):
    follower, leader = contest.fleet.followers["f"], contest.fleet.leader
    controller, random = contest.design.controller, np.random.default_rng(0)
    loop, law = (
        ControlLaw(follower, controller, leader),
        BatchLaw([(follower, controller)] * 2, leader),
    )
    applied, paused = np.zeros(2), []
    for step in range(40):
        x, v = 0.02 * random.standard_normal(4), np.zeros(2)
        before = list(loop.memory)
        u = loop.command(*(array("d", each) for each in (x, (), v, applied)), min(step, 1))
        paused.append(list(loop.memory)[-2:] == before[-2:])
        law.x[:] = np.tile(x, 2)
        np.testing.assert_allclose(law.command()[2:], u, atol=1e-9)
        applied = u + random.choice([0.0, 0.1, 0.5]) * np.array([0.6, 0.8])
        law.remember(np.concatenate([[9.0, 9.0], applied]))
    assert 5 < sum(paused) < 25


@pytest.fixture(scope="module")
def forward():
    return Contest(BASES["wide"] | {"reverse": False}, ORIGIN, tolerance=0.02)


def test_without_reverse_the_experiment_never_goes_backwards_and_stays_near(monkeypatch):
    speeds, step = [], SimulatedRobot.step

    def watched(robot, *arguments):
        applied = step(robot, *arguments)
        speeds.append(robot.pipeline.twist[0])
        return applied

    monkeypatch.setattr(SimulatedRobot, "step", watched)
    fleet = lone({"robot": BASES["wide"] | {"reverse": False}}, leader=ORIGIN)
    (episode,) = collect_samples(fleet, fleet.followers["f"]).episodes
    assert min(speeds) == 0 and len(speeds) * fleet.period < 20
    assert np.linalg.norm(episode.x[:, :2] - episode.x[0, :2], axis=1).max() < 0.4


@pytest.mark.parametrize("axle", [1.0, 0.2, 0.0, -0.1])
def test_without_reverse_a_place_behind_is_reached(forward, axle):
    drive = forward.drive("learned", 16, (axle, 0, 0))
    assert drive.twists[:, 0].min() == 0 and drive.rms(after=12) < 0.01


def test_without_reverse_a_place_just_behind_is_not_worth_a_loop(forward):
    drive = forward.drive("learned", 5, (-0.135, 0, 0))
    assert math.isclose(np.abs(drive.errors).max(), 0.015, abs_tol=0.002)
