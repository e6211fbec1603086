"""The animation, read back from the page in metres and seconds."""

import re
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.model.fleet import Safety
from datasync_core.model.gains import Design
from datasync_core.model.geometry import Box, Circle
from support.pages import Page, tick_maps
from support.records import make_record, with_design, with_follower, with_track


def driving(steps=201):
    """Robot `a` has a body, and drives round a circle of 2 m."""
    record = make_record(["a"], steps, robots=True)
    angle = np.linspace(0, 7, steps)
    yaw = np.angle(np.exp(1j * (angle + np.pi / 2)))
    pose = np.column_stack([2 * np.cos(angle), 2 * np.sin(angle), yaw])
    robot = replace(record.fleet.followers["a"].robot, radius=0.3)
    return with_follower(with_track(record, "a", pose=pose), "a", robot=robot)


def played(page, kind):
    group = next(g for g in page.find("player").iter("g") if g.get("class") == f"timed {kind}")
    return np.array(re.search(r"linear\((.*)\)", group.get("style"))[1].split(","), dtype=float)


def test_a_body_moves_and_turns_as_recorded_and_is_drawn_to_scale(tmp_path):
    record = driving()
    page = Page(record, tmp_path)
    across, up = tick_maps(page.find("player"))
    pose = record.tracks["a"].pose[::2]
    np.testing.assert_allclose(np.polyval(across, played(page, "x")), pose[:, 0], atol=0.005)
    np.testing.assert_allclose(np.polyval(up, played(page, "y")), pose[:, 1], atol=0.005)
    np.testing.assert_allclose(-np.radians(played(page, "turn")), np.unwrap(pose[:, 2]), atol=0.002)
    radius = float(next(page.find("player").iter("circle")).get("r"))
    assert radius * across[0] == pytest.approx(0.3, abs=0.005)
    assert "--real-time: 10.0s" in page.source and "<script" not in page.source


def test_a_robot_that_is_not_heard_stays_and_fades(tmp_path):
    record = driving()
    record.tracks["a"].pose[100:] = np.nan
    page = Page(record, tmp_path)
    assert len(set(played(page, "x")[49:])) == 1
    assert played(page, "fade").tolist() == [1.0] * 50 + [0.3] * 51


def test_the_floor_is_drawn(tmp_path):
    record = driving()
    safety = Safety(arena=Box(-2.5, 2.5, -2.5, 2.5), keep_out=(Circle(0, 0, 1), Box(1, 2, 1, 2)))
    page = Page(replace(record, fleet=replace(record.fleet, safety=safety)), tmp_path)
    assert "keep out arena" in page.text("player")
    outlines = page.strokes("player", "#9aa3ae")
    np.testing.assert_allclose(np.hypot(*outlines[0].T), 1, atol=0.01)
    np.testing.assert_allclose(
        [outlines[1].min(0), outlines[1].max(0)], [[1, 1], [2, 2]], atol=0.01
    )


def test_a_long_run_of_many_robots_stays_small(tmp_path):
    page = Page(make_record(250, steps=8000, robots=True), tmp_path)
    assert "200 worst of 250" in page.text("player") and "are played" in page.text("player")
    assert page.path.stat().st_size < 5e6


def test_margins_and_step_responses_are_shown_unless_they_are_malformed(tmp_path):
    step = {"t": [0, 1, 2], "y": [[0, 1.1, 1]], "overshoot": 0.1, "settling_time": 1.8}
    margins = {"gain_low": 0, "gain_high": 4.2, "phase": 61.2, "delay": None}
    record = make_record(steps=20)
    record = with_design(
        record, "a", Design("exact", "", details={"step": step, "margins": margins})
    )
    record = with_design(record, "b", Design("exact", "", details={"step": "<b>", "margins": [1]}))
    page = Page(record, tmp_path)
    assert "a 1.8 s 10 % \u00d70 to \u00d74.2 61° any" in page.text("predicted")
    (line,) = page.strokes("step", "#1f6fc4")
    np.testing.assert_allclose(line, [[0, 0], [1, 1.1], [2, 1]], atol=0.005)
    assert page.find("player") is None
