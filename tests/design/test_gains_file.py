"""Writing gains, reading them back, and refusing those that do not belong."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from datasync_core.design import design_follower, recheck
from datasync_core.errors import InputError
from datasync_core.gains_file import fingerprint, gains_for, make_gains, read_gains, write_gains
from support.plants import CART, final_error, record
from support.small_fleets import fleet_of

FIXTURE = Path(__file__).parents[1] / "fixtures/v1/gains.json"
LEADER = {"S": [[0, -1], [1, 0]], "R": [[1, 0]], "x0": [1, 0]}
SAMPLES = {
    "exact": record(*CART, 10),
    "certified": record(*CART, 60, process=1e-3, delay=1),
    "estimated": record(*CART, 60, sensor=1e-3, E=CART[1]),
    "refused": record(*CART, 1),
}


def fleet_with(first=None, **keys):
    followers = {name: {"C": [[1, 0]], "data": "unread.csv"} for name in SAMPLES}
    followers["certified"] |= {"design": {"noise_bound": 0.002, "input_delay": 1}, "offset": [0.5]}
    followers["exact"] |= first or {}
    return fleet_of(followers, **{"leader": LEADER} | keys)


FLEET = fleet_with()


def learned():
    designs = {
        name: design_follower(samples, FLEET.followers[name], FLEET.leader, FLEET.period)
        for name, samples in SAMPLES.items()
    }
    return make_gains(FLEET, FLEET.leader.S, designs)


def test_gains_come_back_bit_for_bit(tmp_path):
    gains, path = learned(), tmp_path / "gains.json"
    write_gains(path, gains)
    again = gains_for(FLEET, path)
    assert "K" not in json.loads(path.read_text())["followers"]["refused"]
    for name, design in gains.followers.items():
        back = again.followers[name]
        assert (back.verdict, back.reason, back.advice) == (name, design.reason, design.advice)
        assert back.details == design.details
    before, after = (each.followers["certified"].controller for each in (gains, again))
    for key in ("K", "Pi", "Gamma", "Kw", "u0"):
        assert_array_equal(getattr(after, key), getattr(before, key), strict=True)
    for key, value in vars(before.memory).items():
        assert_array_equal(getattr(after.memory, key), value, strict=True)


def test_a_version_1_file_opens_and_still_controls_its_plant():
    gains = gains_for(FLEET, FIXTURE)
    for name, design in gains.followers.items():
        follower = FLEET.followers[name]
        assert design.verdict == name
        assert recheck(design, follower, FLEET.leader) == []
        if name != "refused":
            delay = follower.design.input_delay
            assert final_error(*CART, design, follower, FLEET.leader, delay=delay) < 1e-6


def test_one_followers_file_is_readable_but_does_not_serve_the_fleet(tmp_path):
    path, design = tmp_path / "one.json", read_gains(FIXTURE).followers["exact"]
    write_gains(path, make_gains(FLEET, FLEET.leader.S, {"exact": design}))
    assert list(read_gains(path).followers) == ["exact"]
    with pytest.raises(InputError, match="no gains for follower certified"):
        gains_for(FLEET, path)


@pytest.mark.parametrize(
    ("other", "what"),
    [
        (fleet_with(period=0.1), "period"),
        (fleet_with(leader=LEADER | {"R": [[0, 1]]}), "leader"),
        (fleet_with({"C": [[0, 1]]}), "C"),
        (fleet_with({"D": [[1]]}), "D"),
        (fleet_with({"offset": [1]}), "offset"),
    ],
)
def test_gains_for_another_fleet_are_refused(other, what):
    assert fingerprint(other, "exact") != fingerprint(FLEET, "exact")
    with pytest.raises(InputError, match=f"made for another {what}"):
        gains_for(other, FIXTURE)


def test_what_gains_do_not_depend_on_may_change():
    other = fleet_with({"D": [[0]]}, leader=LEADER | {"x0": [3, 4]}, seed=5)
    assert fingerprint(other, "exact") == fingerprint(FLEET, "exact")
    assert gains_for(other, FIXTURE).followers.keys() == SAMPLES.keys()


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["version"], 3, "needs a newer datasync"),
        (["version"], True, "whole number"),
        (["F"], [[1]], "has shape"),
        (["followers"], [], "must be an object"),
        (["followers", "exact"], 3, "has no `verdict`"),
        (["followers", "exact", "verdict"], "fine", "must be one of"),
        (["followers", "exact", "K"], [[1, "2"]], "finite numbers"),
        (["followers", "exact", "K"], [[1, 2], [3]], "differ in length"),
        (["followers", "exact", "K"], [[1, float("nan")]], "NaN"),
        (["followers", "exact", "Gamma"], [[1]], "must be 1 by 2"),
        (["followers", "refused", "verdict"], "exact", "has no `K`"),
        (["followers", "certified", "memory", "Bw"], [[1]], "memory: `Bw` has shape"),
    ],
)
def test_a_malformed_file_is_bad_input(tmp_path, place, value, message):
    owner = document = json.loads(FIXTURE.read_text())
    for key in place[:-1]:
        owner = owner[key]
    owner[place[-1]] = value
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"bad\.json.*{message}"):
        gains_for(FLEET, tmp_path / "bad.json")


@pytest.mark.parametrize("text", ["", "[]", "{\n nonsense", "[" * 100_000], ids=range(4))
def test_other_files_are_bad_input(tmp_path, text):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=r"bad\.json"):
        read_gains(tmp_path / "bad.json")
