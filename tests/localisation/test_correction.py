"""A slow absolute pose keeps drifting odometry true."""

import math

import numpy as np
import pytest

from datasync_core.localisation.measurement import Measurement
from datasync_core.model.geometry import distance_and_angle
from support.driven import Driven, circle, wander

ROBOT = {"correction": "/f/amcl_pose"}


def errors(driven, seconds):
    return np.array([driven.run(0.25) or driven.error for _ in range(4 * seconds)], dtype=float)


def test_without_a_correction_the_robot_drifts_away_and_does_not_know():
    assert errors(Driven({"drift": 0.1}), 40)[-1] > 0.5


@pytest.mark.parametrize("delay", [0.0, 0.2, 0.8])
def test_drift_is_removed_whatever_the_corrections_age(delay):
    driven = Driven({"drift": 0.05, "correction_delay": delay}, ROBOT)
    driven.run(10, wander(0))
    assert np.sqrt(np.mean(errors(driven, 40)[40:] ** 2)) < 0.02


def test_the_frame_turns_right_when_odometry_veers_to_the_left():
    driven = Driven({"drift": 0.1}, ROBOT)
    assert not driven.run(15)
    assert driven.estimator.frame[2] - driven.robot.origin[2] < -0.1


def test_a_large_correction_is_eased_in():
    driven = Driven(robot=ROBOT)
    driven.run(10)
    driven.distort_fix = lambda pose: (pose[0] + 0.4, pose[1], pose[2])
    offsets = []
    for _ in range(300):
        assert not driven.run(0.05)
        offsets.append(driven.estimator.pose[0] - driven.true_pose[0])
    assert offsets[-1] == pytest.approx(0.4, abs=0.03)
    assert np.abs(np.diff(offsets)).max() < 0.008


def test_a_robot_at_rest_takes_its_first_correction_at_once():
    driven = Driven(robot=ROBOT)
    driven.estimator.measure(driven.base.measure(), 0.0)
    driven.estimator.correct(Measurement(3.0, -2.0, 2.5), 0.01)
    assert driven.estimator.pose == pytest.approx((3.0, -2.0, 2.5))
    assert not driven.estimator.fault


def test_bad_corrections_are_dropped_and_counted():
    driven = Driven(robot=ROBOT)
    driven.run(5)
    x, y, yaw = driven.true_pose
    bad = [
        Measurement(math.nan, y, yaw),
        Measurement(x, 1e300, yaw),
        Measurement(x + 0.05, y, yaw, position_variance=4.0),
        Measurement(x, y, yaw, yaw_variance=-1.0),
        *(Measurement(x + dx, y, yaw) for dx in (3, -3, 9, -9)),
    ]
    driven.distort_fix, driven.absolute.poll = None, lambda _: None
    for fix in bad:
        assert not driven.run(0.1)
        driven.estimator.correct(fix, driven.now)
    assert driven.estimator.dropped == len(bad)
    assert errors(driven, 2).max() < 0.03


def test_wheels_that_slip_are_noticed_and_the_robot_goes_on_from_the_correction():
    driven = Driven(robot=ROBOT)
    driven.run(5)
    held = driven.base.true_pose
    for _ in range(200):
        driven.run(0.05)
        driven.base.true_pose = held
    assert "its wheels slip" in driven.run(2)
    assert distance_and_angle(driven.estimator.pose, driven.true_pose)[0] < 0.05
    driven.estimator.resume()
    driven.place = lambda t: circle(5)
    assert errors(driven, 5)[-1] < 0.03
