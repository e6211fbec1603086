"""With no option set the data choose the model, and evidence against a model refuses it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from campaign import true_radius
from campaign_data import Case
from datasync_core import state_space
from datasync_core.design import design_follower, recheck
from datasync_core.design.identify.advice import held_out_prediction
from datasync_core.model.samples import Episode, Samples
from support.plants import CART, final_error, follower_of, leader_of, matrix, record

POINT = leader_of(1, 1)
LAG = matrix(0.9), matrix(0.3)
MASS = matrix([[1, 0.05], [0, 1]]), matrix([[0.00125], [0.05]])
NOISES = [(0.0, "exact"), (2e-3, "estimated")]


def learn(samples, plant, delay=0, **options):
    """The design, after a check that it is refused or stable on the true plant."""
    (A, B), n = plant, samples.episodes[0].x.shape[1]
    follower = follower_of(np.eye(1, n), **options)
    design = design_follower(samples, follower, POINT, 1.0)
    json.dumps(design.details, allow_nan=False)
    if design.controller is not None:
        case = Case(A, B, follower, POINT, samples, 0.0, np.eye(n, len(A)), delay)
        assert true_radius(case, design) < 1
        assert recheck(design, follower, POINT, samples) == []
    return design


def log(x, u):
    x, u = np.reshape(x, (len(x), -1)), np.reshape(u, (len(u), -1))[: len(x) - 1]
    return Samples((Episode(x, u, np.zeros((len(u), 0))),))


def first_state(samples):
    return Samples(tuple(replace(e, x=e.x[:, :1]) for e in samples.episodes))


def under_feedback(plant, law, steps, *, sensor=0.0, process=0.0, excitation=1.0, seed=0):
    """The first state is measured, and `law` gets all measurements so far."""
    (A, B), random = plant, np.random.default_rng(seed)
    x, y, u = np.zeros(len(A)), [0.0], []
    for _ in range(steps + 1):
        y.append(x[0] + sensor * random.normal())
        u.append(law(y) + excitation * random.normal())
        x = A @ x + B[:, 0] * (u[-1] + process * random.normal())
    return log(y[1:], u)


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
def test_a_plain_log_shows_nothing(noise, verdict):
    design = learn(record(*CART, 500, sensor=noise), CART)
    assert design.verdict == verdict
    assert not any(design.details["found"].values())
    assert "Found" not in design.reason


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
def test_sensor_offsets_are_found_and_cancelled(noise, verdict):
    episode, level = record(*CART, 500, sensor=noise).episodes[0], np.array([40.0, -3.0])
    samples, follower = log(episode.x + level, episode.u), follower_of([1, 0])
    design = learn(samples, CART, internal_model=False)
    assert (design.verdict, design.details["found"]["offset"]) == (verdict, True)
    assert "a constant offset" in design.reason
    drift = level - CART[0] @ level
    assert final_error(*CART, design, follower, leader_of(1, 1, [40]), push=drift) < 1e-9 + noise
    refusal = learn(samples, CART, affine=False)
    assert refusal.details["cause"] == "residuals"
    assert "`affine: false`" in refusal.reason


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
def test_position_alone_under_feedback_gets_an_observer_and_no_delay(noise, verdict):
    samples = under_feedback(MASS, lambda y: -4 * y[-1] - 50 * (y[-1] - y[-2]), 1000, sensor=noise)
    design = learn(samples, MASS)
    assert (design.verdict, design.details["input_delay"]) == (verdict, 0)
    assert "1 hidden state" in design.reason
    model = design.details["model"]
    assert_allclose(np.poly(model["A"]), [1, -2, 1], atol=1e-9 + noise)


@pytest.mark.parametrize("digits", [7, 9, 10, 11, 12])
def test_outputs_that_were_saved_with_many_digits_show_their_order(digits):
    episode = record(*CART, 600).episodes[0]
    design = learn(log([float(f"{y:.{digits}g}") for y in episode.x[:, 0]], episode.u), CART)
    assert design.verdict != "refused"
    assert design.details["found"]["hidden_states"] == 1


@pytest.mark.parametrize("frequency", [0.3, 1.1])
def test_hum_on_a_sensor_is_no_mode_of_the_plant(frequency):
    episode = record(*CART, 1000, sensor=1e-3).episodes[0]
    hum = 0.03 * np.sin(frequency * np.arange(1001))[:, None]
    design = learn(log(episode.x + hum, episode.u), CART)
    assert design.verdict == "estimated"
    assert design.details["spectral_radius"] < 0.99


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
def test_an_observer_allows_for_an_offset_and_a_measured_disturbance(noise, verdict):
    (A, B), E, level, w = CART, matrix([[0.1], [0.2]]), 7.0, 2.0
    episode = record(A, B, 600, E=E, sensor=noise).episodes[0]
    samples = Samples((replace(episode, x=episode.x[:, :1] + level),))
    design = learn(samples, CART, internal_model=False)
    assert design.verdict == verdict
    Ac, Bc, Cc, Dc = state_space(design, follower_of(1), POINT)
    x, c = np.zeros(2), np.zeros(len(Ac))
    for _ in range(400):
        z = np.array([x[0] + level, w, 5.0, 1.0])
        x, c = A @ x + B @ (Cc @ c + Dc @ z) + w * E[:, 0], Ac @ c + Bc @ z
    assert x[0] + level == pytest.approx(5.0, abs=1e-8 + 3 * noise)


def test_few_noise_free_outputs_with_dependent_pasts_are_exact():
    A, B = matrix([[0.9, 0.2, 0], [0, 1.05, 0.3], [0, 0, 0.6]]), matrix([[0], [0], [1]])
    episode = record(A, B, 24, drift=0.1, delay=1).episodes[0]
    design = learn(log(episode.x[:, :2], episode.u), (A, B), delay=1)
    assert design.verdict == "exact"
    found = design.details["found"]  # the hidden state puts the effect off by one more step
    assert (found["delay"], found["hidden_states"], found["offset"]) == (2, 1, True)


def test_outputs_under_two_sinusoids_do_not_pass_for_a_smaller_plant():
    A, B = matrix([[0.5, 1, 0], [0, 0.6, 1], [0, 0, 0.4]]), matrix([[0], [0], [1]])
    u = np.sin(np.outer(np.arange(700), [0.2, 0.9])).sum(axis=1, keepdims=True)
    x = record(A, B, 700, u=u).episodes[0].x
    assert learn(log(x[200:, 0], u[200:]), (A, B)).verdict == "refused"


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
@pytest.mark.parametrize("delay", [20, 50])
def test_a_long_delay_behind_a_held_input_is_found(delay, noise, verdict):
    held = np.repeat(np.random.default_rng(0).normal(size=(100, 1)), 10, axis=0)
    design = learn(record(*LAG, 1000, u=held, sensor=10 * noise, delay=delay), LAG, delay)
    assert (design.verdict, design.details["lags"]) == (verdict, [delay])


def test_one_late_sensor_among_two_is_allowed_for():
    episode = record(*CART, 1000, sensor=2e-3).episodes[0]
    A = np.eye(10, k=-1)  # the first state, the second as it is read, and then on its way
    A[:3], A[1, -1] = 0, 1
    A[np.ix_([0, 2], [0, 2])] = CART[0]
    samples = log(np.column_stack([episode.x[8:, 0], episode.x[:-8, 1]]), episode.u[8:])
    assert learn(samples, (A, 0.5 * np.eye(10, 1, k=-2))).verdict == "estimated"


def test_a_delay_beyond_the_search_is_refused_with_advice_that_works():
    samples = record(*LAG, 1500, sensor=0.01, delay=70)
    refusal = learn(samples, LAG, 70)
    assert "ended at its limit of 50 steps" in refusal.reason
    advised = int(re.search(r"`input_delay: (\d+)`", " ".join(refusal.advice))[1])
    assert learn(samples, LAG, 70, input_delay=advised).verdict == "estimated"


@pytest.mark.parametrize("noise", [0.0, 2e-3])
def test_a_delay_that_is_set_is_obeyed_or_refused(noise):
    samples = record(*LAG, 600, sensor=noise, delay=2)
    assert learn(samples, LAG, 2, input_delay=0).details["input_delay"] == 0
    refusal = learn(samples, LAG, 2, input_delay=5)
    assert refusal.verdict == "refused"
    assert "`input_delay: 5`: the data show a delay of 2 steps" in refusal.reason


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
def test_outliers_are_named_and_mended(noise, verdict):
    episode, places = record(*CART, 800, sensor=noise).episodes[0], [100, 333, 336, 700]
    x = episode.x.copy()
    x[places, [0, 1, 0, 0]] += [2, -1, 1, 1e4]
    design = learn(log(x, episode.u), CART)
    assert design.verdict == verdict
    assert design.details["found"]["outliers"] == [place - 1 for place in places]
    assert_allclose(design.details["model"]["A"], CART[0], atol=1e-9 + noise)


@pytest.mark.parametrize(("noise", "verdict"), NOISES)
def test_runs_that_were_joined_are_parted(noise, verdict):
    runs = first_state(record(*CART, 100, sensor=noise, episodes=5)).episodes
    x = np.vstack([run.x[:-1] for run in runs])
    design = learn(log(x, np.vstack([run.u for run in runs])), CART)
    assert (design.verdict, design.details["found"]["joins"]) == (verdict, [99, 199, 299, 399])
    assert "4 places where runs were joined" in design.reason


@pytest.mark.parametrize("seed", range(3))
def test_an_input_that_acts_within_its_row_is_moved(seed):
    plant, steps = (matrix(0.5), matrix(-4)), np.arange(1500)[:, None]
    u = 0.1 * np.sin(steps / 90) + np.random.default_rng(seed).uniform(0.3, 0.5, (1500, 1))
    x = record(*plant, 1500, u=u, sensor=0.1, drift=41.6, seed=seed).episodes[0].x
    design = learn(log(x[21:], u[20:]), plant)
    assert design.verdict == "estimated"
    assert "acts within its own row" in design.reason
    assert learn(log(x[21:], u[20:]), plant, input_delay=0).verdict == "refused"


@pytest.mark.parametrize(
    "law", [lambda y: -1.6 * y[-1], lambda y: -1.6 * y[-1] - 0.05 * sum(y)], ids=["P", "PI"]
)
@pytest.mark.parametrize("excitation", [0.0, 0.01, 0.03, 1.0])
def test_feedback_of_sensor_noise_is_never_taken_for_the_plant(law, excitation):
    plant = matrix(1.075), matrix(0.1)
    for seed in range(2):
        samples = under_feedback(plant, law, 600, sensor=0.05, excitation=excitation, seed=seed)
        design = learn(samples, plant)
        assert not design.details["found"]["same_row"]
        assert design.verdict == "estimated" or excitation < 1


def test_a_plant_whose_gain_turns_half_way_is_refused():
    runs = [record(LAG[0], gain * LAG[1], 400, sensor=0.01).episodes[0] for gain in (3, -0.5)]
    design = learn(Samples(tuple(runs)), (LAG[0], -0.5 * LAG[1]))
    assert design.details["cause"] == "residuals"
    assert "two halves" in design.reason


def test_a_bound_proves_nothing_about_hidden_states_but_covers_a_delay_and_an_offset():
    samples = record(*CART, 300, process=1e-4, delay=3, drift=0.2)
    assert learn(samples, CART, 3, noise_bound=2e-4).verdict == "certified"
    hidden = first_state(record(*CART, 300, process=1e-4))
    assert learn(hidden, CART, noise_bound=0.5).details["cause"] == "hidden_state"


def test_short_episodes_say_how_far_the_search_went():
    design = learn(record(*CART, 12, sensor=1e-3, episodes=10), CART)
    assert re.search(r"limit the search for a delay to \d steps", design.reason)


def test_an_input_of_two_levels_gets_advice():
    u = np.sign(np.random.default_rng(0).normal(size=(60, 1)))
    assert "two levels cannot show a dead band" in learn(record(*CART, 60, u=u), CART).advice[0]
    assert "two levels" not in " ".join(learn(record(*CART, 60), CART).advice)


def test_held_out_samples_are_predicted_several_steps_ahead():
    clean = first_state(record(*CART, 800, delay=3)).episodes[0]
    x = clean.x + 0.01 * np.random.default_rng(1).normal(size=clean.x.shape)
    found = held_out_prediction(log(x, clean.u), follower_of(1))
    assert (found.horizon, found.index.min() >= 600) == (10, True)
    assert_allclose(found.measured, x[found.index + 1])
    assert np.abs(found.predicted - clean.x[found.index + 1]).max() < 0.03
    assert held_out_prediction(record(*CART, 3), follower_of([1, 0])) is None
    assert held_out_prediction(log(np.ones(50), clean.u), follower_of(1)) is None
