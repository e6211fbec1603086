"""What `check` says of the places before anything moves."""

import json
from pathlib import Path

import pytest

from datasync_core.errors import InputError
from datasync_core.fleet import load_fleet, parse_fleet
from datasync_core.simulation.forecast import forecast_warnings
from support.command import datasync

CIRCLE = {"circle": {"radius": 1, "speed": 0.1}}


def text(offset=(1, 0), leader=CIRCLE, radius=0.15, **keys):
    robot = {"kind": "diff_drive", "radius": radius}
    followers = {"a": {"robot": robot}, "b": {"robot": robot, "offset": offset}}
    return json.dumps(
        {"leader": leader, "followers": followers, "graph": ["leader -> a -> b"], **keys}
    )


def fleet(**keys):
    return parse_fleet(text(**keys), Path("fleet.yaml"))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"offset": [0.2, 0]}, "the places of a and b overlap by 0.10 m"),
        ({"offset": [0.33, 0]}, "safety.clearance needs"),
        ({"offset": [0.4, 0]}, "to stop in"),
        ({"safety": {"arena": [-2, 1.9, -2, 2]}}, "the place of b leaves the arena from the start"),
        ({"safety": {"arena": [-2, 2.1, -2, 2]}}, "the place of b leaves no room for the body"),
        ({"safety": {"keep_out": [{"box": [-3, -1.1, -1, 1]}]}}, "of a runs into keep-out shape 1"),
        ({"leader": {"circle": {"radius": 1, "speed": 0.3}}}, "a, b cannot keep up"),
        ({"leader": {"joystick": {"max_speed": 0.4}}}, "a, b cannot keep up"),
        ({"offset": [0, -1.5], "formation": "turning"}, "place of b moves at up to 0.25 m/s"),
        ({"formations": {"tight": {"a": [0, 0], "b": [0.1, 0]}}}, "formation tight of a and b"),
        ({"leader": {"robot": {"odom": "/o", "radius": 0.2}}}, "places of a and leader overlap"),
    ],
)
def test_each_trouble_gets_one_warning(keys, expected):
    (warning,) = forecast_warnings(fleet(**keys))
    assert expected in warning


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "config").glob("*.yaml")))
def test_the_examples_get_none(path):
    example = load_fleet(path)
    assert [*example.warnings, *forecast_warnings(example)] == []


def test_check_prints_them_and_still_passes(tmp_path):
    (tmp_path / "fleet.yaml").write_text(text(radius=None, safety={"arena": [-2, 1.9, -2, 2]}))
    output = datasync("check", "fleet.yaml", cwd=tmp_path)
    assert "without robot.radius" in output and "leaves the arena" in output


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ({"circle": [1, 2]}, "expected a list of 3"),
        ({"circle": [1, 2, 0]}, "radius must be above 0"),
        ({"box": [1, 0, 0, 1]}, "the box is empty"),
        ({"box": [0, 1, 0, 1], "circle": [0, 0, 1]}, "either a circle or a box"),
    ],
)
def test_a_bad_shape_is_named(shape, cause):
    with pytest.raises(InputError, match=f"keep_out.*{cause}"):
        fleet(safety={"keep_out": [shape]})
