import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from support import reference
from support.command import COMMAND, datasync, datasync_in_process
from support.small_fleets import CONFIG

PAPER = CONFIG / "paper.yaml"


@pytest.fixture
def paper(tmp_path):
    """A copy of the paper's fleet that a test may spoil."""
    shutil.copytree(CONFIG / "data", tmp_path / "data")
    shutil.copy(PAPER, tmp_path / "fleet.yaml")
    return tmp_path


def test_a_newcomer_needs_no_arguments_and_loses_no_file(tmp_path):
    datasync("init", cwd=tmp_path)
    assert "already exists" in datasync("init", cwd=tmp_path, status=2)
    assert "Synchronised" in datasync("simulate", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        "data",
        "gains.json",
        "outputs.csv",
        "report.html",
        "summary.json",
    }
    assert "never overwritten" in datasync("simulate", "--out", folder, cwd=tmp_path, status=2)
    datasync("learn", "--out", folder / "gains.json", cwd=tmp_path, status=2)
    assert "comes from `simulate`" in datasync_in_process("report", folder, cwd=tmp_path, status=2)


def test_simulate_writes_the_papers_equations_and_its_data_give_the_same_gains(tmp_path):
    fleet = reference.write_fleet(tmp_path, recorded=False)
    datasync_in_process("simulate", fleet, "--steps", 200, "--out", "run", cwd=tmp_path)
    assert reference.largest_difference(tmp_path / "run", 200) < 1e-9

    content = json.loads(fleet.read_text())
    for name, follower in content["followers"].items():
        follower["data"] = f"run/data/{name}.csv"
        del follower["plant"]
    fleet.write_text(json.dumps(content))
    datasync_in_process("learn", cwd=tmp_path)
    first, second = (json.loads((tmp_path / f / "gains.json").read_text()) for f in ("run", "."))
    for name, gains in first["followers"].items():
        np.testing.assert_allclose(second["followers"][name]["K"], gains["K"], rtol=0, atol=1e-12)
    output = datasync_in_process("simulate", "--steps", 200, "--out", "again", cwd=tmp_path)
    assert "Synchronised on the learned model" in output
    summary, page = ((tmp_path / "again" / f).read_text() for f in ("summary.json", "report.html"))
    assert all("no independent test" in text for text in (output, summary, page))
    assert json.loads(summary)["on_learned_model"] == list(content["followers"])
    assert "independent" not in (tmp_path / "run/summary.json").read_text()


def test_gains_are_rechecked_reused_and_kept(paper):
    datasync_in_process("learn", cwd=paper)
    assert "gains hold" in datasync_in_process("check", "--gains", "gains.json", cwd=paper)

    gains = json.loads((paper / "gains.json").read_text())
    gains["followers"]["f5"]["K"] = [[0, 0]]
    spoilt = json.dumps(gains)
    (paper / "gains.json").write_text(spoilt)
    assert "f5: " in datasync_in_process("check", "--gains", "gains.json", cwd=paper, status=1)
    output = datasync_in_process(
        "simulate", "--gains", "gains.json", "--out", "run", cwd=paper, status=1
    )
    assert "f5: diverged" in output
    text = (paper / "run" / "summary.json").read_text()
    summary = json.loads(text, parse_constant=pytest.fail)
    assert [name for name, f in summary["followers"].items() if not f["synchronized"]] == ["f5"]

    datasync_in_process("learn", cwd=paper)
    assert (paper / "gains.1.json").read_text() == spoilt
    assert "not a gains file" in datasync_in_process(
        "learn", "--out", "fleet.yaml", cwd=paper, status=2
    )


def test_refused_data_exit_1_with_every_verdict_written(paper):
    (paper / "data" / "paper_a.csv").write_text("x1,x2,u1\n0,0,0\n0,0,0\n0,0,0\n")
    assert "3 refused" in datasync_in_process("learn", cwd=paper, status=1)
    followers = json.loads((paper / "gains.json").read_text())["followers"]
    assert [name for name in followers if "K" not in followers[name]] == ["f1", "f4", "f7"]


@pytest.mark.parametrize("command", ["check", "learn", "simulate", "export"])
def test_a_bad_data_file_exits_2_with_its_line(paper, command):
    (paper / "data" / "paper_a.csv").write_text("x1,x2,u1\n1,2,3\n1,oops,3\n1,2,3\n")
    assert "paper_a.csv:3" in datasync_in_process(command, cwd=paper, status=2)
    assert not [*paper.glob("runs/*"), *paper.glob("gains*"), *paper.glob("samples")]


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", "absent.yaml"],
        ["simulate", PAPER, "--steps", 0],
        ["simulate", PAPER, "--gains", PAPER],
        ["export", PAPER, "--only", "nobody"],
        ["learn", PAPER, "--out", "."],
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(tmp_path, arguments):
    assert "error" in datasync(*arguments, cwd=tmp_path, status=2).lower()
    assert not list(tmp_path.iterdir())


def test_export(tmp_path):
    datasync_in_process("export", PAPER, "--only", "f2", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "samples" / "f2.csv", delimiter=",", names=True)
    assert table["x2"].tolist() == [-1, 2, -2, 5]
    assert "already exists" in datasync_in_process("export", PAPER, cwd=tmp_path, status=2)


def test_ctrl_c_ends_a_simulation_quietly(tmp_path):
    arguments = ["simulate", str(PAPER), "--steps", "5000000", "--out", "run"]
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        assert any(line.startswith("simulating") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


def test_a_terminal_gets_colour(tmp_path):
    ours, theirs = pty.openpty()
    environment = {k: v for k, v in os.environ.items() if k != "NO_COLOR"} | {"TERM": "xterm"}
    output = b""
    with subprocess.Popen(
        [*COMMAND, "learn", PAPER], cwd=tmp_path, stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with EIO
            while chunk := os.read(ours, 4096):
                output += chunk
    os.close(ours)
    assert process.returncode == 0
    assert b"\x1b[32mVerdicts: 9 exact" in output


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "rich"}), (["check", PAPER], {"cvxpy", "matplotlib", "scipy"})],
)
def test_quick_commands_import_nothing_slow(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted
