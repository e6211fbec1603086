"""The true position lies within the estimator's uncertainty, which is small when all is well."""

import math

import pytest

from support.driven import PERIOD, Driven


def watch(driven, seconds):
    """Return the uncertainty at each step, which must cover the true error."""
    uncertainties = []
    for _ in range(round(seconds / PERIOD)):
        driven.run(PERIOD)
        uncertainties.append(driven.estimator.uncertainty(driven.now))
        assert math.dist(driven.estimator.pose[:2], driven.true_pose[:2]) <= uncertainties[-1]
    return uncertainties


def test_it_is_unbounded_before_the_first_pose():
    assert Driven().estimator.uncertainty(0.0) == math.inf


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sim", [{}, {"gain": 1.15, "delay": 8, "lag": 0.18}, {"noise": 0.004}])
def test_it_grows_in_a_silence_and_shrinks_after_it(sim, seed):
    driven = Driven(sim, seed=seed)
    usual = watch(driven, 5)[-1]
    assert usual < 0.07
    driven.base.fall_silent(2)
    assert watch(driven, 1.9)[-1] > usual + 0.05
    assert watch(driven, 3)[-1] < 0.07


@pytest.mark.parametrize("silence", [0, 1, 12])
def test_it_covers_both_candidates_until_a_reset_is_resolved(silence):
    driven = Driven()
    watch(driven, 5)
    driven.base.reset_odometry(silence)
    assert watch(driven, silence + 2)[-1] > 0.6
    driven.estimator.locate(driven.estimator.loss.kept)
    assert watch(driven, 1)[-1] < 0.2


def test_it_covers_a_robot_that_was_carried():
    driven = Driven(robot={"odom_type": "pose"})
    watch(driven, 5)
    x, y, yaw = driven.base.true_pose
    driven.base.true_pose = (x, y + 0.5, yaw)
    driven.distort = lambda _: driven.base.true_pose
    assert 0.5 < watch(driven, 2)[-1] < 0.7


def test_it_covers_drift_and_grows_when_corrections_cease():
    driven = Driven({"drift": 0.02}, {"correction": "/f/amcl_pose"})
    corrected = watch(driven, 20)[-1]
    assert corrected < 0.1
    driven.absolute.poll = lambda _: None
    assert watch(driven, 15)[-1] > corrected + 0.03
