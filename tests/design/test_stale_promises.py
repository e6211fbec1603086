"""Gains and data that are moved to another setting must not take their verdict along."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from datasync_core.design import recheck
from datasync_core.errors import InputError
from datasync_core.gains_file import gains_for, write_gains
from datasync_core.learning import learn_fleet
from datasync_core.logs.load import load_samples
from datasync_core.results import write_results
from datasync_core.simulation import simulate
from support.small_fleets import fleet_of, lone

PLANT = {"C": [[1]], "plant": {"A": 0.9, "B": 1}}
ROBOT = {"kind": "diff_drive", "sim": {}}


def test_a_fast_coupling_gain_is_refused_on_a_graph_where_it_diverges(tmp_path):
    def edge(weight):
        return [{"from": "leader", "to": "f", "weight": weight}]

    write_gains(tmp_path / "g.json", learn_fleet(lone(PLANT, coupling="fastest", graph=edge(0.5))))
    assert pytest.approx(3) == gains_for(lone(PLANT, graph=edge(0.6)), tmp_path / "g.json").F
    with pytest.raises(InputError, match="another graph"):
        gains_for(lone(PLANT, graph=edge(3)), tmp_path / "g.json")


def test_a_robots_gains_are_for_its_lookahead_and_one_output_is_reported(tmp_path):
    fleet = lone({"robot": ROBOT})
    write_results(simulate(fleet, learn_fleet(fleet), 50), tmp_path)
    with pytest.raises(InputError, match="another robot"):
        gains_for(lone({"robot": ROBOT | {"lookahead": 0.3}}), tmp_path / "gains.json")


def test_a_runs_samples_hold_for_its_period_only():
    bag = str(Path(__file__).parents[1] / "fixtures/v1/bag")
    follower = fleet_of({"wide": {"C": [[1, 0]], "data": bag}}).followers["wide"]
    assert load_samples(follower, 0.05).count
    with pytest.raises(InputError, match=r"period of 0\.05 s"):
        load_samples(follower, 0.1)


def test_gains_do_not_hold_where_nothing_can_be_checked_or_a_proof_is_asked_for():
    fleet = lone(PLANT)
    design, follower = learn_fleet(fleet).followers["f"], fleet.followers["f"]
    assert not recheck(design, follower, fleet.leader)
    assert recheck(replace(design, details={}), follower, fleet.leader)
    bounded = lone(PLANT | {"design": {"noise_bound": 0.1}}).followers["f"]
    assert recheck(design, bounded, fleet.leader)


def test_the_error_bound_covers_a_rotation_with_rounded_entries():
    noisy = {"A": 0.9, "B": 1, "process_noise": 1e-2}
    options = {"noise_bound": 0.05, "internal_model": False}
    leader = {"S": [[0.9992, -0.03999], [0.03999, 0.9992]], "R": [[1, 0]], "x0": [1, 0]}
    fleet = lone({"C": [[1]], "plant": noisy, "design": options}, leader=leader)
    gains = learn_fleet(fleet)
    record = simulate(lone(PLANT, leader=leader), gains, 600)
    error = np.abs(record.tracks["f"].y - record.leader_y)[300:].max()
    assert 0 < error <= gains.followers["f"].details["remaining_error"]


def test_a_number_that_marks_a_missing_cell_is_known_in_any_spelling(tmp_path):
    (tmp_path / "log.csv").write_text("x1,u1\n1,1\n2,1\n-999.0,1\n4,1\n5,1\n")
    data = {"path": str(tmp_path / "log.csv"), "missing": [-999]}
    assert load_samples(lone({"C": [[1]], "data": data}).followers["f"], 0.05).count == 2
