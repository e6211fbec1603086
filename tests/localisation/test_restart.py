"""Near its odometry's origin, a robot can have driven to where a reset puts it."""

import math

import numpy as np
import pytest

from datasync_core.model.geometry import compose
from support.driven import START, Driven, wander, way_after_reset

FAST = {"max_speed": 0.5}


@pytest.mark.parametrize("after", [0.65, 0.7, 0.8])
@pytest.mark.parametrize("silence", [0.3, 1])
def test_a_reset_that_is_within_the_robots_reach_is_found(after, silence):
    driven = Driven(robot=FAST)
    driven.place = lambda t: np.array(compose(START, (2, 2, 0))[:2])
    driven.run(after)
    assert way_after_reset(driven, silence) < 0.1
    assert "the odometry was reset" in str(driven.estimator.fault)


@pytest.mark.parametrize("seed", range(20))
def test_a_silence_near_the_origin_is_not_taken_for_a_reset(seed):
    random = np.random.default_rng(seed)
    sim = {"gain": random.uniform(0.5, 1.3), "delay": int(random.integers(8))}
    driven = Driven(sim, FAST, seed=seed)
    place = compose(START, (*random.uniform(-0.3, 0.3, 2), 0))
    driven.place = lambda t: np.array(place[:2])
    for _ in range(4):
        driven.run(random.uniform(0.3, 0.7))
        driven.base.fall_silent(random.uniform(0.2, 1.0))
        assert not driven.run(1)


@pytest.mark.parametrize("seed", range(20))
def test_in_an_experiment_a_reset_is_found_and_a_mere_silence_is_sat_out(seed):
    driven, u = Driven({"noise": 0.0002}, learned=False, seed=seed), wander(seed)
    driven.run(2, u)
    driven.base.fall_silent(1)
    assert not driven.run(2, u)
    while math.hypot(*driven.base.true_pose[:2]) < 0.08:
        assert not driven.run(0.05, u) and driven.now < 120
    driven.base.reset_odometry(1)
    assert "the odometry was reset" in driven.run(2, u)
