"""A bad fleet file is refused with its line and the cause."""

import pytest

from datasync_core.fleet import load_fleet, parse_fleet
from support.input_files import FLEET, alone, edited, refusal


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("tolerance", "tolerence", 4, "did you mean 'tolerance'"),
        ("affine", "afine", 16, "followers.f2.design.afine: unknown key 'afine'; did you mean"),
        ("name: demo", "name: demo\nName: other", 3, "duplicate key 'name'"),
        ("  f2:", "  f1:", 13, "duplicate key 'f1'; the first is on line 12"),
        ("  f2:", "  2f:", 13, "not a valid ROS name"),
        ("  f2:", "  f-2:", 13, "not a valid ROS name"),
        ("  f2:", "  leader:", 13, "reserved"),
        ("demo", "my fleet", 2, "not a valid ROS name"),
        ("version: 1", "novelty: 1\nversion: 2", 2, "newer"),
        ("version: 1", "version: 0", 1, "expected 1"),
        ("<-> f2", "<-> f22", 19, "unknown follower 'f22'; did you mean 'f2'"),
        ("f1 <-> f2", "f2 -> f1", 17, "cannot reach f2"),
        ("f1 <-> f2", "f2 -> f2", 19, "its own neighbour"),
        ("f1 <-> f2", "f1 f2", 19, "expected an edge"),
        ("f1 <-> f2", "{from: f1}", 19, "'from' and 'to'"),
        ("f1 <-> f2", "{from: f1, to: f2, weight: 0}", 19, "weight: must be greater"),
        ("f1 <-> f2", "{from: leader, to: f1, weight: 2}", 19, "already given"),
        ("leader -> f1", "leader <-> f1", 18, "the leader hears nobody"),
        ("    type: cart", "    type: kart", 14, "did you mean 'cart'"),
        ("    type: cart\n", "", 13, "'C' is missing"),
        ("C: [[1, 1]]", "C: [[1, 1], [0, 1]]", 8, "followers.f1.C: wrong shape: expected 1 by 2"),
        ("C: [[1, 1]]", "C: []", 8, "empty"),
        ("B: [[1], [0]]", "B: [[1, 0]]", 10, "expected 2 by 2"),
        ("B: [[1], [0]], ", "", 10, "'B' is missing"),
        ("[[2]]", "[[2, 1]]", 9, "the number of inputs is 2 here, but 1 by 'plant.B'"),
        ("[1, 1]], B", "[1]], B", 10, "rows differ in length"),
        ("[0.5]", "[0.5, 1]", 15, "expected a list of 1"),
        ("[0.5]", "[.nan]", 15, "finite"),
        ("[0.5]", "[1e999]", 15, "finite"),
        ("[0.5]", "[half]", 15, "expected a number, got 'half'"),
        ("[0.5]", "[true]", 15, "expected a number"),
        ("0.05", "0", 3, "period: must be greater"),
        ("0.05", "1,000", 3, "ambiguous"),
        ("affine: true", "noise_bound: 0,1", 16, "write decimals with a point"),
        ("affine: true", "input_delay: 1.5", 16, "whole number"),
        ("affine: true", "input_delay: -1", 16, "design.input_delay: must be greater"),
        ("affine: true", "input_weight: 0", 16, "positive definite"),
        ("affine: true", "state_weight: [[1, 1], [0, 1]]", 16, "symmetric"),
        ("offset: [0.5]", "input_limits: [1, 2]", 15, "ambiguous"),
        ("offset: [0.5]", "input_limits: {min: 1, max: 0}", 15, "below its upper"),
        ("offset: [0.5]", "data: {path: a, states: v}", 15, "expected a list of 2"),
        ("offset: [0.5]", "data: {path: a, angles: v}", 15, "not one of the states"),
        ("version: 1", "protocol: gossip", 1, "expected 'consensus' or 'relay'"),
        ("version: 1", "safety: {timeout: 0.01}", 1, "longer than the period"),
        ("version: 1", "safety: {arena: [-1, -1, 1, 1]}", 1, "the order is"),
        ("S: [[0, 1], [1, 0]]", "S: [[0, 1.1], [1, 0]]", 5, "spectral radius"),
        (", x0: [1, 1]", "", 5, "'x0' is missing"),
        ("x0: [1, 1]", "point: 1", 5, "or one shorthand"),
        ("[[2]]", "[[2]", 10, "begins on line 9"),
        ("    D:", "\tD:", 9, "tab"),
        ("demo", "!include other.yaml", 2, "tag"),
        ("demo", "!!python/name:os.getcwd ''", 2, "Python objects"),
        ("demo", "*nothing", 2, "no anchor"),
        ("demo", "&self [*self]", 2, "no anchor"),
        ("graph:", "---\ngraph:", 18, "second YAML document"),
    ],
)
def test_line_and_cause(old, new, line, cause):
    error = refusal(parse_fleet, edited(old, new), "fleet.yaml")
    assert cause in error.cause
    assert str(error).startswith(f"fleet.yaml:{line}: ")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("robot: {}", "'kind' is missing"),
        ("robot: {kind: diff_drive, cmd_vel: /a b}", "not a valid ROS topic"),
        ("robot: {kind: diff_drive, lookahead: 0}", "sideways"),
        ("robot: {kind: diff_drive}, C: 1", "remove 'C'"),
        ("robot: {kind: diff_drive}, plant: {A: 1, B: 1}", "'sim'"),
        ("robot: {kind: diff_drive}, inputs: 3", "2 by 'robot'"),
    ],
)
def test_robots(keys, cause):
    assert cause in refusal(alone, keys).cause


def test_a_robot_cannot_follow_three_outputs():
    error = refusal(alone, "robot: {kind: holonomic}", leader="{point: [1, 2, 3]}")
    assert "3 outputs" in error.cause


def test_two_robots_cannot_share_a_command_topic():
    text = """\
leader: {point: [0, 0]}
followers:
  a: {robot: {kind: diff_drive, cmd_vel: /cmd_vel}}
  b: {robot: {kind: diff_drive, cmd_vel: cmd_vel}}
graph: [leader -> a -> b]
"""
    error = refusal(parse_fleet, text)
    assert (error.line, "/cmd_vel is already the cmd_vel of a" in error.cause) == (4, True)


def test_aliases_that_explode():
    levels = [f"x-{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]" for i in range(1, 20)]
    error = refusal(parse_fleet, "\n".join(["x-0: &a0 [1]", *levels, FLEET]))
    assert "aliases expanded" in error.cause
    assert error.line == 8


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 100_000,
        "- " * 100_000,
        "x-0: &a0 1\n" + "".join(f"x-{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 2000)),
    ],
    ids=["flow", "block", "aliases"],
)
def test_deep_nesting(text):
    assert "limit of 32 levels" in refusal(parse_fleet, text).cause


def test_the_fastest_coupling_on_a_graph_too_large_for_it():
    names = [f"f{i}" for i in range(1001)]
    followers = ", ".join(f"{name}: {{C: 1}}" for name in names)
    text = f"leader: {{point: 1}}\ncoupling: fastest\nfollowers: {{{followers}}}\n"
    error = refusal(parse_fleet, text + f"graph: [leader -> {' <-> '.join(names)}]")
    assert (error.line, "over 1000 followers" in error.cause) == (2, True)


def test_an_oversized_matrix():
    assert "limit of 500" in refusal(alone, f"C: {[1] * 501}").cause


def test_files_that_are_no_fleet(tmp_path):
    path = tmp_path / "fleet.yaml"
    assert str(refusal(load_fleet, path)) == f"{path}: no such file"
    assert "folder" in refusal(load_fleet, tmp_path).cause
    for content, cause in [(b"# soon\n", "empty"), (b"x1,u1\n1,2\n", "expected a fleet")]:
        path.write_bytes(content)
        assert cause in refusal(load_fleet, path).cause
    with open(path, "wb") as file:
        file.truncate(65 * 2**20)
    assert "limit of 64 MB" in refusal(load_fleet, path).cause
