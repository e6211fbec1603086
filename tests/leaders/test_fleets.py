"""Whole fleets behind steered leaders: the file, the simulator and the verdict on the run."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.leaders.stragglers import Stragglers
from datasync_core.learning import learn_fleet
from datasync_core.results.report.run_page import facts
from datasync_core.results.summary import summarize
from datasync_core.simulation import simulate
from support.small_fleets import fleet_of
from support.steered import CART, carts, distance_to, plane

PATH = {"path": {"points": [[0, 0], [1.5, 0], [1.5, 1.5]]}}
BEND = [[4, 0.15, 0], [6, 0.15, 0.25], [8, 0.15, 0]]
LEADERS = {
    "path": PATH,
    "joystick": {"joystick": {"script": BEND}},
    "robot": {"robot": {"odom": "/lead", "sim": {"script": BEND, "noise": 0.0005}}},
}
CONVOY = {"a": [-0.4, 0], "b": [-0.8, 0], "c": [-1.2, 0]}


def run(fleet, steps):
    return simulate(fleet, learn_fleet(fleet), steps)


@pytest.mark.parametrize("kind", LEADERS)
def test_a_convoy_keeps_to_the_track_on_a_lossy_chain(kind):
    fleet = carts(LEADERS[kind], CONVOY, formation="trail", network={"loss": 0.3, "delay": 2})
    assert (fleet.protocol, fleet.clock, fleet.tolerance) == ("relay", "realtime", 0.05)
    record = run(fleet, 900)
    assert summarize(record).synchronized
    track = [-2, *plane(record.leader_y)]
    assert abs(track[-1]) > 2
    for name in CONVOY:
        assert distance_to(plane(record.tracks[name].y[160:]), track).max() < 0.02


def test_a_run_is_judged_by_the_places_at_its_end_and_a_formula_is_still_tracked_exactly():
    rotation = [[math.cos(0.1), -math.sin(0.1)], [math.sin(0.1), math.cos(0.1)]]
    fleet = fleet_of(
        {"f": {"C": [[1, 0]], "offset": 1, "plant": {"A": [[1, 0.05], [0, 0.9]], "B": [0, 0.1]}}},
        leader={"S": rotation, "R": [[1, 0]], "x0": [1, 0]},
        formations={"low": {"f": -2}},
        schedule=[{"at": 10, "form": "low"}],
    )
    record = run(fleet, 1500)
    assert record.formation_changes() == [(200, "low")]
    assert "fixed formation, low from 10\N{NO-BREAK SPACE}s" in facts(record)
    true = np.cos(0.1 * np.arange(1500)) - 2
    np.testing.assert_allclose(record.tracks["f"].y[-150:, 0], true[-150:], atol=1e-6)
    assert summarize(record).followers["f"].final_error < 1e-6


@pytest.mark.parametrize("waits", [True, False])
def test_a_leader_that_waits_keeps_a_slow_follower_near(waits):
    slow = CART | {"input_limits": 0.05}
    fleet = fleet_of({"f": slow}, leader={"path": {"points": [[0, 0], [9, 0]]}, "waits": waits})
    record = run(fleet, 600)
    behind = record.leader_y[:, 0] - record.tracks["f"].y[:, 0]
    assert record.leader_y[-1, 0] > 1.3
    assert behind.max() < 0.3 if waits else behind[-1] > 2.5


def test_whom_the_leader_waits_for():
    stragglers = Stragglers(carts(PATH, CONVOY))

    def hear(now, name, error=math.nan, kind="follower", fault="", verdict="exact"):
        stragglers.hear(SimpleNamespace(**locals()), now)
        return stragglers.speed_factor(now)

    assert hear(0, "a", 0.09) == (1, "")
    assert hear(0, "b", 0.2) == (pytest.approx(0.5), "b")
    assert hear(0, "c", 9, verdict="refused")[1] == "b"
    assert hear(1, "b", kind="bridge", fault="stuck") == hear(1, "b", 0.5) == (1, "")
    hear(2, "b", kind="bridge")
    assert hear(2, "b", 0.5) == (0.05, "b")
    assert hear(4, "b", 0) == (0.05, "a")  # which has fallen silent, and may be restarting
    assert hear(31, "b", 0) == (1, "")


def test_a_simulation_says_when_nobody_steers():
    assert "`script`" in run(carts({"joystick": {}}), 5).warnings[0]
    assert "`sim`" in run(carts({"robot": {"odom": "/lead"}}), 5).warnings[0]


ROBOT = {"robot": {"kind": "holonomic"}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"leader": PATH | {"point": [0, 0]}}, "leader: give one kind of leader"),
        ({"leader": {"waits": True}}, "robot, joystick or path"),
        ({"leader": {"robot": {}}}, "'odom' is missing"),
        ({"leader": {"robot": {"odom": "/x"}, "waits": True}}, "only a virtual leader can wait"),
        ({"leader": {"robot": {"odom": "f/odom"}}}, "already the odom of f"),
        ({"leader": {"robot": {"odom": "/x", "timeout": 0.01}}}, "longer than the period"),
        ({"leader": {"joystick": {"cmd_vel": "/f/cmd_vel"}}}, "already the cmd_vel of f"),
        ({"leader": {"joystick": {"start": [0, 0]}}}, "x, y, yaw"),
        ({"leader": {"joystick": {"script": [[0, 1, 1]]}}}, "seconds that it lasts"),
        ({"leader": {"path": {"points": []}}}, "points: the matrix is empty"),
        ({"leader": {"path": {"points": [[0, 0, 0]]}}}, "x and y of each point"),
        ({"leader": {"path": {"points": [[0, 1e9]]}}}, "numbers up to"),
        ({"leader": {"point": [1]}, "formation": "turning"}, "only turn in the plane"),
        ({"formation": "convoy"}, "'fixed', 'turning' or 'trail'"),
        ({"formations": {"line": {"g": [0, 0]}}}, "unknown follower 'g'"),
        ({"formations": {"line": {"f": [0]}}}, "formations.line.f: wrong shape"),
        ({"schedule": [{"at": 1, "form": "line"}]}, "unknown formation 'line'"),
        ({"followers": {"f": {"C": [1, 0]}}}, "output is a position (x, y)"),
    ],
)
def test_bad_keys_are_named(keys, cause):
    keys = {"leader": PATH} | keys
    with pytest.raises(InputError) as caught:
        fleet_of(keys.pop("followers", {"f": ROBOT}), **keys)
    assert cause in str(caught.value)
