"""A new kind of leader is its keys, its source of motion and one entry in the table."""

from dataclasses import dataclass

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.fleet.schema import json_schema
from datasync_core.leaders.kinds import LEADER_KINDS, LeaderKind
from datasync_core.leaders.motion import Motion, ramp_state
from datasync_core.learning import learn_fleet
from datasync_core.model import values as v
from datasync_core.model.keys import key
from datasync_core.model.leader import SourceConfig
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from support.steered import carts


@dataclass(frozen=True)
class Conveyor(SourceConfig):
    speed: float = key(v.POSITIVE, "Along x, in m/s.", 0.1)

    def start_pose(self):
        return 0.0, 0.0, 0.0

    def describe(self):
        return "a conveyor"


class ConveyorLeader:
    def __init__(self, config, fleet):
        self._speed, self._period, self._position = config.speed, fleet.period, 0j

    def step(self, now, speed_factor):
        velocity = complex(speed_factor * self._speed)
        motion = Motion(ramp_state(self._position, velocity), heading=0.0, turn_rate=0.0)
        self._position += velocity * self._period
        return motion

    def restore(self, motion):
        self._position = motion.position


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    kind = LeaderKind("Moves along x.", Conveyor, ConveyorLeader)
    monkeypatch.setitem(LEADER_KINDS, "conveyor", kind)


def test_a_fleet_follows_it():
    fleet = carts({"conveyor": {"speed": 0.2}, "waits": False})
    record = simulate(fleet, learn_fleet(fleet), 201)
    np.testing.assert_allclose(record.leader_y[-1], [2, 0])
    assert summarize(record).synchronized


def test_one_declaration_gives_the_default_the_checks_and_the_schema():
    assert carts({"conveyor": {}}).steering.source == Conveyor(speed=0.1)
    with pytest.raises(InputError, match=r"leader\.conveyor\.speed: must be greater than 0"):
        carts({"conveyor": {"speed": 0}})
    with pytest.raises(InputError, match="did you mean 'speed'"):
        carts({"conveyor": {"sped": 1}})
    schema = json_schema()["properties"]["leader"]["properties"]["conveyor"]
    assert schema["properties"]["speed"]["description"] == "Along x, in m/s."
