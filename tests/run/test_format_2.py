"""Gains and a bag of format 2, which every later release must run as this one does."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from datasync_core import (
    InputError,
    gains_for,
    load_fleet,
    read_gains,
    recheck,
    simulate,
    write_gains,
)
from datasync_core.logs.bags.reader import Bag
from datasync_core.model.record import closest_encounter
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.tracks import run_record
from datasync_core.results.replay.verify import verify

FOLDER = Path(__file__).parents[1] / "fixtures/v2"
FLEET = load_fleet(FOLDER / "fleet.yaml")


def test_the_bag_replays_and_the_stored_gains_repeat_it():
    run = recorded_run(Bag(FOLDER / "bag"))
    replay = verify(run)
    assert (replay.commands, replay.first) == (80, {})
    gains = gains_for(FLEET, FOLDER / "gains.json")
    simulated = simulate(FLEET, gains, 400)
    for name, track in run_record(run).tracks.items():
        assert_allclose(simulated.tracks[name].u[:40], track.u, atol=1e-12)
        assert_allclose(simulated.tracks[name].y[-1], 1 + FLEET.followers[name].offset, atol=1e-4)
        assert recheck(gains.followers[name], FLEET.followers[name], FLEET.leader) == []


def test_a_robots_stored_gains_still_follow():
    fleet = load_fleet(FOLDER / "robot.yaml")
    run = simulate(fleet, gains_for(fleet, FOLDER / "robot_gains.json"), 300)
    assert abs(run.tracks["rover"].y - run.leader_y)[200:].max() < 0.005


@pytest.mark.parametrize(("names", "version"), [(["plain"], 1), (["plain", "hidden"], 2)])
def test_only_gains_that_need_it_carry_version_2(tmp_path, names, version):
    gains = read_gains(FOLDER / "gains.json")
    chosen = replace(gains, followers={name: gains.followers[name] for name in names})
    write_gains(tmp_path / "gains.json", chosen)
    written = json.loads((tmp_path / "gains.json").read_text())
    stored = json.loads((FOLDER / "gains.json").read_text())["followers"]
    assert written["version"] == version
    assert written["followers"] == {name: stored[name] for name in names}


@pytest.mark.parametrize(("value", "message"), [(None, "has no `start`"), ([[1]], "has shape")])
def test_a_memory_that_is_incomplete_is_bad_input(tmp_path, value, message):
    document = json.loads((FOLDER / "gains.json").read_text())
    memory = document["followers"]["hidden"]["memory"]
    del memory["start"]
    memory |= {} if value is None else {"start": value}
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"bad\.json.*hidden, memory.*{message}"):
        read_gains(tmp_path / "bad.json")


def test_a_bag_of_robots_with_bodies_opens_and_replays_its_control_law():
    run = recorded_run(Bag(FOLDER / "bodies/bag"))
    replay = verify(run)
    assert (replay.commands, replay.first) == (320, {})
    assert (replay.filtered, replay.not_recomputed) == (0, {"left", "right"})
    record = run_record(run)
    assert_allclose(record.tracks["left"].y[-1], [0.6, 0], atol=0.01)
    assert closest_encounter(record).gap == pytest.approx(0.2036, abs=1e-4)
