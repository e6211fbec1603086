"""The theorem on noise-free data, and the data that only look noise-free."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space, solve_discrete_are

from datasync_core.design import design_follower, model_based, recheck
from datasync_core.errors import InputError
from datasync_core.model.samples import Episode, Samples
from support.plants import (
    CART,
    WAVE,
    errors,
    final_error,
    follower_of,
    leader_of,
    matrix,
    radius,
    random_plant,
    record,
    rotation,
)
from textbook import data_matrices, inequality_gain

STILL = leader_of(1, 0)  # regulation is trivial, so stabilisation alone decides


def test_the_verdict_for_stabilisation_agrees_with_the_inequality():
    verdicts = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        n, m, q = random.integers([1, 1, 0], [4, 3, 2])
        A, B = random_plant(random, n, m, random.uniform(0.5, 1.5))
        if seed % 4 == 0:  # a mode that no input reaches
            A[0, 1:], B[0] = 0, 0
        steps = int(random.integers(n, n + m + q + 2))
        samples = record(A, B, steps, E=random.normal(size=(n, q)), seed=seed)
        design = design_follower(samples, follower_of(np.eye(1, n)), STILL, 1.0)
        feasible = inequality_gain(*data_matrices(samples)) is not None
        assert design.verdict == ("exact" if feasible else "refused"), seed
        verdicts.append(feasible)
    assert 15 < sum(verdicts) < 50


@pytest.mark.parametrize("seed", range(25))
def test_gains_stabilise_and_regulate_the_true_plant(seed):
    random = np.random.default_rng(seed)
    n, m, q = random.integers([2, 1, 0], [8, 4, 3])
    p = random.integers(1, min(n, m) + 1)
    A, B = random_plant(random, n, m, random.uniform(0.5, 1.5))
    C, D = random.normal(size=(p, n)), random.normal(size=(p, m)) * (seed % 2)
    follower = follower_of(C, D, offset=random.normal(size=p))
    leader = leader_of(block_diag(rotation(0.3), -1), random.normal(size=(p, 3)))
    samples = record(A, B, 5, E=random.normal(size=(n, q)), episodes=4, seed=seed)
    design = design_follower(samples, follower, leader, 1.0)
    assert design.verdict == "exact"
    assert "no spare samples" not in design.reason
    law = design.controller
    assert_allclose(A @ law.Pi + B @ law.Gamma, law.Pi @ leader.S, atol=1e-9)
    assert_allclose(C @ law.Pi + D @ law.Gamma, leader.R, atol=1e-9)
    assert final_error(A, B, design, follower, leader, 1000) < 1e-8
    assert recheck(design, follower, leader, samples) == []


@pytest.mark.parametrize("seed", range(10))
def test_gains_suit_every_plant_that_fits_data_that_identify_nothing(seed):
    random = np.random.default_rng(seed)
    A, B = random_plant(random, 3, 3, 1.2)
    samples = record(A, B, 5, E=random.normal(size=(3, 1)), seed=seed)
    follower = follower_of(random.normal(size=(1, 3)))
    design = design_follower(samples, follower, WAVE, 1.0)
    assert (design.verdict, design.details["identified"]) == ("exact", False)
    X, _, U, W = data_matrices(samples)
    unseen = null_space(np.vstack([X, U, W]).T).T
    for _ in range(3):
        change = 10 * random.normal(size=(3, len(unseen))) @ unseen
        other = A + change[:, :3], B + change[:, 3:6]
        assert final_error(*other, design, follower, WAVE, 1000) < 1e-7


def test_weights_give_the_linear_quadratic_regulator():
    A, B = random_plant(np.random.default_rng(1), 3, 2, 1.3)
    Q, R = np.diag([4.0, 0.0, 0.5]), matrix([[2, 0.5], [0.5, 1]])
    P = solve_discrete_are(A, B, Q, R)
    expected = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    follower = follower_of([1, 0, 0], state_weight=Q, input_weight=R)
    learned = design_follower(record(A, B, 12), follower, WAVE, 1.0)
    for design in (learned, model_based(A, B, follower, WAVE)):
        assert_allclose(design.controller.K, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_data_that_grow_by_many_orders_keep_their_rank_and_show_their_noise(seed):
    A, B = random_plant(np.random.default_rng(seed), 3, 1, 2.0)
    follower = follower_of([1, 0, 0])
    clean = design_follower(record(A, B, 300, seed=seed), follower, WAVE, 1.0)
    assert clean.verdict == "exact"
    assert final_error(A, B, clean, follower, WAVE) < 1e-8
    noisy = design_follower(record(A, B, 300, process=1e-7, seed=seed), follower, WAVE, 1.0)
    assert noisy.verdict == "estimated"
    assert final_error(A, B, noisy, follower, WAVE) < 1e-6


def rounded(samples, to):
    return Samples(tuple(replace(e, x=np.vectorize(to)(e.x)) for e in samples.episodes))


@pytest.mark.parametrize("to", [lambda v: round(v, 4), lambda v: float(f"{v:.9g}")])
def test_rounded_data_are_noisy(to):
    samples = rounded(record(*CART, 30), to)
    assert design_follower(samples, follower_of([1, 0]), WAVE, 1.0).verdict == "estimated"


@pytest.mark.parametrize("to", [lambda v: round(v, 2), lambda v: float(f"{v:.3g}")])
def test_rounded_data_without_spare_samples_give_no_unstable_gain(to):
    verdicts = []
    for seed in range(40):
        A, B = random_plant(np.random.default_rng(seed), 4, 1, 1.3)
        samples = rounded(record(A, B, 5, seed=seed), to)
        design = design_follower(samples, follower_of(np.eye(1, 4)), STILL, 1.0)
        assert design.controller is None or radius(A + B @ design.controller.K) < 1, seed
        verdicts.append(design.verdict)
    assert set(verdicts) == {"exact", "refused"}


@pytest.mark.parametrize(
    ("to", "size"),
    [
        (lambda v: float(np.float32(v)), 1e-3),
        (lambda v: float(str(np.float32(v))), 1e-3),
        (lambda v: float(round(300 * v)), 1.0),
        (lambda v: round(300 * v) * np.pi / 300, 1.0),
    ],
    ids=["float32", "float32 in short", "counts", "scaled counts"],
)
def test_single_precision_and_counts_without_spare_samples_give_no_unstable_gain(to, size):
    verdicts = []
    for seed in range(24):
        random = np.random.default_rng(seed)
        step, B = random_plant(random, 3, 1, 1.3)
        A = step if size == 1 or seed % 2 else np.eye(3) + size * step  # sampled very fast
        u, x = random.normal(size=(4, 1)), [np.zeros(3)]
        for push in u @ B.T:
            x.append(A @ x[-1] + push)
        samples = rounded(Samples((Episode(np.array(x), u, np.zeros((4, 0))),)), to)
        design = design_follower(samples, follower_of(np.eye(1, 3)), STILL, 1.0)
        unit = to(1.0)
        assert design.controller is None or radius(A + unit * B @ design.controller.K) < 1, seed
        verdicts.append(design.verdict)
    assert set(verdicts) == {"exact", "refused"}


def test_repeated_samples_are_not_spare():
    episode = record(*CART, 3, process=1e-3).episodes[0]
    design = design_follower(Samples((episode,) * 5), follower_of([1, 0]), WAVE, 1.0)
    assert "no spare samples" in design.reason


@pytest.mark.parametrize("mode", [1.0, -1.0, 1.2])
def test_rounding_errors_do_not_make_an_unreachable_mode_reachable(mode):
    turn = rotation(0.7)
    A, B = turn @ matrix([[mode, 0], [0.3, 0.5]]) @ turn.T, turn @ matrix([[0], [1]])
    follower = follower_of([1, 0])
    assert design_follower(record(A, B, 12), follower, STILL, 1.0).verdict == "refused"
    assert model_based(A, B, follower, STILL).reason == "(A, B) is not stabilisable."


@pytest.mark.parametrize(
    ("A", "B", "C", "R", "cause"),
    [
        ([[1, 0.1], [-0.1, 0.8]], [[0], [1]], [0, 1], 1, "has a zero"),
        (*CART, np.eye(2), [[1], [-1]], "fewer inputs than outputs"),
        (0.5, 0, 1, 1, "input has no effect"),
    ],
)
def test_outputs_that_cannot_follow_are_refused_with_the_cause(A, B, C, R, cause):
    A, B, follower, leader = matrix(A), matrix(B), follower_of(C), leader_of(1, R)
    assert cause in design_follower(record(A, B, 50), follower, leader, 1.0).reason
    noisy = design_follower(record(A, B, 200, process=1e-3), follower, leader, 1.0)
    for design in (noisy, model_based(A, B, follower, leader)):
        assert (design.verdict, design.details["cause"]) == ("refused", "regulation")


def test_a_disturbance_that_copies_the_state_is_named_as_the_cause():
    episode = record(*CART, 20).episodes[0]
    samples = Samples((replace(episode, w=episode.x[:-1, :1]),))
    assert "W- G = 0" in design_follower(samples, follower_of([1, 0]), WAVE, 1.0).reason


def test_a_matched_disturbance_is_cancelled_at_every_step():
    A, B = random_plant(np.random.default_rng(2), 3, 2, 0.9)
    E, follower = B @ matrix([[1], [-2]]), follower_of([1, 0, 0])
    design = design_follower(record(A, B, 20, E=E), follower, WAVE, 1.0)
    assert final_error(A, B, design, follower, WAVE, E=E, w=lambda k: np.sin([k])) < 1e-9


def test_any_constant_disturbance_and_a_drift_are_fed_forward():
    E, drift = matrix([[1], [0]]), np.array([0.3, -0.1])
    follower = follower_of([1, 0], offset=[2], affine=True)
    design = design_follower(record(*CART, 20, E=E, drift=drift), follower, WAVE, 1.0)
    assert design.verdict == "exact"
    assert_allclose(design.details["fit"]["drift"], drift, atol=1e-12)
    run = {"E": E, "w": lambda _: np.array([3.0]), "push": drift}
    assert final_error(*CART, design, follower, WAVE, **run) < 1e-9


@pytest.mark.parametrize("setting", [3, None])
def test_an_input_delay_is_compensated(setting):
    A, B = matrix([[1.1, 0.1], [0, 0.8]]), CART[1]
    follower = follower_of([1, 0], offset=[1], input_delay=setting)
    design = design_follower(record(A, B, 25, delay=3), follower, WAVE, 1.0)
    assert (design.verdict, design.details["input_delay"]) == ("exact", 3)
    assert errors(A, B, design, follower, WAVE, delay=3)[-1] < 1e-9


@pytest.mark.parametrize("x", [[[1.0]], [[1.0], [np.nan]], [[1.0], [np.inf]], [[1e308], [-1e308]]])
def test_useless_samples_are_refused(x):
    steps = len(x) - 1
    samples = Samples((Episode(np.array(x), np.ones((steps, 1)), np.zeros((steps, 0))),))
    assert design_follower(samples, follower_of(1), WAVE, 1.0).verdict == "refused"


@pytest.mark.parametrize(
    ("follower", "message"),
    [
        (follower_of([1, 0, 0]), "have 2 states"),
        (follower_of([1, 0], D=[1, 1]), "D has shape"),
        (follower_of([1, 0], input_delay=101), "over the limit"),
    ],
)
def test_shapes_that_contradict_the_follower_are_bad_input(follower, message):
    with pytest.raises(InputError, match=message):
        design_follower(record(*CART, 10), follower, WAVE, 1.0)
