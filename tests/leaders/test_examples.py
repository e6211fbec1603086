"""The shipped examples, through the command."""

import numpy as np

from support.command import datasync_in_process
from support.reference import read_outputs
from support.small_fleets import CONFIG
from support.steered import distance_to, plane


def simulated(name, folder):
    output = datasync_in_process(
        "simulate", CONFIG / name, "--steps", 800, "--out", "run", cwd=folder
    )
    assert "no bound on the error" in output
    assert "no bound on the error" in (folder / "run/report.html").read_text()
    outputs, places = (read_outputs(folder / f"run/{each}.csv") for each in ("outputs", "places"))
    for follower, y in outputs.items():
        assert np.abs(y - places[follower])[-80:].max() < 0.05
    return {name: plane(y) for name, y in outputs.items()}


def test_the_convoy_keeps_to_its_leaders_track(tmp_path):
    outputs = simulated("convoy.yaml", tmp_path)
    track = [-3, *outputs.pop("leader")]
    for course in outputs.values():
        assert course[-1].imag > 0.5  # round the first corner
        assert distance_to(course[300:], track).max() < 0.04


def test_the_joysticks_triangle_turns_with_it(tmp_path):
    assert "a joystick on /joystick/" in datasync_in_process(
        "check", CONFIG / "joystick.yaml", cwd=tmp_path
    )
    outputs = simulated("joystick.yaml", tmp_path)
    ahead = outputs["tb1"][-1] - outputs["leader"][-1]
    assert abs(ahead - 0.5 * np.exp(2j)) < 0.03
