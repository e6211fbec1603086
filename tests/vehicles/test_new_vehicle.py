"""A new kind of base needs one class and one entry in a table. docs/extending.md points here."""

import numpy as np
import pytest

from datasync_core import InputError, learn_fleet, load_fleet, simulate
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import rotate
from datasync_core.vehicles import VEHICLES
from datasync_core.vehicles.vehicle import Vehicle


class Crab(Vehicle):
    """Moves its point to the side half by sliding and half by turning, as no shipped base does."""

    moves_sideways = True
    channel_names = ("speed", "sideways speed")

    def twist_for(self, velocity, heading):
        ahead, left = rotate(*velocity, -heading)
        return ahead, left / 2, left / 2 / self.robot.lookahead

    def channels(self, response):
        return response.speed, response.turn, response.turn


FLEET = """
leader: {circle: {radius: 1, speed: 0.1}}
safety: {keep_out: [{circle: [0.9, -1.0, 0.1]}]}
followers:
  toy:
    robot: {kind: crab, radius: 0.1, origin: [0.8, -1.8, 0], sim: {lag: 0.15, noise: 0.001}}
graph: [leader -> toy]
"""


def test_a_new_base_that_cannot_slide_is_kept_from_reversing_without_code_of_its_own():
    class Cart(Crab):
        moves_sideways = False

    robots = [Robot("cart", "/odom", "/cmd_vel", reverse=each) for each in (True, False)]
    assert [Cart(robot).command((-0.1, 0.0), 0.0)[0] for robot in robots] == [-0.1, 0.0]


def test_a_toy_vehicle_learns_goes_round_a_pillar_and_follows_its_leader(tmp_path, monkeypatch):
    path = tmp_path / "fleet.yaml"
    path.write_text(FLEET)
    with pytest.raises(InputError, match="crab"):
        load_fleet(path)

    monkeypatch.setitem(VEHICLES, "crab", Crab)
    fleet = load_fleet(path)
    record = simulate(fleet, learn_fleet(fleet), 900)

    x, y, yaw = record.tracks["toy"].pose.T
    centre, facing = x + 1j * y, np.exp(1j * yaw)
    error = np.abs(centre + 0.15 * facing - record.leader_y @ [1, 1j])
    assert error[-200:].max() < 0.01
    assert 0.05 < np.abs(centre - (0.9 - 1j)).min() - 0.2 < 0.2
    slid = (np.diff(centre) / facing[1:]).imag
    assert np.abs(slid).sum() > 0.1 and np.ptp(yaw) > 2
