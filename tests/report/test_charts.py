"""Lines are read back from the SVG, through its tick labels, and compared with the record."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from datasync_core.model.fleet import Safety
from datasync_core.results.report.chart import INK
from datasync_core.results.report.run_view import COLOURS
from support.pages import Page
from support.records import make_record, with_follower, with_track


def test_outputs_and_error_are_drawn_where_they_belong(tmp_path):
    record = replace(make_record(steps=101), first_step=200)
    record = with_follower(record, "b", offset=np.array([3.0]))
    record = with_track(record, "b", y=record.tracks["b"].y + 3)
    page, t = Page(record, tmp_path), np.linspace(10, 15, 101)

    (leader,) = page.strokes("output-1", INK)
    (b,) = page.strokes("output-1", COLOURS[1])
    assert np.interp(t, *leader.T) == pytest.approx(record.leader_y[:, 0], abs=0.02)
    assert np.interp(t, *b.T) == pytest.approx(record.tracks["b"].y[:, 0] - 3, abs=0.02)
    assert "minus offset" in page.text("output-1")

    (error,) = page.strokes("error", COLOURS[1])
    (tolerance,) = page.strokes("error", INK)
    assert np.interp(t, *error.T) == pytest.approx(np.linspace(0, -9, 101), abs=0.03)
    assert tolerance[:, 1] == pytest.approx(-3, abs=0.03)


def test_a_gap_stays_open_and_a_lone_sample_shows(tmp_path):
    record = make_record(steps=100)
    y = record.tracks["a"].y
    y[20:40] = y[41:60] = np.nan
    strokes = Page(record, tmp_path).strokes("output-1", COLOURS[0])
    spans = sorted((s[0, 0], s[-1, 0]) for s in strokes if len(s) > 1)
    assert np.array(spans) == pytest.approx(np.array([(0, 0.95), (2, 2), (3, 4.95)]), abs=0.02)


def test_one_bad_step_in_a_hundred_thousand_shows(tmp_path):
    record = make_record(steps=100_000, robots=True)
    record.tracks["c"].y[77_777, 1] += 0.1
    page = Page(record, tmp_path)
    (error,) = page.strokes("error", COLOURS[2])
    late = error[error[:, 0] > 3000]
    assert late[late[:, 1].argmax()] == pytest.approx([77_777 * 0.05, -1], rel=0.02)
    assert "last 2,000 steps" in page.text("paths")


def test_a_follower_that_overflows_does_not_flatten_the_others(tmp_path):
    record = make_record(steps=100)
    with np.errstate(over="ignore"):
        wild = (-10.0) ** (5 * np.arange(100.0))[:, None]
    page = Page(with_track(record, "a", y=wild, u=wild), tmp_path)
    (b,) = page.strokes("output-1", COLOURS[1])
    assert np.interp(np.arange(100) * 0.05, *b.T) == pytest.approx(
        record.tracks["b"].y[:, 0], abs=0.1
    )
    for chart in ("output-1", "error", "input-1"):
        assert "off the scale" in page.text(chart)
    assert "overflow" in page.text("errors")


def test_zero_error_is_drawn_below_the_tolerance(tmp_path):
    record = make_record(["a"], steps=50)
    page = Page(with_track(record, "a", y=record.leader_y), tmp_path)
    (error,) = page.strokes("error", COLOURS[0])
    assert error[:, 1] == pytest.approx(-4, abs=0.02)
    assert "zero included, are drawn at 1e-4" in page.text("error")


def test_the_median_shows_the_typical_error_of_a_large_fleet(tmp_path):
    record = make_record(25, steps=20)
    for i, track in enumerate(record.tracks.values()):
        track.y[:] = record.leader_y + (10 ** (-i / 4) if i < 21 else np.nan)
    (median,) = Page(record, tmp_path).strokes("error", "#4d5662")
    assert median[:, 1] == pytest.approx(-2.5, abs=0.02)


def test_limits_are_drawn_or_named(tmp_path):
    record = make_record(steps=100)
    record = with_follower(record, "a", input_limits=(np.array([-0.5]), np.array([np.inf])))
    record = with_follower(record, "b", input_limits=(np.array([-np.inf]), np.array([1e6])))
    record = with_track(record, "a", u=np.maximum(np.arange(-25.0, 75)[:, None] / 100 - 0.49, -0.5))
    page = Page(record, tmp_path)
    _, limit = page.strokes("input-1", COLOURS[0])
    assert limit[:, 1] == pytest.approx(-0.5, abs=0.02)
    assert "a, for 25 % of the steps" in page.text("input-1")
    assert "beyond the scale: 1e6" in page.text("input-1")


def test_robots_get_their_speed_limits_and_true_paths(tmp_path):
    record = make_record(steps=100, robots=True)
    record = with_track(record, "a", u=np.tile([0.09, -0.12], (100, 1)))
    fleet = replace(record.fleet, safety=Safety(arena=(-1.2, 2.2, -1.1, 1.3)))
    page = Page(replace(record, fleet=fleet), tmp_path)
    (speed,) = page.strokes("speed", COLOURS[0])
    limits = [stroke[0, 1] for stroke in page.strokes("speed", INK)]
    assert speed[:, 1] == pytest.approx(0.15, abs=0.005)
    assert limits == pytest.approx([0.2, np.hypot(0.2, 0.15 * 1.5)], abs=0.005)

    (path,) = page.strokes("paths", COLOURS[0])
    (arena,) = page.strokes("paths", "#9aa3ae")
    assert path[[0, -1]] == pytest.approx(record.tracks["a"].y[[0, -1]], abs=0.02)
    assert [*arena.min(axis=0), *arena.max(axis=0)] == pytest.approx(
        [-1.2, -1.1, 2.2, 1.3], abs=0.02
    )


def test_the_page_depends_on_the_record_alone(tmp_path):
    record = make_record(steps=20)
    plain = Page(record, tmp_path).source
    with matplotlib.rc_context({"text.usetex": True, "lines.marker": "x", "font.size": 40}):
        assert Page(record, tmp_path).source == plain
        assert matplotlib.rcParams["font.size"] == 40
