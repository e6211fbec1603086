"""Zero steady-state error with a wrong model, and recovery from saturation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from datasync_core.design import design_follower
from datasync_core.design.control.regulation import modes
from support.plants import (
    CART,
    WAVE,
    errors,
    final_error,
    follower_of,
    leader_of,
    matrix,
    random_plant,
    record,
    rotation,
)

RAMP = matrix([[1, 0.05], [0, 1]])
LEADERS = {
    "rotating": WAVE,
    "alternating": leader_of([[0, 1], [1, 0]], [1, 0], [1, 0]),
    "ramp": leader_of(RAMP, [1, 0]),
    "repeated": leader_of(block_diag(rotation(0.2), rotation(0.2), 1), [1, 0, 0, 1, 1]),
    "slow": leader_of(block_diag(rotation(0.001), rotation(0.002), 1), [1, 0, 0, 1, 1]),
    "decaying": leader_of(np.diag([1, 0.5]), [1, 1]),
}


@pytest.mark.parametrize(
    ("S", "roots"),
    [
        (np.eye(3), [1]),
        (block_diag(RAMP, RAMP), [1, 1]),
        (block_diag(rotation(0.01), rotation(0.01)), [1, np.exp(0.01j), np.exp(-0.01j)]),
        (matrix([[0, 1], [1, 0]]), [1, -1]),
    ],
)
def test_each_mode_is_copied_once(S, roots):
    assert_allclose(np.poly(modes(S, constant=True)), np.poly(roots), atol=1e-12)


@pytest.mark.parametrize("name", LEADERS)
@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_a_wrong_B_and_a_constant_push_leave_no_error(name, noise):
    (A, B), leader = CART, LEADERS[name]
    A, B = A, B + matrix([[0.3], [0]])
    samples, found = record(A, B, 200, process=noise), {}
    for wanted in (True, False):
        follower = follower_of([1, 0], offset=[0.5], internal_model=wanted)
        design = design_follower(samples, follower, leader, 1.0)
        found[wanted] = final_error(A, 1.05 * B, design, follower, leader, 1500, push=0.02)
    assert found[True] < 1e-7
    assert found[False] > 1e-2


@pytest.mark.parametrize("seed", range(6))
def test_with_several_outputs_and_feedthrough(seed):
    random = np.random.default_rng(seed)
    A, B = random_plant(random, 4, 3, 1.1)
    follower = follower_of(random.normal(size=(2, 4)), random.normal(size=(2, 3)))
    leader = leader_of(rotation(0.2), np.eye(2))
    design = design_follower(record(A, B, 20, sensor=1e-3, episodes=5), follower, leader, 1.0)
    assert design.details["internal_model"]
    assert final_error(A, 1.05 * B, design, follower, leader, push=0.1) < 1e-6


def test_anti_windup_recovers_from_long_saturation():
    A, B = matrix([[1, 0.05], [0, 0.85]]), matrix([[0], [0.15]])
    leader = leader_of(rotation(0.01), [1, 0], [1, 0])
    follower = follower_of([1, 0], internal_model=True)
    design = design_follower(record(A, B, 50), follower, leader, 0.05)
    run = {"limit": 0.4, "start": np.array([-2.0, 0.0])}
    guarded = errors(A, B, design, follower, leader, 700, **run)
    assert guarded[400:].max() < 1e-3

    memory = replace(design.controller.memory, Bw=0 * design.controller.memory.Bw)
    unguarded = replace(design, controller=replace(design.controller, memory=memory))
    assert errors(A, B, unguarded, follower, leader, 700, **run)[400:].max() > 0.5


def test_a_plant_that_blocks_constants_keeps_the_leaders_modes():
    A, B, follower = matrix([[1, 0.1], [-0.1, 0.8]]), matrix([[0], [1]]), follower_of([0, 1])
    design = design_follower(record(A, B, 200, process=1e-4), follower, WAVE, 1.0)
    assert "no constant mode" in " ".join(design.advice)
    assert final_error(A, 1.05 * B, design, follower, WAVE, 1500) < 1e-6


def test_more_outputs_than_inputs_drop_the_default_but_refuse_a_demand():
    A, B = matrix([[1, 0.05], [0, 0.8]]), matrix([[0], [0.2]])
    samples, leader = record(A, B, 200, process=1e-5), leader_of(RAMP, np.eye(2))
    design = design_follower(samples, follower_of(np.eye(2)), leader, 1.0)
    assert (design.verdict, design.details["internal_model"]) == ("estimated", False)
    assert "no internal model" in design.reason
    demanded = design_follower(samples, follower_of(np.eye(2), internal_model=True), leader, 1.0)
    assert demanded.details["cause"] == "internal_model"
