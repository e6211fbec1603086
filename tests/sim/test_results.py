import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.learning import learn_fleet
from datasync_core.model.gains import Design
from datasync_core.model.record import RunRecord, Track
from datasync_core.results import (
    new_run_folder,
    print_table,
    print_verdicts,
    summarize,
    write_results,
)
from support.small_fleets import fleet_of, lone

MOTOR = {"C": [[1]], "plant": {"A": 0.8, "B": 0.4}, "offset": [0.5]}
FLEET = lone(MOTOR, tolerance=0.1)
GAINS = learn_fleet(FLEET)


def record_with(errors, fault="", **fields):
    """100 steps of a follower that is on target but for {row or slice bounds: error}."""
    y = np.full((100, 1), 1.5)
    for rows, error in errors.items():
        y[slice(*rows) if isinstance(rows, tuple) else rows] += error
    track = Track(y, np.zeros((100, 1)), missed_steps=3, fault=fault)
    return replace(RunRecord(FLEET, GAINS, np.ones((100, 1)), {"f": track}), **fields)


def test_the_final_error_is_the_largest_in_the_last_tenth():
    summary = summarize(record_with({89: 5.0, 90: -0.0625, 95: 0.03125, 97: np.nan}))
    assert summary.synchronized
    assert summary.followers["f"].final_error == 0.0625
    assert summary.followers["f"].rms_error == pytest.approx(np.hypot(0.0625, 0.03125) / 3)
    assert summary.followers["f"].settled_at == 90


@pytest.mark.parametrize(
    ("record", "problem"),
    [
        (record_with({90: 0.2}), "above the tolerance"),
        (record_with({85: 0.4, 90: 0.2}), "still falling"),
        (record_with({99: np.inf}), "above the tolerance"),
        (record_with({(94, 100): np.nan}), "only 4 of the last 10"),
        (record_with({(0, 100): np.nan}), "only 0 of the last 10"),
        (record_with({}, fault="left the arena"), "left the arena"),
        (record_with({}, gains=replace(GAINS, followers={"f": Design("refused", "why")})), "why"),
        (record_with({}, interrupted=True), ""),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_is_not_synchronised(record, problem):
    summary = summarize(record)
    assert not summary.synchronized
    assert problem in summary.followers["f"].problem
    json.dumps(vars(summary.followers["f"]), allow_nan=False)


def test_half_of_the_rows_suffice():
    assert summarize(record_with({(95, 100): np.nan})).synchronized


def test_a_run_of_no_steps_is_not_synchronised():
    empty = np.zeros((0, 1))
    assert not summarize(RunRecord(FLEET, GAINS, empty, {"f": Track(empty, empty)})).synchronized


@pytest.mark.parametrize("thin", [1, 7])
def test_the_files_of_a_run(tmp_path, thin):
    record = record_with({0: 1 / 3, 14: np.nan}, first_step=1000)
    write_results(record, tmp_path, thin=thin)
    with (tmp_path / "outputs.csv").open() as file:
        rows = list(csv.DictReader(file))
    steps = {name: [int(r["step"]) for r in rows if r["name"] == name] for name in ("leader", "f")}
    assert steps["leader"] == list(range(1000, 1100, thin))
    assert steps["f"] == [step for step in steps["leader"] if step != 1014]
    assert float(rows[1]["y1"]) == 1.5 + 1 / 3
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["synchronized"] is True
    assert summary["followers"]["f"]["missed_steps"] == 3
    assert {"gains.json", "report.html"} < {path.name for path in tmp_path.iterdir()}


def test_a_run_folder_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({new_run_folder(None, FLEET) for _ in range(3)}) == 3
    folder = new_run_folder(tmp_path / "a" / "b", FLEET)
    assert new_run_folder(folder, FLEET) == folder  # still empty
    (folder / "notes").touch()
    for taken in (folder, folder / "notes", folder / "notes" / "below"):
        with pytest.raises(InputError):
            new_run_folder(taken, FLEET)


def test_a_large_fleet_shows_its_worst_followers_on_one_screen(capsys):
    fleet = fleet_of({f"f{i}": MOTOR for i in range(1000)})
    gains = replace(GAINS, followers=dict.fromkeys(fleet.followers, GAINS.followers["f"]))
    good, bad = (record_with(errors).tracks["f"] for errors in ({}, {99: 1.0}))
    tracks = dict.fromkeys(fleet.followers, good) | {"f777": bad}
    record = RunRecord(fleet, gains, np.ones((100, 1)), tracks)
    print_table(record, summarize(record))
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 24
    assert lines[1].split() == ["f777", "exact", "1.00e+00", "3.16e-01", "3", "no"]
    assert "1 of 1000" in lines[-1]


def test_a_reason_cannot_steer_the_terminal(capsys):
    print_verdicts(replace(GAINS, followers={"f": Design("refused", "[red]a\x1b[2Jb[/]")}))
    assert "[red]a\\x1b[2Jb[/]" in capsys.readouterr().out
