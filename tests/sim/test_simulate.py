from dataclasses import replace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.fleet import load_fleet
from datasync_core.gains_file import write_gains
from datasync_core.learning import learn_fleet
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from datasync_core.simulation.batch_loop import PlantBank
from datasync_core.simulation.plant import LinearPlant
from support import reference
from support.small_fleets import CONFIG, fleet_of, lone

MOTOR = {"C": [[1]], "plant": {"A": 0.8, "B": 0.4}}
CIRCLE = {"circle": {"radius": 1, "speed": 0.2}}


def run(fleet, steps=1000):
    return simulate(fleet, learn_fleet(fleet), steps)


def worst(record):
    return max(follower.final_error for follower in summarize(record).followers.values())


@pytest.mark.parametrize("coupling", ["robust", "fastest"])
@pytest.mark.parametrize("recorded", [True, False])
def test_every_step_is_the_papers_equations(tmp_path, recorded, coupling):
    fleet = load_fleet(reference.write_fleet(tmp_path, recorded=recorded, coupling=coupling))
    record = run(fleet, 300)
    write_gains(tmp_path / "gains.json", record.gains)
    expected = reference.expected_outputs(tmp_path / "gains.json", 300)
    np.testing.assert_allclose(record.leader_y, expected["leader"], rtol=0, atol=1e-9)
    for name, track in record.tracks.items():
        np.testing.assert_allclose(track.y, expected[name], rtol=0, atol=1e-9)
    assert worst(record) < 1e-9


@pytest.mark.parametrize("x0", [[1, 1], [1, 0]])
def test_the_papers_fleet_follows_from_either_start(x0):
    fleet = load_fleet(CONFIG / "paper.yaml")
    record = run(replace(fleet, leader=replace(fleet.leader, x0=np.array(x0, dtype=float))))
    assert record.leader_y.ravel().tolist() == x0 * 500
    assert worst(record) < 1e-6


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [("disturbed", {"exact"}), ("noisy", {"certified", "estimated"})],
)
def test_the_examples_collect_learn_and_synchronise(name, verdicts):
    summary = summarize(run(load_fleet(CONFIG / f"{name}.yaml")))
    assert summary.synchronized
    assert {follower.verdict for follower in summary.followers.values()} == verdicts


@pytest.mark.parametrize("protocol", ["consensus", "relay"])
def test_heavy_loss_and_delay_still_reach_a_millionth(tmp_path, protocol):
    network = {"loss": 0.4, "delay": 4}
    record = run(load_fleet(reference.write_fleet(tmp_path, network=network, protocol=protocol)))
    assert worst(record) < 1e-6
    for link in record.links.values():
        assert link.received / link.expected == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("protocol", ["consensus", "relay"])
def test_so_does_the_papers_graph(protocol):
    fleet = load_fleet(CONFIG / "paper.yaml")
    fleet = replace(
        fleet,
        leader=replace(fleet.leader, x0=np.array([1.0, 0.0])),
        network=replace(fleet.network, loss=0.4, delay=4),
        protocol=protocol,
    )
    assert worst(run(fleet, 2000)) < 1e-6


@pytest.mark.parametrize("internal_model", [True, False])
def test_only_an_internal_model_copes_with_a_wrong_b_and_a_hidden_disturbance(
    tmp_path, internal_model
):
    fleet = load_fleet(reference.write_fleet(tmp_path))
    followers = {
        name: replace(f, design=replace(f.design, internal_model=internal_model))
        for name, f in fleet.followers.items()
    }
    plants = {
        name: replace(plant, B=1.05 * plant.B, bias=plant.bias + 0.1)
        for name, plant in fleet.plants.items()
    }
    summary = summarize(run(replace(fleet, followers=followers, plants=plants)))
    errors = [follower.final_error for follower in summary.followers.values()]
    assert max(errors) < 1e-6 if internal_model else min(errors) > 1e-2


def test_the_bank_of_plants_has_each_single_plants_noise():
    noisy = {"process_noise": 0.1, "measurement_noise": 0.2, "disturbance_noise": 0.3}
    windy = {"A": [[0.5, 1], [0, 0.2]], "B": [[0], [1]], "E": [[1], [2]], "disturbance": [3]}
    fleet = fleet_of(
        {
            "a": {"C": [[1, 0]], "plant": windy | noisy},
            "b": MOTOR,
            "c": {"C": [[1, 0]], "plant": windy | {"bias": [1, -1], "x0": [4, 5]}},
            "d": {"C": [[1, 0]], "plant": windy | noisy},
        }
    )
    bank = PlantBank(fleet.plants, seed=3)
    singles = [LinearPlant(plant, 3, name) for name, plant in fleet.plants.items()]
    for single in singles:  # an experiment beforehand must make no difference
        single.begin(1)
        single.advance(np.ones(1))
        single.begin(0)
    for u in np.random.default_rng(0).standard_normal((250, 4)):
        x, w = map(np.concatenate, zip(*(single.measure() for single in singles), strict=True))
        np.testing.assert_allclose([*bank.x, *bank.w], [*x, *w], rtol=0, atol=1e-12)
        bank.advance(u)
        for single, value in zip(singles, u, strict=True):
            single.advance(np.array([value]))
    assert w[0] != w[2] != w[1] == 3


@pytest.mark.parametrize("protocol", ["consensus", "relay"])
def test_a_refused_follower_stays_still_and_relays(protocol):
    deaf = {"C": [[1]], "plant": {"A": 0.5, "B": 0}, "input_limits": {"min": 1, "max": 2}}
    record = run(fleet_of({"deaf": deaf, "behind": MOTOR}, protocol=protocol), 200)
    summary = summarize(record)
    assert summary.followers["deaf"].verdict == "refused"
    assert not record.tracks["deaf"].u.any()
    assert summary.followers["behind"].synchronized
    assert not summary.synchronized


def test_input_limits_hold_while_following():
    record = run(lone(MOTOR | {"input_limits": 0.6, "plant": {"A": 0.8, "B": 0.4, "x0": [30]}}))
    assert np.abs(record.tracks["f"].u).max() == 0.6
    assert summarize(record).synchronized


@pytest.mark.filterwarnings("error")
def test_a_loop_that_diverges_is_a_fault_and_harms_nobody_else():
    fleet = fleet_of({"wild": MOTOR, "tame": MOTOR})
    gains = learn_fleet(fleet)
    plants = {**fleet.plants, "wild": replace(fleet.plants["wild"], A=np.array([[50.0]]))}
    record = simulate(replace(fleet, plants=plants), gains, 500)
    summary = summarize(record)
    assert "diverged" in summary.followers["wild"].problem
    assert np.isnan(record.tracks["wild"].y[-1]).all()
    assert summary.followers["tame"].synchronized


def test_max_error_stops_a_follower():
    far = MOTOR | {"plant": {"A": 0.8, "B": 0.4, "x0": [5]}}
    record = run(fleet_of({"far": far, "near": MOTOR}, safety={"max_error": 2}), 100)
    assert "max_error at step 0" in record.tracks["far"].fault
    assert not record.tracks["far"].u.any()
    assert summarize(record).followers["near"].synchronized


def test_a_follower_without_a_plant_cannot_be_simulated():
    fleet = lone(MOTOR)
    with pytest.raises(InputError, match="nothing to simulate for f"):
        simulate(fleet.without_plants(), learn_fleet(fleet), 10)


def test_more_steps_than_memory_holds_are_refused_at_once():
    with pytest.raises(InputError, match="fewer steps"):
        run(lone(MOTOR), 10**15)


def test_followers_share_a_solution_only_if_they_share_data_and_settings():
    fleet = load_fleet(CONFIG / "paper.yaml")
    moved = replace(fleet.followers["f7"], offset=np.array([0.5]))
    designs = learn_fleet(replace(fleet, followers={**fleet.followers, "f7": moved})).followers
    assert designs["f1"] is designs["f4"]
    assert designs["f1"] is not designs["f7"]
    assert designs["f1"] is not designs["f2"]


def test_an_experiment_that_recorded_nothing_is_a_refusal():
    stuck = {"C": [[1]], "plant": {"A": 1, "B": 1, "x0": [9]}, "experiment": {"state_bound": 1}}
    design = learn_fleet(lone(stuck)).followers["f"]
    assert design.verdict == "refused"
    assert "state_bound" in design.advice[0]


def test_the_example_robots_hold_their_formation_within_10_mm():
    summary = summarize(run(load_fleet(CONFIG / "robots.yaml")))
    assert summary.synchronized
    assert max(follower.rms_error for follower in summary.followers.values()) < 0.01


@pytest.mark.parametrize("odom_type", ["odometry", "pose"])
@pytest.mark.parametrize("kind", ["diff_drive", "holonomic"])
def test_every_kind_of_robot_follows_beside_a_linear_plant(kind, odom_type):
    sim = {"lag": 0.4, "gain": 0.85, "delay": 2, "noise": 0.002}
    robot = {"kind": kind, "odom_type": odom_type, "max_speed": 0.4, "sim": sim}
    eye = [[1, 0], [0, 1]]
    puck = {"C": eye, "plant": {"A": eye, "B": eye}, "offset": [1, 0]}
    summary = summarize(run(fleet_of({"robot": {"robot": robot}, "puck": puck}, leader=CIRCLE)))
    assert summary.followers["robot"].rms_error < 0.01
    assert summary.followers["puck"].final_error < 1e-9


def test_a_robot_that_leaves_the_arena_is_stopped():
    robot = {"robot": {"kind": "holonomic", "sim": {}}}
    record = run(lone(robot, leader={"point": [3, 0]}, safety={"arena": [-1, 1, -1, 1]}), 400)
    assert "left the arena" in record.tracks["f"].fault
    assert 1 < record.tracks["f"].y[-1, 0] < 1.1


def test_a_robot_that_starts_outside_the_arena_runs_no_experiment():
    robot = {"robot": {"kind": "holonomic", "origin": [5, 0, 0], "sim": {}}}
    fleet = lone(robot, leader={"point": [0, 0]}, safety={"arena": [-1, 1, -1, 1]})
    design = learn_fleet(fleet).followers["f"]
    assert design.verdict == "refused"
    assert "safety.arena" in design.advice[0]
