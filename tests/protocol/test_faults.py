"""The follower's faults, as `simulate` runs them, and the batch form against the single step."""

from dataclasses import replace

import numpy as np
import pytest

from datasync_core import learn_fleet, load_fleet, simulate
from datasync_core.results.summary import summarize
from datasync_core.simulation.batch_loop import BatchLoop, NeedsFleetLoopError
from datasync_core.simulation.fleet_loop import FleetLoop
from support import reference
from support.small_fleets import fleet_of, lone

MOTOR = {"C": [[1]], "plant": {"A": 0.8, "B": 0.4}}
SWAY = {"S": [[0.99, -0.141], [0.141, 0.99]], "R": [[1, 0]], "x0": [1, 0]}


def test_a_robot_that_never_hears_its_leader_coasts_and_then_stands():
    robot = {"robot": {"kind": "diff_drive", "origin": [0.85, 0, 0], "sim": {}}}
    leader = {"circle": {"radius": 1, "speed": 0.1}}
    fleet = lone(robot, leader=leader, network={"loss": 1.0}, tolerance=0.01)
    record = simulate(fleet, learn_fleet(fleet), 200)
    track, summary = record.tracks["f"], summarize(record)
    assert track.u[55].any() and not track.u[63:].any()
    assert not summary.synchronized and summary.followers["f"].final_error > 0.5
    assert "no news of the leader for 3 s" in summary.followers["f"].problem


def test_a_follower_goes_on_when_news_of_the_leader_comes_again():
    network = {"loss": 0.9, "timeout": 0.25, "coast": 0.5}
    fleet = lone(MOTOR, network=network)
    driven = simulate(fleet, learn_fleet(fleet), 400).tracks["f"].u.any(axis=1)
    assert np.count_nonzero(np.diff(driven.astype(int)) == 1) > 3


def test_the_end_of_a_long_chain_waits_for_its_first_news_without_giving_up():
    unstable = {"C": [[1]], "plant": {"A": 1.3, "B": 1, "x0": [1]}}
    fleet = fleet_of({f"f{i}": unstable for i in range(80)}, protocol="relay")
    gains = learn_fleet(fleet)
    loop = FleetLoop(fleet, gains)
    outputs = np.array([loop.step()[1] for _ in range(130)])
    assert np.abs(outputs).max() < 2 and np.abs(outputs[-1] - 1).max() < 1e-6


@pytest.mark.parametrize("growth", [1.02, 1.3, 50.0])
def test_a_loop_that_diverges_slowly_or_quickly_is_stopped(growth):
    fleet = lone(MOTOR, leader=SWAY)
    gains = learn_fleet(fleet)
    feedback = 0.4 * gains.followers["f"].controller.K
    fleet = replace(fleet, plants={"f": replace(fleet.plants["f"], A=growth - feedback)})
    track = simulate(fleet, gains, 400).tracks["f"]
    assert "the error" in track.fault and not np.nan_to_num(track.u[300:]).any()


def test_stop_all_counts_a_lost_leader_as_a_failure():
    fleet = lone(MOTOR, network={"loss": 1.0}, safety={"on_fault": "stop_all"})
    fault = simulate(fleet, learn_fleet(fleet), 100).tracks["f"].fault
    assert fault == "stopped by safety.on_fault: f: no news of the leader for 3 s"


@pytest.mark.parametrize("seed", range(12))
def test_the_batch_form_gives_the_same_as_the_follower_step_or_gives_up(tmp_path, seed):
    random = np.random.default_rng(seed)
    network = {"loss": [0, 0.3, 0.6, 0.97][seed % 4], "delay": int(random.integers(4))}
    keys = {"network": network, "protocol": ["consensus", "relay"][seed // 4 % 2], "seed": seed}
    fleet = load_fleet(reference.write_fleet(tmp_path, **keys))
    gains = learn_fleet(fleet)
    if seed >= 8:  # one plant is no longer the one that was learned
        plant = fleet.plants["slow"]
        fleet.plants["slow"] = replace(plant, A=plant.A * random.uniform(1.0, 1.6))

    loop = FleetLoop(fleet, gains)
    expected = [loop.step() for _ in range(200)]
    record = simulate(fleet, gains, 200)
    found = np.hstack([track.y for track in record.tracks.values()])
    known = np.isfinite(found)
    outputs = np.array([y for _, y, _ in expected])
    np.testing.assert_allclose(found[known], outputs[known], rtol=1e-9, atol=1e-9)
    assert [link.received for link in record.links.values()] == loop.received

    if seed < 8 and network["loss"] < 0.9:
        batch = BatchLoop(fleet, gains)
        for step in expected:
            np.testing.assert_allclose(np.hstack(batch.step()), np.hstack(step), atol=1e-9)
    elif network["loss"] > 0.9:
        with pytest.raises(NeedsFleetLoopError):
            batch = BatchLoop(fleet, gains)
            for _ in expected:
                batch.step()
