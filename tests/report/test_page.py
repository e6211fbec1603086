"""What the page says, for ordinary records and for damaged ones."""

import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER, Edge
from datasync_core.model.gains import Design
from datasync_core.model.record import LinkHealth
from datasync_core.results.report import network, write_report
from datasync_core.results.summary import summarize
from support.pages import Page
from support.records import make_record, with_design, with_track

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def test_verdicts_come_first_and_nothing_is_fetched(tmp_path):
    page = Page(make_record(robots=True), tmp_path)
    sections = [section.get("id") for section in page.root.iter("section")]
    assert sections == ["verdicts", "outputs", "errors", "inputs", "network", "robots"]
    assert page.root.findtext(".//h1") == "Synchronised"
    assert "3 of 3 followers" in page.text()
    assert page.find("alerts") is None

    ids = [element.get("id") for element in page.root.iter() if element.get("id")]
    targets = re.findall(r'(?:href="|src="|url\()([^")]*)', page.source)
    assert len(ids) == len(set(ids))
    assert targets and set(targets) <= {f"#{id}" for id in ids}
    assert "<script" not in page.source and "http:" not in page.source


def test_faults_refusals_and_warnings_head_the_page(tmp_path):
    record = replace(make_record(steps=50), warnings=("disk full",) * 2, interrupted=True)
    record = with_design(record, "c", Design("refused", "u1 never moves", advice=("vary `u1`",)))
    record = with_track(record, "c", y=np.zeros((50, 1)), u=np.zeros((50, 0)))
    record = with_track(record, "b", fault="left the arena", missed_steps=7)
    page = Page(record, tmp_path)
    assert page.root.findtext(".//h1") == "Not synchronised"
    for words in (
        "Stopped: b left the arena",
        "Refused: c",
        "Interrupted",
        "Missed steps: b at most 7 of 50",
        "2 times disk full",
    ):
        assert words in page.text("alerts")
    assert page.source.index('id="alerts"') < page.source.index('id="verdicts"')
    assert page.root.findtext(".//code") == "u1"
    assert re.search("refused c u1 never moves vary u1 exact a, b", page.text("verdicts"))


@pytest.mark.parametrize("others", [1, 30])
def test_users_text_stays_text(tmp_path, others):
    text = '</svg><x-y a="$\\frac{$">&amp;{{1+1}}`'
    record = make_record([text, *(f"f{i}" for i in range(others))], steps=20, robots=True)
    record = with_design(record, text, Design("refused", text, advice=(text,)))
    record = with_track(record, text, fault=text)
    record = replace(
        record,
        fleet=replace(record.fleet, name=text),
        warnings=(text, "caf\udce9.csv"),
        links={(LEADER, text): LinkHealth(20, 3)},
    )
    page = Page(record, tmp_path)
    assert "<x-y" not in page.source
    for part in ("alerts", "verdicts", "output-1", "errors", "speed", "network", "paths"):
        assert text in page.text(part)
    assert "caf?.csv" in page.text("alerts")


@pytest.mark.parametrize("robots", [False, True])
@pytest.mark.parametrize("steps", [0, 1])
def test_the_shortest_runs(tmp_path, steps, robots):
    page = Page(make_record(steps=steps, robots=robots), tmp_path)
    assert ("No step was recorded" in page.text()) == (steps == 0)
    assert (page.find("error") is None) == (steps == 0)
    assert "3 exact" in page.text("verdicts")


def test_one_robots_share_without_the_leader(tmp_path):
    record = make_record(steps=50, robots=True)
    record = replace(
        record,
        tracks={"b": record.tracks["b"]},
        gains=replace(record.gains, followers={}),
        leader_y=np.full((50, 2), np.nan),
        links={},
    )
    page = Page(record, tmp_path)
    assert "Not recorded: a, c" in page.text("alerts")
    assert "No leader data" in page.text("alerts")
    assert page.find("error") is None
    assert page.find("output-2") is not None
    assert "leader" not in page.text("paths")
    assert "No link was measured" in page.text("network")


def test_records_with_nothing_of_the_followers(tmp_path):
    record = make_record(["a"], steps=50, robots=True)
    nothing = np.full((50, 2), np.nan)
    page = Page(with_track(record, "a", y=nothing, u=nothing), tmp_path)
    assert "No inputs were recorded" in page.text("inputs")
    assert page.find("paths") is None
    assert "No follower was recorded" in Page(replace(record, tracks={}), tmp_path).text()


def test_links_are_listed_worst_first_and_coloured(tmp_path):
    links = {(LEADER, "a"): LinkHealth(10, 8), ("a", "b"): LinkHealth(10, 1)}
    page = Page(replace(make_record(steps=10), links=links), tmp_path)
    assert "a → b 1 10 10 % leader → a 8 10 80 %" in page.text("network")
    arrows = {
        group.findtext("title"): group.find("path").get("stroke")
        for group in page.find("graph").iter("g")
    }
    titles = ("a → b: 10 % arrived", "leader → a: 80 % arrived", "a → c: not measured")
    assert len({arrows[title] for title in titles}) == 3


def test_a_long_chain_is_laid_out_with_every_node_apart():
    fleet = make_record(2000, steps=0).fleet
    names = [LEADER, *fleet.followers]
    places = network.radial(replace(fleet, edges=tuple(map(Edge, names, names[1:]))))
    z = np.array([places[name] for name in names])
    assert np.abs(z).max() <= 1 + 1e-12
    assert np.abs(np.diff(z)).min() > 0.01


def test_a_thousand_noisy_followers_with_much_to_say_fit_in_five_megabytes(tmp_path):
    record = make_record(1000, steps=600, outputs=7, jitter=1e-4)
    designs = {
        name: Design("estimated", f"{name} <" * 50, advice=(f"{name} &" * 500,) * 3)
        for name in record.tracks
    }
    record = replace(
        record,
        gains=replace(record.gains, followers=designs),
        warnings=tuple(f"{i} " * 2000 for i in range(1000)),
    )
    record = with_design(record, "f998", Design("refused", "too few samples"))
    record = with_track(record, "f999", fault="no odometry")
    page = Page(record, tmp_path)
    assert page.path.stat().st_size < 5e6
    assert "Stopped: f999" in page.text("alerts")
    assert "too few samples" in page.text("verdicts")
    assert re.search("f999 f998 .* range of 995 others", page.text("error"))
    for notice in ("are in gains.json", "980 more warnings", "first 6 of 7 outputs"):
        assert notice in page.text()


def test_the_signals_of_a_large_fleet_are_never_copied_together(tmp_path):
    record = make_record(150, steps=20_000)
    summary = summarize(record)
    Page(make_record(steps=0), tmp_path)  # imports are not to be counted
    tracemalloc.start()
    write_report(record, summary, tmp_path / "report.html")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < sum(track.y.nbytes for track in record.tracks.values()) / 2


def test_a_path_that_cannot_be_written_is_bad_input(tmp_path):
    record = make_record(steps=0)
    with pytest.raises(InputError, match=tmp_path.name[:20]):
        write_report(record, summarize(record), tmp_path)


def test_importing_the_package_does_not_load_matplotlib():
    code = "import sys, datasync_core.results.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
