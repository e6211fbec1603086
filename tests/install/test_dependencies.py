"""A missing or outdated library is the installation's fault, and is reported as that."""

import os
import re
from pathlib import Path

import pytest

from datasync_core.exit_status import OLDEST, exit_status_of
from support.command import datasync

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "config/paper.yaml"
MISSING = "raise ModuleNotFoundError(f'No module named {__name__!r}', name=__name__)"


@pytest.mark.parametrize(
    ("library", "source", "words"),
    [
        ("typer", "__version__ = '0.9.0'", "typer 0.16 or later, and this is 0.9"),
        ("typer", MISSING, "typer is not installed"),
    ],
)
def test_the_command_points_to_the_install_page(tmp_path, monkeypatch, library, source, words):
    (tmp_path / f"{library}.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    output = datasync("check", PAPER, cwd=tmp_path, status=2)
    assert words in output and "docs/install.md" in output and "bug" not in output


def test_a_fault_of_our_own_is_still_called_a_bug(capsys, monkeypatch):
    monkeypatch.delenv("DATASYNC_DEBUG", raising=False)
    assert exit_status_of(lambda: __import__("datasync_core.no_such_module")) == 70
    assert "a bug in datasync" in capsys.readouterr().err


def test_the_oldest_versions_are_those_of_pyproject():
    declared = re.findall(
        r'^    "([\w.]+)>=([\d.]+)",$', (ROOT / "pyproject.toml").read_text(), re.M
    )
    assert {name: oldest for name, oldest in declared if name != "ruamel.yaml.clib"} == OLDEST
