"""A follower that measures its position only, as nodes."""

import json
from pathlib import Path

import numpy as np

from support.reference import read_outputs

FLEET = Path(__file__).parents[1] / "fixtures/v2/fleet.yaml"


def test_it_learns_runs_as_simulated_and_replays(jobs, tmp_path):
    for command in ("run", "simulate"):
        jobs.succeed(command, FLEET, "--steps", 400, "--out", command)
    live, offline = (read_outputs(tmp_path / name / "outputs.csv") for name in ("run", "simulate"))
    assert np.abs(live["hidden"] - offline["hidden"]).max() < 1e-9
    assert live["hidden"].max() < 1.52 and abs(live["hidden"][-1] - 1.5) < 1e-3
    assert json.loads((tmp_path / "run/gains/hidden.json").read_text())["version"] == 2
    assert "All 800 commands reproduced" in jobs.succeed("replay", "run")
