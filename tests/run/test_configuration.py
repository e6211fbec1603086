"""From a node's command line to what the process runs."""

import json
import re

import pytest

from datasync_core.errors import InputError
from datasync_core.fleet import load_fleet
from datasync_core.run.arguments import Configuration, configure, parse_ros_arguments
from datasync_core.run.plan import Settings, plan
from datasync_core.run.supervise import command_line

FLEET = """
name: lab
leader: {point: [0, 0]}
followers:
  tb1: {robot: {kind: diff_drive}}
  tb2: {robot: {kind: diff_drive, odom: /a200/platform/odom, cmd_vel: /a200/cmd_vel}}
graph: [leader -> tb1 -> tb2]
"""


@pytest.fixture(autouse=True)
def _home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.yaml").write_text(FLEET)


def configured(line, sections=None, kind="follower"):
    if sections is not None:
        with open("p.yaml", "w") as file:
            json.dump({key: {"ros__parameters": each} for key, each in sections.items()}, file)
    return configure(kind, parse_ros_arguments(["--ros-args", *line.split()]))


@pytest.mark.parametrize(
    ("key", "values", "line"),
    [
        ("/lab/tb2/follower", {}, ""),
        ("lab/tb2/follower", {"name": "tb2"}, ""),
        ("/lab/tb2/*", {}, ""),
        ("/lab/**", {"name": "tb2"}, "-p name:=tb2"),
        ("/lab/**", {"name": "tb2"}, ""),
        ("/lab/*/follower", {"name": "tb2"}, ""),
        ("/**/tb2/follower", {}, ""),
        ("/**/follower", {"name": "tb2"}, ""),
        ("/**", {}, "-r __ns:=/lab/tb2"),
        ("follower", {"name": "tb2"}, ""),
        ("/tb2/mine", {}, "-r __ns:=/tb2 -r __node:=mine"),
    ],
)
def test_a_parameter_file_is_found_under_any_key_that_fits_the_node(key, values, line):
    sections = {key: {"fleet": "~/lab.yaml", "steps": 7} | values, "/lab/tb1/bridge": {"steps": 9}}
    found = configured(f"--params-file ~/p.yaml {line}", sections)
    assert (str(*found.nodes), found.settings.steps) == ("tb2/follower", 7)
    assert len(found.warnings) == ("__node" in line)


def test_one_file_serves_several_nodes_and_the_command_line_comes_last():
    sections = {
        "/lab/tb1/follower": {"steps": 1},
        "/lab/tb2/follower": {"steps": 2},
        "/other/tb2/follower": {"steps": 3},
        "/**": {"fleet": "lab.yaml", "steps": 4, "thin": 5},
    }
    settings = configured("--params-file p.yaml -p name:=tb2", sections).settings
    assert (settings.steps, settings.thin) == (2, 5)
    assert (
        configured("--params-file p.yaml -p name:=tb1 -p steps:=x -p steps:=6").settings.steps == 6
    )
    assert configured("--params-file p.yaml -p nodes:=tb1/follower", kind=None).settings.steps == 1
    with pytest.raises(InputError, match="has tb1, tb2; choose one"):
        configured("--params-file p.yaml")
    both = ["--ros-args", "--params-file", "p.yaml", "-p", "nodes:=tb1/follower tb2/follower"]
    with pytest.raises(InputError, match="parameter steps: the nodes of one process"):
        configure(None, parse_ros_arguments(both))


def test_what_has_no_effect_is_named():
    found = configured(
        "-p fleet:=lab.yaml -p name:=tb1 -p stpes:=5 --params-file p.yaml -- start:=true",
        {"/lab/tb1/folower": {"steps": 5}},
    )
    unknown, file, stray = found.warnings
    assert "'stpes'" in unknown and "'steps'" in unknown
    assert "p.yaml" in file and "start:=true" in stray and not found.settings.start


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-p steps:=many", "parameter steps: expected a whole number"),
        ("-p steps:=-1", "out of range"),
        ("-p rate:=nan", "out of range"),
        ("-p start:=1", "true or false"),
        ("-p out:=[a,b]", "expected text"),
        ("-p out:=[a", "not valid YAML"),
        ("-p steps", "NAME:=VALUE"),
        ("-p", "needs a value"),
        ("--params-file missing.yaml", "missing.yaml"),
        ("--params-file lab.yaml", "ros__parameters"),
        ("-p name:=tb9", "needs one of tb1, tb2"),
    ],
)
def test_a_malformed_parameter_is_bad_input(line, words):
    with pytest.raises(InputError, match=re.escape(words)):
        configured(f"-p fleet:=lab.yaml -p name:=tb1 {line}")


def test_a_planned_process_reads_back_its_own_settings():
    settings = Settings(fleet="lab.yaml", out='12: "3" #é', only="tb1", rate=5e-6, start=True)
    for process in plan(load_fleet("lab.yaml"), settings):
        kind = process.nodes[0].kind if len(process.nodes) == 1 else None
        found = configure(kind, parse_ros_arguments(command_line(process)[4:]))
        assert (found.settings, found.nodes, found.warnings) == (settings, process.nodes, ())


@pytest.mark.parametrize(
    ("only", "turns"), [("tb1", [0, 1, 2]), ("tb1 tb2", [None] * 3), ("leader tb1", [None] * 3)]
)
def test_only_the_processes_of_one_share_among_several_announce_in_turn(only, turns):
    processes = plan(load_fleet("lab.yaml"), Settings(fleet="lab.yaml", only=only))
    found = [
        Configuration(each.settings, load_fleet("lab.yaml"), each.nodes, ()) for each in processes
    ]
    assert [each.announcing_turn for each in found] == turns


@pytest.mark.parametrize("namespace", ["/", "/lab", "/tb2", "/lab/tb2", "/a200"])
def test_a_namespace_that_agrees_with_the_fleet_file_changes_nothing(namespace):
    line = f"-p fleet:=lab.yaml -p name:=tb2 -r __ns:={namespace}"
    assert str(*configured(line).nodes) == "tb2/follower"
    assert parse_ros_arguments(["--ros-args", *line.split()]).for_rcl == []


@pytest.mark.parametrize("namespace", ["/sim", "/tb1", "/sim/tb2", "/a2"])
def test_any_other_namespace_is_refused(namespace):
    with pytest.raises(InputError, match=f"under the namespace {namespace}"):
        configured(f"-p fleet:=lab.yaml -p name:=tb2 -r __ns:={namespace}")


def test_a_relative_remapping_counts_from_the_pushed_namespace():
    line = "--ros-args -r cmd_vel:=mux/in -r __ns:=/tb1"
    assert "/tb1/cmd_vel:=/tb1/mux/in" in parse_ros_arguments(line.split()).for_rcl
