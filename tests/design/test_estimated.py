"""Noisy data without a bound: confidence, bias, delays, advice and units."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from datasync_core.design import design_follower, recheck
from datasync_core.design.verdicts.estimated import student_quantile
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


def advice(samples, C=(1, 0), **options) -> str:
    return " ".join(design_follower(samples, follower_of(C, **options), WAVE, 1.0).advice)


@pytest.mark.parametrize("spare", [1, 2, 3, 5, 30, 10_000])
@pytest.mark.parametrize("confidence", [0.9, 0.999])
def test_the_quantile_is_never_too_small(spare, confidence):
    ratio = student_quantile(confidence, spare) / stats.t.ppf((1 + confidence) / 2, spare)
    assert 1 - 1e-9 < ratio < 1.2


def test_the_stated_confidence_holds_where_the_data_barely_suffice():
    A, B = matrix([[1.2, 0.3], [0, 0.9]]), matrix([[0], [0.3]])
    follower = follower_of([1, 0], internal_model=False, confidence=0.95)
    stable = []
    for seed in range(60):
        samples = record(A, B, 4, process=0.12, episodes=3, seed=seed)
        design = design_follower(samples, follower, leader_of(1, 0), 1.0)
        if design.controller is None:
            assert design.details["cause"] == "uncertainty"
        else:
            assert "95 % confidence" in design.reason
            stable.append(radius(A + B @ design.controller.K) < 1)
    assert 15 < len(stable) < 55
    assert stable.count(False) <= 0.05 * 60


def test_the_bias_from_sensor_noise_is_removed():
    A, B, follower = matrix(0.95), matrix(0.1), follower_of(1, internal_model=False)
    design = design_follower(record(A, B, 6000, sensor=0.15), follower, WAVE, 1.0)
    assert design.details["fit"]["A"][0][0] < 0.85
    assert design.details["corrected_fit"]["A"][0][0] == pytest.approx(0.95, abs=0.015)
    assert final_error(A, B, design, follower, WAVE) < 0.06


def test_the_remaining_error_is_estimated():
    follower, ratios = follower_of([1, 0], offset=[1], internal_model=False), []
    for seed in range(15):
        design = design_follower(record(*CART, 100, process=0.02, seed=seed), follower, WAVE, 1.0)
        error = final_error(*CART, design, follower, WAVE, 300)
        ratios.append(error / design.details["remaining_error"])
    assert 0.1 < max(ratios) <= 1


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_a_delay_is_found_under_sensor_noise(delay):
    samples = record(*CART, 500, sensor=0.02, delay=delay)
    follower = follower_of([1, 0])
    design = design_follower(samples, follower, WAVE, 1.0)
    assert design.details["lags"] == [delay]
    assert final_error(*CART, design, follower, WAVE, delay=delay) < 1e-6
    assert recheck(design, follower, WAVE, samples) == []
    assert (f"a delay of {delay} step" in design.reason) == (delay > 0)


def test_a_given_delay_beyond_the_search_is_not_second_guessed():
    samples = record(*CART, 300, sensor=1e-3, delay=12)
    design = design_follower(samples, follower_of([1, 0], input_delay=12), WAVE, 1.0)
    assert design.details["internal_model"]
    assert "input_delay" not in " ".join(design.advice)


@pytest.mark.parametrize("seed", range(5))
def test_a_delay_that_the_user_missed_gives_no_unstable_gain(seed):
    A, B, follower = matrix(0.9), matrix(0.2), follower_of(1)
    held = np.repeat(np.random.default_rng(seed).normal(size=(40, 1)), 8, axis=0)
    samples = record(A, B, 320, u=held, sensor=1e-3, delay=4, seed=seed)
    design = design_follower(samples, follower, WAVE, 1.0)
    assert final_error(A, B, design, follower, WAVE, 3000, delay=4) < 1e-2


def test_advice_names_the_inputs_that_were_not_excited():
    u = np.random.default_rng(0).normal(size=(100, 1)) * [1, 1, 0]
    samples = record(matrix(0.9), matrix([1, 2, 3]), 100, u=u, process=1e-3)
    text = advice(replace(samples, input_names=("left", "right", "brake")), C=1)
    assert "one value throughout: `brake`" in text
    assert "other signals: `left`, `right`" in text


@pytest.mark.parametrize("noise", [0.0, 1e-7, 1e-2, 30.0])
def test_units_change_neither_verdict_nor_controller(noise):
    A, B = random_plant(np.random.default_rng(3), 3, 2, 1.1)
    samples = record(A, B, 15, E=np.ones((3, 1)), sensor=noise, episodes=6)
    x, u, w = np.array([1e6, 1, 1e-6]), np.array([1e-4, 100]), 1e3
    other = Samples(tuple(Episode(e.x * x, e.u * u, e.w * w) for e in samples.episodes))
    first = design_follower(samples, follower_of([1, 1, 0]), WAVE, 1.0)
    in_mm = replace(WAVE, R=1e3 * WAVE.R)
    second = design_follower(other, follower_of(1e3 * np.array([1, 1, 0]) / x), in_mm, 1.0)
    assert first.verdict == second.verdict == {0: "exact", 30: "refused"}.get(noise, "estimated")
    if first.controller is not None:
        assert_allclose(second.controller.K * x / u[:, None], first.controller.K, rtol=1e-6)
        assert_allclose(second.controller.Pi / x[:, None], first.controller.Pi, rtol=1e-6)


def test_the_same_samples_give_the_same_gains_however_they_lie_in_memory():
    samples = record(*CART, 300, sensor=0.05)
    copy = Samples(
        tuple(Episode(*map(np.asfortranarray, vars(e).values())) for e in samples.episodes)
    )
    follower = follower_of([1, 0], input_delay=None)
    first, second = (design_follower(s, follower, WAVE, 1.0).controller for s in (samples, copy))
    assert_allclose(first.K, second.K, rtol=1e-10)
    assert_allclose(first.memory.K, second.memory.K, rtol=1e-10)


@pytest.mark.parametrize("differenced", [False, True])
@pytest.mark.parametrize(("lag", "gain", "delay"), [(0.1, 1.15, 0), (0.4, 0.85, 2)])
def test_a_lagging_axis_of_a_robot_holds_a_slow_circle(lag, gain, delay, differenced):
    keep = np.exp(-0.05 / lag)
    A = matrix([[1, lag * (1 - keep)], [0, keep]])
    B = gain * matrix([[0.05 - lag * (1 - keep)], [1 - keep]])
    held = 0.15 * np.repeat(np.random.default_rng(0).normal(size=(100, 1)), 8, axis=0)
    episode = record(A, B, 800, u=held, sensor=0.002, delay=delay).episodes[0]
    if differenced:  # the velocity that is fed back is then the last step's mean
        x = np.column_stack([episode.x[1:, 0], np.diff(episode.x[:, 0]) / 0.05])
        episode = Episode(x, episode.u[1:], episode.w[1:])
        A = np.block([[A[:1, :1], matrix(0), A[:1, 1:]], [0, 0, A[0, 1] / 0.05], [0, 0, keep]])
        B = np.vstack([B[0], B[0] / 0.05, B[1]])
    later = Samples((Episode(episode.x[40:], episode.u[40:], episode.w[40:]),))
    leader, follower = (
        leader_of(rotation(0.01), [1, 0], [1, 0]),
        follower_of([1, 0], input_delay=None),
    )
    design = design_follower(later, follower, leader, 0.05)
    assert design.verdict == "estimated"
    H = np.eye(2, len(A))  # the true velocity may be a third state, which nothing measures
    found = errors(A, B, design, follower, leader, delay=delay, limit=0.4, start=0.0, H=H)
    assert found[400:].max() < 0.005
