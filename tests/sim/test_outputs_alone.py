"""Followers that measure less than their plant's state: keys, sensors, experiments, the example."""

import json
from dataclasses import replace

import numpy as np
import pytest

from datasync_core import InputError, learn_fleet, load_fleet, read_gains, recheck, simulate
from datasync_core.learning import follower_samples
from datasync_core.simulation.batch_loop import PlantBank
from datasync_core.simulation.plant import LinearPlant
from physical_plants import machine
from support.command import datasync
from support.reference import read_outputs
from support.small_fleets import CONFIG, fleet_of, lone

MASS = {"A": [[1, 0.05], [0, 1]], "B": [[0.00125], [0.05]], "H": [1, 0]}


def fleet_with(name, noise=0.0, **experiment):
    plant = machine(name)
    A, B = plant.sampled()
    H = np.eye(len(A))[list(plant.sensors[0])]
    matrices = {"A": A.tolist(), "B": B.tolist(), "H": H.tolist(), "measurement_noise": noise}
    follower = {"C": np.eye(1, len(H)).tolist(), "plant": matrices, "experiment": experiment}
    return lone(follower, period=plant.period)


def test_outputs_stand_for_states_and_C_is_then_the_identity():
    data = {"path": "log.csv", "outputs": ["position"], "inputs": ["force"]}
    for keys in ({"data": data}, {"plant": MASS}, {"data": data, "plant": MASS}):
        assert lone(keys).followers["f"].C.tolist() == [[1]]
    assert lone({"data": data}).followers["f"].data.states == ("position",)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": {"path": "a", "outputs": ["p", "q"]}}, "2 signals are measured.*add 'C'"),
        ({"data": {"path": "a", "outputs": ["p"], "states": ["q"]}}, "in place of 'states'"),
        ({"C": [1, 0], "data": {"path": "a", "outputs": ["p"]}}, "outputs.*a list of 2"),
        ({"C": [1, 0], "plant": MASS}, "H.*expected 2 by 2"),
        ({"plant": MASS | {"H": [1, 0, 0]}}, "H.*expected 1 by 2"),
        ({"plant": MASS | {"x0": [1]}}, "x0.*each column of H"),
    ],
)
def test_keys_that_disagree_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        lone(keys)


def test_a_bank_of_plants_measures_as_each_alone():
    noisy = {"measurement_noise": 0.1, "process_noise": 0.01, "x0": [1, 2]}
    whole = {"C": [1, 0], "plant": MASS | noisy | {"H": None}}
    plants = fleet_of({"a": {"plant": MASS | noisy}, "b": whole, "c": {"plant": MASS}}).plants
    bank, alone = PlantBank(plants, 3), [LinearPlant(p, 3, name) for name, p in plants.items()]
    for u in np.random.default_rng(0).normal(size=(5, 3)):
        np.testing.assert_allclose(bank.x, np.concatenate([p.measure()[0] for p in alone]))
        bank.advance(u)
        for plant, own in zip(alone, u, strict=True):
            plant.advance(own[None])
    assert len(bank.x) == 4


@pytest.mark.parametrize("bound", [None, 0.5])
@pytest.mark.parametrize("name", ["servo", "two_masses", "quadrotor", "cart_pole"])
def test_a_short_experiment_on_noise_free_outputs_gives_an_exact_controller(name, bound):
    fleet = fleet_with(name, state_bound=bound)
    samples = follower_samples(fleet, fleet.followers["f"])
    assert samples.count < 200
    assert max(abs(episode.x).max() for episode in samples.episodes) <= (bound or np.inf)
    run = simulate(fleet, learn_fleet(fleet), 1500)
    assert run.gains.followers["f"].verdict == "exact"
    assert run.tracks["f"].y.max() < 1.1 and abs(run.tracks["f"].y[-1] - 1) < 1e-6


@pytest.mark.parametrize(("name", "bound"), [("mass", None), ("cart_pole", 1.0)])
def test_an_experiment_on_noisy_outputs_of_a_plant_that_drifts_or_falls(name, bound):
    fleet = fleet_with(name, 1e-4, state_bound=bound)
    y = simulate(fleet, learn_fleet(fleet), 1000).tracks["f"].y
    assert y.max() < 1.1 and abs(y[-200:] - 1).max() < 0.02


def test_the_example_simulates_reports_and_has_its_gains_checked(tmp_path):
    example = CONFIG / "positions.yaml"
    datasync("simulate", example, "--out", "run", cwd=tmp_path)
    outputs, fleet = read_outputs(tmp_path / "run/outputs.csv"), load_fleet(example)
    for name, follower in fleet.followers.items():
        assert abs(outputs[name] - outputs["leader"] - follower.offset)[500:].max() < 0.01
    assert "pendulum" in (tmp_path / "run/report.html").read_text()

    path = tmp_path / "run/gains.json"
    gains = json.loads(path.read_text())
    assert gains["version"] == 2
    datasync("check", example, "--gains", path, cwd=tmp_path)
    for name, design in read_gains(path).followers.items():
        law = design.controller
        blind = replace(law, memory=replace(law.memory, Bz=-law.memory.Bz))
        assert recheck(replace(design, controller=blind), fleet.followers[name], fleet.leader)
