"""Simulating a follower that has only data, checked against the plant that made them."""

from dataclasses import replace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.learning import learn_fleet
from datasync_core.logs.text_log import write_samples
from datasync_core.model.fleet import SimBase
from datasync_core.model.gains import Design
from datasync_core.model.samples import Episode, Samples
from datasync_core.simulation import simulate
from datasync_core.simulation.learned import with_learned_plants
from datasync_core.simulation.plant import LinearPlant
from datasync_core.vehicles.response import BaseResponse, Channel
from support.small_fleets import lone

A, B = np.array([[0.95, 0.1], [0, 0.8]]), np.array([[0], [0.5]])


def logged(tmp_path, steps=60, **keys):
    x, u = [np.array([2.0, -1.0])], np.random.default_rng(0).normal(size=(steps, 1))
    for each in u:
        x.append(A @ x[-1] + B @ each)
    write_samples(tmp_path / "log.csv", Samples((Episode(np.array(x), u, u[:, :0]),)))
    return {"C": [[1, 0]], "data": str(tmp_path / "log.csv"), **keys}


def with_details(gains, details):
    return replace(gains, followers={"f": replace(gains.followers["f"], details=details)})


def test_exact_data_give_the_run_of_the_true_plant(tmp_path):
    fleet = lone(logged(tmp_path))
    true = lone(logged(tmp_path, plant={"A": A.tolist(), "B": B.tolist(), "x0": [2, -1]}))
    gains = learn_fleet(fleet)
    learned, real = simulate(fleet, gains, 200), simulate(true, gains, 200)
    np.testing.assert_allclose(learned.tracks["f"].y, real.tracks["f"].y, atol=1e-8)
    assert learned.on_learned_model == ("f",) and "no independent test" in learned.warnings[0]
    assert not real.on_learned_model and not real.warnings


def test_delays_offsets_and_hidden_states_are_simulated_from_rest(tmp_path):
    fleet = lone(logged(tmp_path))
    H, level, drift = np.array([[1.0, 1, 0], [0, 0, 1]]), np.array([5.0, 0]), np.array([0, 0, 0.3])
    A3, late = np.array([[1, 0.1, 0], [0, 0.9, 0], [0, 0, 0.5]]), np.array([[0], [1], [0]])
    soon = np.array([[0], [0], [2]])
    model = {"A": A3, "B": soon + late, "B_by_lag": [soon, late], "lags": [1, 3], "E": [[]] * 3}
    details = {"model": model | {"H": H, "level": level, "drift": drift}}
    made = with_learned_plants(fleet, with_details(learn_fleet(fleet), details)).plants["f"]
    plant, state, u = LinearPlant(made, 0, "f"), made.x0[:3], [np.zeros(1)] * 3
    np.testing.assert_allclose(plant.measure()[0], [2, -1])
    for k in range(10):
        u.append(np.array([np.sin(k)]))
        plant.advance(u[-1])
        state = A3 @ state + soon @ u[-2] + late @ u[-4] + drift
        np.testing.assert_allclose(plant.measure()[0], H @ state + level)


def test_a_refused_follower_stands_still(tmp_path):
    fleet = lone(logged(tmp_path, steps=1))
    assert (simulate(fleet, learn_fleet(fleet), 20).tracks["f"].y == 2).all()


@pytest.mark.parametrize("details", [{}, {"fit": {"A": [[1]], "lags": "a"}}])
def test_gains_without_a_model_are_bad_input(tmp_path, details):
    fleet = lone(logged(tmp_path))
    with pytest.raises(InputError, match="the gains of f hold no model"):
        simulate(fleet, with_details(learn_fleet(fleet), details), 20)


def test_a_robot_runs_on_its_learned_response(tmp_path):
    gains = learn_fleet(lone(logged(tmp_path)))
    fleet = lone({"robot": {"kind": "diff_drive"}, "data": "drive"}, leader={"point": [1, 1]})
    channel = Channel(gain=0.9, lag=0.3, delay=0.11)
    details = {"base": BaseResponse(channel, channel).to_details()}
    base = with_learned_plants(fleet, with_details(gains, details)).plants["f"]
    assert (base.gain, base.lag + base.delay * 0.05) == pytest.approx((0.9, 0.41))
    refused = replace(gains, followers={"f": Design("refused", "")})
    assert with_learned_plants(fleet, refused).plants["f"] == SimBase()
