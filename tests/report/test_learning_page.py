"""The page of `learn --report`, against the plants that made the data."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.learning import learn_fleet
from datasync_core.results.report import write_learning_report
from datasync_core.results.report.chart import ALARM, INK
from datasync_core.results.report.run_view import COLOURS
from support.command import datasync_in_process
from support.pages import Document, tick_maps
from support.small_fleets import fleet_of, lone

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

HOSTILE = "</svg><x-y a='$\\frac{$'>&amp;{{1+1}}"


def write_log(path, name="y", *, moves=True):
    """A lag with an offset, read 4 steps late, with an outlier at 15 s."""
    rng = np.random.default_rng(0)
    u, y = np.repeat(rng.uniform(-1, 1, 200), 4), np.full(800, 5.0)
    for k in range(5, 800 * moves):
        y[k] = 0.9 * y[k - 1] + 0.3 * u[k - 5] + 0.5
    y += moves * (rng.normal(0, 0.002, 800) + 3 * (np.arange(800) == 300))
    np.savetxt(path, np.column_stack([y, u]), delimiter=",", header=f"{name},u", comments="")
    return {"data": {"path": str(path), "outputs": [name], "inputs": ["u"]}}, y


def page_of(fleet, folder):
    write_learning_report(fleet, learn_fleet(fleet), folder / "learned.html")
    return Document(folder / "learned.html")


def test_it_shows_what_is_true_of_the_plant(tmp_path):
    follower, y = write_log(tmp_path / "a.csv")
    page = page_of(lone(follower), tmp_path)
    for words in ("Delay 4 steps (0.2 s)", "Constant offset yes", "Outliers 1,", "Delay margin"):
        assert words in page.text("f1")
    chart = page.find("f1-measured-1")
    (ring,) = (use for use in chart.iter("use") if ALARM in use.get("style"))
    place = [
        np.polyval(axis, float(ring.get(k))) for axis, k in zip(tick_maps(chart), "xy", strict=True)
    ]
    np.testing.assert_allclose(place, [15, y[300]], atol=0.05)
    for colour in (COLOURS[0], INK):
        (line,) = page.strokes("f1-prediction-1", colour)
        assert line[0, 0] > 29.5
        np.testing.assert_allclose(line[:, 1], y[np.rint(line[:, 0] / 0.05).astype(int)], atol=0.03)
    (step,) = page.strokes("f1-step", COLOURS[0])
    assert step[-1, 1] == pytest.approx(1, abs=0.03)
    links = re.findall(r'(?:href="|src="|url\()([^")]*)', page.source)
    assert all(link.startswith("#") for link in links) and "<script" not in page.source


def test_a_refusal_comes_first_with_its_evidence_and_names_stay_text(tmp_path):
    good, _ = write_log(tmp_path / "a.csv")
    stuck, _ = write_log(tmp_path / "<b>.csv", HOSTILE, moves=False)
    page = page_of(fleet_of({"a": good, "twin": good, "b": stuck}), tmp_path)
    assert page.root.findtext(".//h1") == "2 of 3 followers got a controller"
    assert page.text("f1").startswith("b refused") and page.text("f2").startswith("a, twin")
    assert f"{HOSTILE} measured: never changes" in page.text("f1") and "<b>.csv" in page.text("f1")
    assert "<x-y" not in page.source and page.find("f1-input-1") is not None
    assert page.find("f1-prediction-1") is None


def test_an_input_that_only_repeats_the_measurement_is_shown_as_such(tmp_path):
    x = np.random.default_rng(0).normal(size=100)
    np.savetxt(tmp_path / "a.csv", np.column_stack([x, 1 - 2 * x]), header="x1 u1")
    page = page_of(lone({"C": [[1]], "data": str(tmp_path / "a.csv")}), tmp_path)
    assert "u1 input: follows from the other signals" in page.text("f1")


def test_a_robot_shows_its_response(tmp_path):
    robot = {"kind": "diff_drive", "sim": {"gain": 0.8, "lag": 0.3, "noise": 0.0005}}
    page = page_of(lone({"robot": robot}, leader={"point": [1, 1]}), tmp_path)
    gain, lag = re.search(r"Speed gain ([\d.]+), lag ([\d.]+)", page.text("f1")).groups()
    assert (float(gain), float(lag)) == pytest.approx((0.8, 0.3), abs=0.05)
    for chart in ("f1-prediction-1-error", "f1-prediction-2-error"):
        assert int(re.search(r"(\d+) % of the signal", page.text(chart))[1]) < 15


def test_followers_beyond_the_page_keep_their_verdicts(tmp_path, monkeypatch):
    monkeypatch.setattr("datasync_core.results.report.learning_page._MAX_CHART_CHARACTERS", 0)
    fleet = lone({"C": [[1]], "plant": {"A": 0.9, "B": 1}})
    gains = learn_fleet(fleet)
    gains = replace(gains, followers={**gains.followers, "g": replace(gains.followers["f"])})
    write_learning_report(fleet, gains, tmp_path / "a.html")
    assert re.match("1 more follower .* exact g", Document(tmp_path / "a.html").text("others"))


def test_the_command_writes_it_for_a_refusal_and_overwrites_nothing_else(tmp_path):
    follower, _ = write_log(tmp_path / "a.csv", moves=False)
    fleet = {"leader": {"point": [1]}, "followers": {"a": follower}, "graph": ["leader -> a"]}
    (tmp_path / "fleet.yaml").write_text(json.dumps(fleet))
    for taken in ("a.csv", "gains.json"):
        assert "another --report" in datasync_in_process(
            "learn", "--report", taken, cwd=tmp_path, status=2
        )
    assert "Report: a.html" in datasync_in_process(
        "learn", "--report", "a.html", cwd=tmp_path, status=1
    )
    assert "never changes" in Document(tmp_path / "a.html").text()
