from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.experiment import make_experiment
from datasync_core.simulation.collect import collect_samples
from datasync_core.simulation.plant import LinearPlant
from support.small_fleets import lone

UNSTABLE = {"A": [[0, 1], [1, 1]], "B": [[1], [0]], "x0": [1, -1]}
STABLE = {"A": [[0.9, 0.1], [0, 0.7]], "B": [[0], [0.5]]}


def collect(plant, seed=0, **keys):
    fleet = lone({"C": np.eye(1, len(plant["A"])).tolist(), "plant": plant, **keys}, seed=seed)
    return collect_samples(fleet, fleet.followers["f"])


def stacked(samples, signal):
    return np.vstack([getattr(episode, signal) for episode in samples.episodes])


def fitted(samples):
    """[A B E] by least squares."""
    Z = np.vstack([np.hstack([e.x[:-1], e.u, e.w]) for e in samples.episodes])
    return np.linalg.lstsq(Z, np.vstack([e.x[1:] for e in samples.episodes]), rcond=None)[0].T


def random_plant(seed, radius):
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 7), random.integers(1, 4)
    A = random.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B = random.standard_normal((n, m)) * 10 ** random.uniform(-2, 2)
    return {"A": A.tolist(), "B": B.tolist()}


@pytest.mark.parametrize("radius", [0.5, 1.0, 1.3, 2.0])
@pytest.mark.parametrize("seed", range(5))
def test_noise_free_data_are_few_and_identify_the_plant(seed, radius):
    plant = random_plant(seed, radius)
    samples = collect(plant, seed)
    assert samples.count < 60
    np.testing.assert_allclose(fitted(samples), np.hstack([plant["A"], plant["B"]]), atol=1e-6)


def test_disturbances_are_recorded():
    samples = collect({**UNSTABLE, "E": [[0.5], [-1]]})
    np.testing.assert_allclose(fitted(samples), [[0, 1, 1, 0.5], [1, 1, 0, -1]], atol=1e-9)


def test_more_noise_takes_more_samples_up_to_the_budget():
    counts = [
        collect({**STABLE, "process_noise": noise}, experiment={"max_samples": 900}).count
        for noise in (0, 1e-4, 5e-3, 1.0)
    ]
    assert counts[0] < counts[1] < counts[2] < counts[3] == 900


def test_a_mode_that_nothing_excites_does_not_use_up_the_budget():
    assert collect({"A": [[0.5, 0], [0, 0.5]], "B": [[1], [0]]}).count < 60


def test_an_unstable_plant_gets_short_episodes_without_being_told():
    samples = collect({**UNSTABLE, "process_noise": 0.1})
    assert len(samples.episodes) > 10
    assert np.abs(stacked(samples, "x")).max() < 100


def test_a_stable_plant_is_never_reset():
    slow = {"A": [[0.99]], "B": [[0.01]], "process_noise": 1e-4}
    assert len(collect(slow, input_limits=[0, 100]).episodes) == 1


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("radius", [1.1, 1.6, 2.5])
@pytest.mark.parametrize("seed", range(6))
def test_the_state_bound_holds(seed, radius, noise):
    plant = random_plant(seed, radius) | {"process_noise": noise}
    samples = collect(plant, seed, experiment={"state_bound": 2, "max_samples": 300})
    assert np.abs(stacked(samples, "x")).max() <= 2
    np.testing.assert_allclose(
        fitted(samples)[:, : len(plant["A"])], plant["A"], atol=0.2 if noise else 1e-5
    )


def test_a_rough_gain_needs_one_episode_only():
    samples = collect({**UNSTABLE, "process_noise": 0.01}, experiment={"gain": [[-0.9, -1.9]]})
    assert len(samples.episodes) == 1
    assert np.abs(stacked(samples, "x")).max() < 10


def test_a_bound_that_allows_no_step_ends_the_experiment_with_advice():
    samples = collect(UNSTABLE, experiment={"state_bound": 0.5, "max_samples": 50})
    assert samples.count == 0
    assert "state_bound" in samples.notes[0]


def test_episode_length():
    samples = collect(STABLE, experiment={"episode_length": 4})
    assert {len(episode.u) for episode in samples.episodes[:-1]} == {4}


@pytest.mark.parametrize("limits", [(-0.2, 0.2), (0, 100), (-1, 50), (3, 4)])
@pytest.mark.parametrize("options", [{}, {"amplitude": 1000}, {"gain": [[-0.9, -1.9]]}])
def test_input_limits_hold(limits, options):
    bounds = {"min": limits[0], "max": limits[1]}
    u = stacked(collect(UNSTABLE, input_limits=bounds, experiment=options), "u")
    assert limits[0] <= u.min() < u.max() <= limits[1]


def test_inputs_depend_on_seed_and_attempt_and_on_nothing_else():
    def first_input(seed, attempt):
        fleet = lone({"C": [[1, 0]], "plant": STABLE}, seed=seed).without_plants()
        experiment = make_experiment(fleet, fleet.followers["f"], attempt)
        experiment.observe(np.zeros(2), np.zeros(0), None, continues=False)
        return experiment.next_input().item()

    assert first_input(0, 0) == first_input(0, 0)
    assert len({first_input(0, 0), first_input(1, 0), first_input(0, 1)}) == 3


def listen(inputs):
    fleet = lone({"C": [[1, 0]], "plant": STABLE | {"x0": [1, 1]}})
    experiment = make_experiment(fleet, replace(fleet.followers["f"], m=None))
    plant = LinearPlant(fleet.plants["f"], 0, "f")
    experiment.observe(*plant.measure(), None, continues=False)
    for u in inputs:
        plant.advance(u)
        experiment.observe(*plant.measure(), u, continues=True)
    return experiment


def test_a_listener_waits_until_the_input_is_excited():
    still, moving = np.zeros((100, 1)), np.random.default_rng(0).standard_normal((40, 1))
    assert not listen(still).enough
    assert 0 < listen(still).progress < 1
    assert listen([*still, *moving]).enough


def test_what_is_not_finite_splits_the_episode_and_is_not_recorded():
    fleet = lone({"C": [[1]], "plant": {"A": 0.5, "B": 1}})
    experiment = make_experiment(fleet, fleet.followers["f"])
    for x, u in [(0, 1), (1, 1), (np.nan, 1), (2, 1), (3, 1), (4, np.nan), (5, 1)]:
        experiment.observe(np.array([x]), np.zeros(0), np.array([u]), continues=True)
    assert [e.x.ravel().tolist() for e in experiment.samples().episodes] == [[0, 1], [2, 3], [4, 5]]


class HeldBack(Executor):
    """Does its work only when it is told to."""

    def __init__(self):
        self.waiting = []

    def submit(self, work):
        self.waiting.append((Future(), work))
        return self.waiting[-1][0]

    def finish(self):
        while self.waiting:
            future, work = self.waiting.pop()
            future.set_result(work())


@pytest.mark.parametrize("robot", [False, True])
def test_with_an_executor_an_experiment_goes_on_while_its_fit_is_under_way(robot):
    keys = {"C": [[1]], "plant": {"A": 0.8, "B": 0.4}}
    keys = {"robot": {"kind": "holonomic", "sim": {}}} if robot else keys
    fleet, executor = lone(keys), HeldBack()
    experiment = make_experiment(fleet, fleet.followers["f"], executor=executor)
    x, w = np.zeros(4 if robot else 1), np.zeros(0)

    def step(x):
        u = experiment.next_input()
        x = np.r_[x[:2] + 0.05 * x[2:], 0.8 * x[2:] + 0.2 * u] if robot else 0.8 * x + 0.4 * u
        experiment.observe(x, w, u, continues=True)
        return x

    experiment.observe(x, w, None, continues=False)
    for _ in range(400):
        x = step(x)
    assert len(executor.waiting) == 1 and not experiment.enough
    for _ in range(4):
        executor.finish()
        x = step(x)
    assert experiment.enough
