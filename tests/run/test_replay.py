"""Replay and report, without ROS, on stored bags that every release must open."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from datasync_core.learning import learn_follower
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.recorded import recorded_samples
from datasync_core.logs.bags.writer import BagWriter
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.verify import verify
from support.bags import public_bag
from support.command import datasync
from support.reference import largest_difference, write_fleet

BAG = Path(__file__).parents[1] / "fixtures/v1/bag"
OLD_BODIES, BODIES = BAG.parents[1] / "v2/bodies/bag", BAG.parents[1] / "v3/bag"
STEPS = 30


def rewritten(folder, change, source=BAG, changed="/reference/windy/trace"):
    """A copy of a bag in which `change` has made, or dropped, each message of one topic."""
    bag = Bag(source)
    with BagWriter(folder, pytest.fail, lossless=True) as writer:
        for topic, ns, message in bag.messages():
            store, kind = bag.typestore(topic), bag.topics[topic].type
            writer.add_topic(topic, kind, store.generate_msgdef(kind, ros_version=2)[0])
            message = change(message) if topic == changed else message
            if message is not None:
                writer.write(topic, ns, bytes(store.serialize_cdr(message, kind)))
    return folder


def test_the_bag_replays_reports_and_is_learned_from(tmp_path):
    assert f"All {4 * STEPS} commands reproduced" in datasync("replay", BAG, cwd=tmp_path)
    shutil.copytree(BAG, tmp_path / "run/bag")
    datasync("report", "run", cwd=tmp_path)
    assert largest_difference(tmp_path / "run", STEPS) < 1e-9
    assert json.loads((tmp_path / "run/summary.json").read_text())["steps"] == STEPS

    run = recorded_run(Bag(BAG))
    design = learn_follower(
        run.fleet, run.fleet.followers["windy"], recorded_samples(run.bag, "windy")
    )
    assert np.allclose(design.controller.Pi, run.gains.followers["windy"].controller.Pi)


def test_one_altered_command_is_found(tmp_path):
    bag = rewritten(tmp_path / "bag", lambda t: replace(t, u=t.u + 1e-9) if t.step == 17 else t)
    assert "windy at step 17: the command" in datasync("replay", bag, cwd=tmp_path, status=1)


@pytest.mark.parametrize(("field", "step"), [("heard_v", 18), ("x", 17), ("v", 17)])
def test_commands_are_recomputed_from_what_was_heard(tmp_path, field, step):
    def change(trace):
        return (
            replace(trace, **{field: getattr(trace, field) + 1e-6}) if trace.step == 17 else trace
        )

    assert verify(recorded_run(Bag(rewritten(tmp_path / "bag", change)))).earliest.step == step


def test_a_gap_is_told_apart_from_a_difference(tmp_path):
    bag = rewritten(tmp_path / "bag", lambda trace: None if trace.step == 17 else trace)
    replay = verify(recorded_run(Bag(bag)))
    assert (replay.earliest, replay.gaps, replay.commands) == (None, 1, 4 * STEPS - 1)


def test_replay_says_that_it_cannot_recompute_how_robots_kept_apart_in_format_2(tmp_path):
    output = datasync("replay", OLD_BODIES, cwd=tmp_path)
    assert "Not recomputed: how left, right kept apart" in output
    assert "All 320 commands reproduced" in output
    shutil.copytree(OLD_BODIES, tmp_path / "run/bag")
    datasync("report", "run", cwd=tmp_path)
    assert "Where the gap was least" in (tmp_path / "run/report.html").read_text()


def test_the_limiter_replays_whatever_has_become_of_the_tuning(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith(("datasync_core.avoidance.", "datasync_core.navigation.")):
            for key, value in list(vars(module).items()):
                if key.isupper() and isinstance(value, float):
                    monkeypatch.setattr(module, key, 2 * value)
    replay = verify(recorded_run(Bag(BODIES)))
    assert (replay.first, replay.not_recomputed) == ({}, set()) and replay.filtered > 150


@pytest.mark.parametrize("field", ["sent", "wanted", "bounds", "pending", "version"])
def test_an_altered_decision_of_the_limiter_is_found(tmp_path, field):
    def change(trace):
        steps = [replace(each, **{field: getattr(each, field) * 2}) for each in trace.limiter]
        return replace(trace, limiter=steps)

    bag = rewritten(tmp_path / "bag", change, BODIES, "/swap/left/body")
    replay = verify(recorded_run(Bag(bag)))
    if field == "version":
        assert (replay.first, replay.not_recomputed) == ({}, {"left"})
    else:
        assert replay.earliest.follower == "left" and "limited twist" in replay.earliest.what


def test_other_folders_are_bad_input(tmp_path):
    datasync("simulate", write_fleet(tmp_path), "--out", "simulated", cwd=tmp_path)
    assert "simulate" in datasync("report", "simulated", cwd=tmp_path, status=2)
    assert "nowhere" in datasync("replay", "nowhere", cwd=tmp_path, status=2)


def test_somebody_elses_bag_cannot_be_replayed(tmp_path):
    assert "/topic" in datasync("replay", public_bag("rosbag2_talker_mcap"), cwd=tmp_path, status=2)
