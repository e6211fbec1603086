import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from datasync_core.experiment import make_experiment
from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import Robot, Safety, SimBase
from datasync_core.model.geometry import outside
from datasync_core.robot import Pipeline
from datasync_core.simulation.base import BaseModel
from datasync_core.simulation.collect import collect_samples
from datasync_core.vehicles import vehicle_for
from support.small_fleets import lone

PERIOD = 0.05
DIFF = Robot("diff_drive", "/odom", "/cmd_vel", origin=(1.0, 2.0, math.pi / 2))
HOLONOMIC = Robot("holonomic", "/odom", "/cmd_vel", lookahead=0.0, origin=(-1.0, 0.5, 0.7))


def state_after(estimator, measurement, now):
    estimator.measure(measurement, now)
    return estimator.state(now)


def test_the_odometry_origin_is_placed_in_the_fleets_frame():
    estimator = PoseEstimator(DIFF, Safety())
    # A metre along the odometry's x, which is the fleet's y; turned to face the fleet's -x.
    x = state_after(estimator, Measurement(1.0, 0.0, math.pi / 2, (0.2, 0.0, 1.0)), 0.0)
    np.testing.assert_allclose(x, [1 - 0.15, 3, -0.2, -0.15], atol=1e-12)
    assert estimator.heading == pytest.approx(math.pi)


@pytest.mark.parametrize("robot", [DIFF, HOLONOMIC], ids=lambda robot: robot.kind)
def test_the_point_of_a_perfect_base_moves_as_commanded(robot):
    dt, u = 1e-3, np.array([-0.08, 0.05])
    base = BaseModel(SimBase(lag=0.0), robot.kind, dt, 0, "r")
    estimator, vehicle = PoseEstimator(robot, Safety()), vehicle_for(robot)
    start = x = state_after(estimator, base.measure(), base.now)
    for _ in range(2000):
        base.command(vehicle.command(u, estimator.heading))
        base.advance(dt)
        x = state_after(estimator, base.measure(), base.now)
    np.testing.assert_allclose(x, [*(start[:2] + 2 * u), *u], atol=1e-4)


def test_velocity_is_estimated_from_poses_at_uneven_times_and_survives_nan():
    estimator, t = PoseEstimator(replace(HOLONOMIC, origin=(0, 0, 0)), Safety()), 0.0
    for dt in np.random.default_rng(0).uniform(0.02, 0.1, 60):
        t += dt
        assert state_after(estimator, Measurement(math.inf, 0, math.nan), t) is None
        x = state_after(estimator, Measurement(0.3 * t, -0.1 * t, 0.0), t)
    np.testing.assert_allclose(x[2:], [0.3, -0.1], atol=1e-6)


@pytest.mark.parametrize("robot", [DIFF, HOLONOMIC], ids=lambda robot: robot.kind)
def test_limits_hold_whatever_is_asked_and_the_applied_input_is_told(robot):
    random, vehicle, before = np.random.default_rng(1), vehicle_for(robot), np.zeros(3)
    for _ in range(100):
        u, heading = random.standard_normal(2) * 10 ** random.uniform(-2, 3), random.uniform(-4, 4)
        for _ in range(10):
            twist = vehicle.accelerated(before, vehicle.command(u, heading), PERIOD)
            applied = np.array(vehicle.point_velocity(twist, heading))
            change, before = np.array(twist) - before, np.array(twist)
            assert math.hypot(*twist[:2]) <= robot.max_speed + 1e-12
            assert abs(twist[2]) <= robot.max_turn_rate + 1e-12
            assert math.hypot(*change[:2]) <= robot.max_acceleration * PERIOD + 1e-12
            assert abs(change[2]) <= robot.max_turn_acceleration * PERIOD + 1e-12
            point = complex(twist[0], twist[1] + robot.lookahead * twist[2]) * np.exp(1j * heading)
            np.testing.assert_allclose(applied, [point.real, point.imag], atol=1e-12)
        assert applied @ u == pytest.approx(np.linalg.norm(applied) * np.linalg.norm(u))


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e308])
def test_an_input_that_is_no_velocity_halts_the_robot(bad):
    pipeline = Pipeline(lone({"robot": {"kind": "diff_drive"}}, leader={"point": [0, 0]}), "f")
    pipeline.estimator.measure(Measurement(0.0, 0.0, 0.0), 0.0)
    assert pipeline.command(np.array([1.0, 0.0]), 0.0)[0] > 0
    assert pipeline.command(np.array([0.0, bad]), PERIOD) == (0, 0, 0)


def test_outside():
    arena = (-1, 2, -3, 4)
    assert not any(outside(arena, p) for p in [(0, 0), (-1, 4), (2, -3)])
    assert all(outside(arena, p) for p in [(-1.1, 0), (2.1, 0), (0, -3.1), (0, 4.1), (0, math.nan)])
    assert not outside(None, (1e9, 0))


@pytest.mark.parametrize("slices", [1, 7, 400])
def test_the_base_solves_its_differential_equation_in_slices_of_any_length(slices):
    def slope(_, state):
        yaw, v, w = state[2:]
        return [v * np.cos(yaw), v * np.sin(yaw), w, (0.9 * 0.3 - v) / 0.25, (0.9 * 1.2 - w) / 0.25]

    expected = solve_ivp(slope, (2 * PERIOD, 2.0), np.zeros(5), rtol=1e-10, atol=1e-12).y[:, -1]
    base = BaseModel(SimBase(lag=0.25, gain=0.9, delay=2), "diff_drive", PERIOD, 0, "r")
    base.command((0.3, 5.0, 1.2))
    for _ in range(slices):
        base.advance(2.0 / slices)
    pose = base.measure()
    vx, vy, wz = pose.velocity
    np.testing.assert_allclose([pose.x, pose.y, pose.yaw, vx, wz, vy], [*expected, 0], atol=1e-6)


def test_the_bases_noise_has_the_stated_size():
    base = BaseModel(SimBase(noise=0.002), "diff_drive", PERIOD, 0, "r")
    assert np.std([base.measure().x for _ in range(2000)]) == pytest.approx(0.002, rel=0.1)


def wander(kind, seed, origin=(0, 0, 0), **keys):
    sim = {"lag": 0.4, "gain": 1.15, "delay": 2, "noise": 0.002}
    robot = {"kind": kind, "max_speed": 0.4, "origin": list(origin), "sim": sim}
    fleet = lone({"robot": robot}, leader={"point": [0, 0]}, seed=seed, **keys)
    (episode,) = collect_samples(fleet, fleet.followers["f"]).episodes
    return episode


@pytest.mark.parametrize("kind", ["diff_drive", "holonomic"])
@pytest.mark.parametrize("seed", range(3))
def test_the_default_experiment_is_short_lively_and_stays_near_the_start(kind, seed):
    episode = wander(kind, seed, origin=(3, -2, seed))
    assert len(episode.u) * PERIOD <= 60
    assert np.linalg.norm(episode.x[:, :2] - episode.x[0, :2], axis=1).max() < 0.3
    assert episode.u.std(axis=0).min() > 0.05
    # What is recorded is what the limits let through, not the jumps that were asked for.
    assert np.linalg.norm(np.diff(episode.u, axis=0), axis=1).max() < 0.08


@pytest.mark.parametrize("kind", ["diff_drive", "holonomic"])
@pytest.mark.parametrize("arena", [[-3, 0.17, -0.02, 3], [-0.1, 0.25, -0.1, 0.1]])
@pytest.mark.parametrize("seed", range(3))
def test_the_experiment_stays_in_the_arena_from_a_corner_or_in_a_small_one(kind, arena, seed):
    episode = wander(kind, seed, safety={"arena": arena})
    assert not any(outside(arena, x) for x in episode.x)


def test_a_listening_robot_waits_for_someone_to_drive():
    follower = {"robot": {"kind": "holonomic"}, "experiment": {"mode": "listen", "duration": 1}}
    fleet = lone(follower, leader={"point": [0, 0]})
    experiment = make_experiment(fleet, fleet.followers["f"])
    for speed, steps, enough in [(0.0, 100, False), (0.1, 19, False), (0.1, 1, True)]:
        for _ in range(steps):
            experiment.observe(np.zeros(4), np.zeros(0), np.full(2, speed), continues=True)
        assert experiment.enough == enough
    assert experiment.samples().count == 20
