"""The shortcut of `stop` and `estop`, and the state of a button."""

import json
import subprocess
import sys

import pytest

from datasync_core.fleet import load_fleet
from datasync_core.run.local import StopRequests, request_stop
from datasync_core.safety.mode import ButtonState

REST = "leader: {point: [1]}\nfollowers: {name: {C: 1}}\ngraph: [leader -> name]\n"
KEYS = {"leader": {"point": [1]}, "followers": {"f": {"C": 1}}, "graph": ["leader -> f"]}
FILES = {
    "plain": f"name: lab  # ours\n{REST}".encode(),
    "json": json.dumps(KEYS | {"name": "lab"}).encode(),
    "json on lines": json.dumps(KEYS | {"name": "lab"}, indent=0).encode(),
    "quoted key": f"{REST}'name' : \"lab\"".encode(),
    "capital and slash": f"Name: /lab\n{REST}".encode(),
    "alias": f"x-site: &site lab\nname: *site\n{REST}".encode(),
    "merged": f"x-site: &site {{name: lab}}\n<<: *site\n{REST}".encode(),
    "block": f"name: >\n  lab\n{REST}".encode(),
    "utf-16": f"name: lab\n{REST}".replace("\n", "\r\n").encode("utf-16"),
    "default": REST.encode(),
    "empty": f"name:\n{REST}".encode(),
}


@pytest.fixture(autouse=True)
def _own_computer(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)


def reached(action, given):
    fleets = {name: StopRequests(name) for name in ("lab", "fleet", "other")}
    request_stop(action, given)
    taken = {name: requests.take() for name, requests in fleets.items()}
    assert not any(each.take() for each in (*fleets.values(), StopRequests("lab")))
    return [name for name in fleets if taken[name] == [action]]


@pytest.mark.parametrize("form", FILES)
def test_a_stop_reaches_the_fleet_of_any_valid_file_and_no_other(tmp_path, form):
    (tmp_path / "f.yaml").write_bytes(FILES[form])
    assert reached("stop", "f.yaml") == reached("estop", "f.yaml") == [load_fleet("f.yaml").name]


def test_a_stop_without_a_readable_file_reaches_every_fleet(tmp_path):
    (tmp_path / "broken.yaml").write_text("name: [")
    for given in ("", "broken.yaml", "missing.yaml", "../x"):
        assert reached("estop", given) == ["lab", "fleet", "other"]
    assert reached("stop", "lab") == ["lab"]


def test_the_shortcut_loads_no_large_library(tmp_path):
    (tmp_path / "f.yaml").write_bytes(FILES["json"])
    code = (
        "import sys; from datasync_core.run.local import request_stop;"
        "request_stop('stop', 'f.yaml'); print({'numpy', 'typer'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_button_is_held_while_it_repeats_but_not_after_one_press():
    button = ButtonState()
    button.hear(True, 0.0)
    assert not button.held(0.1)
    for now in (10.0, 11.0, 12.0):
        button.hear(True, now)
        button.hear(False, now + 0.1)  # another button
    assert button.held(13.1) and not button.held(14.0)


def test_each_latched_button_counts_by_its_last_value():
    button = ButtonState()
    button.hear_latched("a", True, 0.0)
    assert not button.held(0.001)
    button.hear_latched("a", False, 0.002)
    assert not button.held(1.0)
    button.hear_latched("b", True, 2.0)
    button.hear_latched("a", False, 2.5)
    assert button.held(2.5) and button.held(1e6)
