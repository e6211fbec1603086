"""The installed command, with its package data. The main suite is in tests/."""

import json
import subprocess


def test_the_starter_fleet_synchronises(tmp_path):
    for arguments in (["init", "fleet.yaml"], ["simulate", "fleet.yaml", "--out", "run"]):
        subprocess.run(["datasync", *arguments], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "run/summary.json").read_text())["synchronized"]
    assert "<style>" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
