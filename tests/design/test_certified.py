"""Certificates: what they cover, when they are refused, and checking them again."""

import copy
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from datasync_core.design import design_follower, recheck
from datasync_core.gains_file import write_gains
from datasync_core.model.gains import Gains
from support.plants import WAVE, final_error, follower_of, leader_of, matrix, radius, record
from textbook import data_matrices

A, B, E = matrix([[1.1, 0.3], [0, 0.7]]), matrix([[0.1], [1]]), matrix([[0.5], [0]])
SAMPLES = record(A, B, 8, E=E, process=0.01, episodes=5)
BOUND = 0.015
FOLLOWER = follower_of([1, 0], noise_bound=BOUND)
STILL = leader_of(1, 0)


def learn(bound, leader=WAVE, **options):
    return design_follower(SAMPLES, follower_of([1, 0], noise_bound=bound, **options), leader, 1.0)


@pytest.fixture(scope="module")
def design():
    return design_follower(SAMPLES, FOLLOWER, WAVE, 1.0)


def extreme_plants(bound, count):
    """Plants on the edge of those that miss no sample by more than the bound."""
    X, X_next, U, W = data_matrices(SAMPLES)
    theta, direction = cp.Variable((2, 4)), cp.Parameter((2, 4))
    within = cp.norm(X_next - theta @ np.vstack([X, U, W]), axis=0) <= bound
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(direction, theta))), [within])
    for seed in range(count):
        direction.value = np.random.default_rng(seed).normal(size=(2, 4))
        problem.solve(solver=cp.CLARABEL)
        yield theta.value[:, :2], theta.value[:, 2:3]


def test_the_whole_loop_is_stable_for_plants_at_the_edge_of_the_bound():
    largest = learn(10.0, internal_model=True).details["largest_bound"]
    design = learn(largest, internal_model=True)
    assert (design.verdict, design.details["internal_model"]) == ("certified", True)
    K, memory = design.controller.K, design.controller.memory
    for a, b in extreme_plants(largest, 30):
        assert radius(np.block([[a + b @ K, b @ memory.K], [memory.Be @ FOLLOWER.C, memory.A]])) < 1


def test_the_remaining_error_is_bounded_for_every_plant_within_the_bound():
    design = learn(0.03, internal_model=False)
    found = [final_error(*plant, design, FOLLOWER, WAVE, 200) for plant in extreme_plants(0.03, 20)]
    assert 0.15 < max(found) / design.details["remaining_error"] <= 1


def test_the_largest_bound_passes_and_is_that_of_the_printed_inequality():
    refusal = learn(10.0, STILL)
    largest = refusal.details["largest_bound"]
    assert f"{largest} would pass" in refusal.reason
    assert learn(largest, STILL).verdict == "certified"
    assert learn(1.15 * largest, STILL).details["cause"] == "bound_too_large"

    # The S-lemma for one common P, neither centred nor whitened, with its multiplier set to 1.
    X, X_next, U, W = data_matrices(SAMPLES)
    P, L, square = cp.Variable((2, 2), symmetric=True), cp.Variable((1, 2)), cp.Variable()
    stacked, first = np.vstack([X_next, -X, -U, -W]), np.eye(6, 2)
    top = first @ (P - square * X.shape[1] * np.eye(2)) @ first.T + stacked @ stacked.T
    side = cp.vstack([np.zeros((2, 2)), P, L, np.zeros((1, 2))])
    cp.Problem(cp.Maximize(square), [cp.bmat([[top, side], [side.T, P]]) >> 0]).solve(cp.CLARABEL)
    assert 0.9 < largest / np.sqrt(square.value) <= 1


def test_a_bound_that_one_sample_breaks_is_contradicted():
    # The residuals' mean square is within this bound; only their peak is not.
    design = learn(0.0095)
    assert design.details["cause"] == "bound_contradicted"
    X, X_next, U, W = data_matrices(SAMPLES)
    misses = cp.norm(X_next - cp.Variable((2, 4)) @ np.vstack([X, U, W]), axis=0)
    least = cp.Problem(cp.Minimize(cp.max(misses))).solve(cp.CLARABEL)
    assert 0.97 * least < design.details["smallest_bound"] <= least


def test_a_failing_solver_is_not_blamed_on_the_data(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError("out of memory")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    design = learn(10.0)
    assert design.details["cause"] == "solver"
    assert "The solver failed (out of memory)" in design.reason


def test_a_delay_and_a_drift_are_covered():
    follower = follower_of([1, 0], noise_bound=0.002, input_delay=2, affine=True)
    samples = record(A, B, 12, process=1e-3, drift=0.2, delay=2, episodes=5)
    design = design_follower(samples, follower, WAVE, 1.0)
    assert design.verdict == "certified"
    assert recheck(design, follower, WAVE, samples) == []
    assert final_error(A, B, design, follower, WAVE, delay=2, push=0.25) < 1e-6


@pytest.mark.parametrize("samples", [None, SAMPLES])
def test_an_untouched_certificate_holds(design, samples):
    assert design.verdict == "certified"
    assert recheck(design, FOLLOWER, WAVE, samples) == []


def test_changed_gains_fail(design):
    law = design.controller

    def problems(**changes):
        return " ".join(
            recheck(replace(design, controller=replace(law, **changes)), FOLLOWER, WAVE)
        )

    assert "does not prove" in problems(K=0.3 * law.K)
    assert "does not prove" in problems(memory=replace(law.memory, K=-law.memory.K))
    assert "were changed" in problems(K=1.000001 * law.K)
    assert "were changed" in problems(Pi=2 * law.Pi)


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("P", lambda P: (-np.array(P)).tolist(), "does not prove"),
        ("P", lambda P: np.eye(len(P)).tolist(), "does not prove"),
        ("P", lambda P: P[1:], "malformed"),
        ("P", lambda _: "text", "malformed"),
        ("noise", lambda noise: (0 * np.array(noise)).tolist(), "were changed"),
        ("noise_bound", lambda bound: 100 * bound, "does not cover every plant"),
    ],
)
def test_a_changed_certificate_fails(design, key, change, message):
    details = copy.deepcopy(design.details)
    details["certificate"][key] = change(details["certificate"][key])
    assert message in " ".join(recheck(replace(design, details=details), FOLLOWER, WAVE, SAMPLES))


def test_a_certificate_must_exist_and_suit_the_bound_and_the_data(design):
    assert "missing" in recheck(replace(design, details={}), FOLLOWER, WAVE)[0]
    assert "not 0.5" in recheck(design, follower_of([1, 0], noise_bound=0.5), WAVE)[0]
    other = record(A, -B, 8, E=E, process=0.01, episodes=5)
    assert "does not cover" in recheck(design, FOLLOWER, WAVE, other)[0]
    noisier = record(A, B, 8, E=E, process=0.1, episodes=5)
    assert "contradict" in recheck(design, FOLLOWER, WAVE, noisier)[0]


def test_exact_gains_are_checked_too():
    samples, follower = record(A, B, 8), follower_of([1, 0])
    design = design_follower(samples, follower, WAVE, 1.0)
    law = design.controller
    assert (
        "unstable" in recheck(replace(design, controller=replace(law, K=-law.K)), follower, WAVE)[0]
    )
    shifted = replace(design, controller=replace(law, Gamma=law.Gamma + 0.1))
    assert "regulator equations" in recheck(shifted, follower, WAVE, samples)[0]
    assert "no linear plant" in recheck(design, follower, WAVE, record(A, B, 8, sensor=0.01))[0]


def test_checking_a_stored_certificate_and_noise_free_design_need_numpy_alone(design, tmp_path):
    write_gains(tmp_path / "gains.json", Gains(WAVE.S, {"f": design}, {"followers": {}}))
    script = f"""
import sys, numpy as np, datasync_core as core
from datasync_core.model.fleet import Follower, Leader
design = core.read_gains("gains.json").followers["f"]
leader = Leader(np.array({WAVE.S.tolist()}), np.eye(1, 2), np.ones(2))
print(core.recheck(design, Follower("f", np.eye(1, 2), np.zeros(1)), leader))
print(core.design_from_data([1, 3, 5], [1, -1], C=1, S=1, R=1).verdict)
print([name for name in ("cvxpy", "scipy", "clarabel") if name in sys.modules])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["[]", "exact", "[]"]
