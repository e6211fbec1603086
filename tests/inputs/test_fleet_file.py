"""What a valid fleet file means."""

import dataclasses
import json
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import numpy as np
import pytest
from ruamel.yaml import YAML

from datasync_core.fleet import load_fleet, parse_fleet
from datasync_core.fleet.schema import json_schema
from datasync_core.fleet.starter import STARTER
from datasync_core.model import fleet as spec
from support.input_files import FLEET, ROOT, alone, edited

V1 = ROOT / "tests/fixtures/v1/fleet.yaml"
PLANT = "C: [[1], [2]], plant: {A: 0.5, B: 1}"
ROBOT = "robot: {kind: diff_drive}"


def test_version_1_opens_with_every_key():
    fleet = load_fleet(V1)
    assert (fleet.name, fleet.period, fleet.tolerance, fleet.seed) == ("archive", 0.1, 0.01, 7)
    assert (fleet.clock, fleet.protocol, fleet.coupling) == ("realtime", "relay", "fastest")
    assert fleet.network == spec.Network(0.1, 2, 1.5, 5)
    assert fleet.safety == spec.Safety(0.4, (-3, 5, -4, 4), 6)
    assert [dataclasses.astuple(edge) for edge in fleet.edges] == [
        ("leader", "simulated", 1),
        ("simulated", "logged", 1),
        ("logged", "simulated", 1),
        ("logged", "rover", 2),
        ("leader", "rover", 0.5),
    ]
    simulated, logged, rover = fleet.followers.values()
    assert np.array(simulated.input_limits).tolist() == [[-1, -2], [3, 3]]
    assert simulated.design.state_weight.tolist() == [[1, 0], [0, 2]]
    assert simulated.design.input_weight.tolist() == [[0.5, 0], [0, 0.5]]
    assert (simulated.m, simulated.q, simulated.experiment.episode_length) == (2, 1, 25)
    assert fleet.plants["simulated"].disturbance.tolist() == [0.2]
    assert logged.data.paths == (V1.with_name("monday.csv"), V1.with_name("tuesday.csv"))
    assert logged.data.inputs == ("pan motor", "tilt motor")
    assert "logged" not in fleet.plants
    assert (rover.robot.origin, rover.robot.odom) == ((1, 2, 0.5), "/mocap/rover")
    assert fleet.plants["rover"] == spec.SimBase(lag=0.3, gain=0.9, delay=1, noise=0.002)


def test_a_follower_overrides_its_type_key_by_key():
    fleet = parse_fleet(edited("offset: [0.5]", "plant: {x0: [3, 4]}\n    D: null"))
    assert fleet.plants["f2"].x0.tolist() == [3, 4]
    assert fleet.plants["f2"].A.tolist() == [[0, 1], [1, 1]]
    assert fleet.followers["f2"].D is None
    assert fleet.plants["f1"].x0.tolist() == [1, -1]
    assert fleet.followers["f1"].D.tolist() == [[2]]


def test_a_path_fills_the_column_mapping_of_a_type():
    data = (
        parse_fleet(
            edited("D: [[2]]", "data: {states: [p, v]}\n    inputs: 1").replace(
                "  f2:\n", "  f2:\n    data: b.csv\n"
            )
        )
        .followers["f2"]
        .data
    )
    assert (data.paths, data.states) == ((Path("b.csv"),), ("p", "v"))


def test_anchors_and_merge_keys():
    text = "x-shared: &p {A: 0.5, B: 1}\nleader: {point: 1}\ngraph: [leader -> a]\n"
    plant = parse_fleet(text + "followers: {a: {C: 1, plant: {<<: *p, B: 3}}}").plants["a"]
    assert (plant.A.item(), plant.B.item()) == (0.5, 3)


def test_numbers_and_flat_lists_take_the_shape_that_fits():
    fleet = alone("C: [1, 0], D: 0, plant: {A: [[0, 1], [0, 0]], B: [0, 1]}", leader="{point: 1}")
    assert fleet.followers["a"].C.shape == (1, 2)
    assert fleet.followers["a"].D is None
    assert fleet.plants["a"].B.tolist() == [[0], [1]]
    assert fleet.plants["a"].E.shape == (2, 0)


@pytest.mark.parametrize(
    ("keys", "m", "q"),
    [
        ("inputs: 3, disturbances: 2", 3, 2),
        ("inputs: 3", 3, 0),
        ("D: [[1, 0], [0, 1]]", 2, 0),
        ("data: a.csv", None, None),
        ("data: {path: a.csv, inputs: [a, b], disturbances: c}", 2, 1),
        ("plant: {A: 1, B: [1, 2, 3], E: [1, 2]}", 3, 2),
    ],
)
def test_sizes_come_from_whatever_tells_them(keys, m, q):
    follower = alone(f"C: [[1], [2]], {keys}").followers["a"]
    assert (follower.m, follower.q) == (m, q)


def test_single_limits_and_weights_spread_once_the_data_tell_m():
    keys = "C: [[1], [2]], data: a.csv, input_limits: 2, design: {input_weight: 3}"
    follower = alone(keys).followers["a"].sized(2, 0)
    assert np.array(follower.input_limits).tolist() == [[-2, -2], [2, 2]]
    assert follower.design.input_weight.tolist() == [[3, 0], [0, 3]]


def test_a_robot_needs_only_its_kind():
    fleet = alone(ROBOT)
    follower = fleet.followers["a"]
    assert follower.C.tolist() == [[1, 0, 0, 0], [0, 1, 0, 0]]
    assert (follower.m, follower.q, follower.design.input_delay) == (2, 0, None)
    assert (follower.robot.odom, follower.robot.cmd_vel) == ("/a/odom", "/a/cmd_vel")
    assert fleet.plants == {}
    assert fleet.warnings == ("without robot.radius a robot avoids nothing, and may collide (a)",)
    holonomic = alone("robot: {kind: holonomic, sim: {}}")
    assert holonomic.followers["a"].robot.lookahead == 0
    assert holonomic.plants["a"] == spec.SimBase()


def test_even_a_lone_robot_is_warned_without_a_radius():
    (warning,) = alone(ROBOT, "safety: {arena: [-1, 1, -1, 1]}").warnings
    assert "without robot.radius" in warning and "(a)" in warning
    assert alone("robot: {kind: diff_drive, radius: 0.1}").warnings == ()


def test_the_clock_is_lockstep_only_where_all_can_wait():
    assert alone(PLANT).clock == "lockstep"
    assert alone("C: [[1], [2]], inputs: 1").clock == "realtime"
    assert alone("robot: {kind: diff_drive, sim: {}}").clock == "realtime"
    forced = alone(ROBOT, "clock: lockstep")
    assert forced.clock == "realtime"
    assert "cannot wait for lockstep (a)" in forced.warnings[0]


def test_a_robot_under_a_leader_with_one_output_follows_along_x():
    fleet = alone(ROBOT, leader="{point: 1}")
    assert fleet.followers["a"].C.tolist() == [[1, 0, 0, 0]]
    assert "along x only" in fleet.warnings[0]


@pytest.mark.parametrize(
    ("top", "expected"),
    [("", (0.2, 1, 3)), ("period: 1", (3, 20, 60)), ("network: {timeout: 2}", (0.2, 2, 6))],
)
def test_timeouts_grow_with_the_period(top, expected):
    fleet = alone(PLANT, top)
    assert (fleet.safety.timeout, fleet.network.timeout, fleet.network.coast) == expected


def meaning(fleet):
    return repr(dataclasses.replace(fleet, text=""))


@pytest.mark.parametrize(
    "saved",
    [
        *(
            FLEET.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        FLEET.replace("\n", "\r\n").encode(),
        FLEET.replace("\n", "\r").encode(),
        FLEET.replace("\n", " \t\n\n").encode(),
        FLEET.replace("\n    ", "\n\t\t").replace("\n  ", "\n\t").encode(),
        FLEET.replace(" ", "\u00a0").encode(),
        f"%YAML 1.2\n---\n{FLEET}...\n".encode(),
        f"```yaml\n{FLEET}```\n".encode(),
        json.dumps(YAML(typ="safe").load(FLEET), indent="\t").encode(),
        *(
            edited(old, new).encode()
            for old, new in [
                ("0.001", "1e-3"),
                ("0.001", "'1E-3'"),
                ("0.05", "0,05"),
                ("period", "Period"),
                ("C:", "c:"),
                ("[[2]]", "2"),
                ("[0.5]", ".5"),
                ("-1]", "\u22121]"),
                ("true", "Yes"),
                ("demo", "\u201cdemo\u201d"),
                ("leader -> f1", "Leader->F1"),
                ("leader -> f1", "f1 \u2190 leader"),
                ("version: 1", "clock: LockStep"),
            ]
        ),
    ],
    ids=lambda saved: "",
)
def test_files_as_people_save_them(tmp_path, saved):
    path = tmp_path / "fleet.yaml"
    path.write_bytes(saved)
    assert meaning(load_fleet(path)) == meaning(parse_fleet(FLEET, path))


def test_a_windows_path_may_stand_in_brackets():
    data = alone(r"C: [[1], [2]], data: [C:\logs\a.csv, logs\b.csv]").followers["a"].data
    assert data.paths == (Path("C:/logs/a.csv"), Path("logs/b.csv"))


def test_a_chain_of_arrows_is_several_edges():
    fleet = parse_fleet(edited("leader -> f1", "leader -> f1 <-> f2"))
    assert fleet.edges == parse_fleet(FLEET).edges


def test_the_starter_needs_no_other_file():
    fleet = parse_fleet(STARTER)
    assert fleet.starts_by_itself
    assert not any(follower.data for follower in fleet.followers.values())


def test_loading_and_checking_a_small_fleet_leaves_scipy_alone():
    program = (
        "import sys; from datasync_core import graph; from datasync_core.fleet import load_fleet;"
        "graph.convergence_rate(load_fleet(sys.argv[1])); sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, ROOT / "config/paper.yaml"], check=True)


@pytest.fixture(scope="module")
def manual():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "tools/document_keys.py")))


def test_the_published_schema_and_the_tables_of_keys_are_current(manual):
    for path, text in manual.generated().items():
        assert path.read_text(encoding="utf-8") == text, "run tools/document_keys.py"


def test_the_schema_accepts_our_files_and_refuses_a_typing_error():
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.check_schema(json_schema())
    read = YAML(typ="safe").load
    for text in (STARTER, FLEET, *(p.read_text() for p in (V1, *ROOT.glob("config/*.yaml")))):
        validator.validate(read(text))
    assert not validator.is_valid(read(edited("offset", "ofset")))
    assert not validator.is_valid(read(edited("0.05", "-1")))


def test_the_manual_has_a_table_for_every_key(manual):
    text = "".join((manual.DOCS / page).read_text(encoding="utf-8") for page in manual.PAGES)
    assert [path for path in manual.sections() if manual.table(path) not in text] == []
