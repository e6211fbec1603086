import pytest
from ruamel.yaml import YAML

from datasync_core.errors import InputError
from datasync_core.fleet import load_fleet
from datasync_core.run.plan import Settings, plan
from support.small_fleets import CONFIG, fleet_of

ROBOTS = load_fleet(CONFIG / "robots.yaml")
PAPER = load_fleet(CONFIG / "paper.yaml")


def names(processes):
    return sorted(str(node) for process in processes for node in process.nodes)


@pytest.mark.parametrize("count", [0, 1, 2, 5, 7, 17, 99])
def test_any_number_of_processes_runs_the_same_nodes_with_watchdogs_apart(count):
    processes = plan(ROBOTS, Settings(), processes=count)
    assert names(processes) == names(plan(ROBOTS, Settings(), processes=1))
    assert count == 0 or len(processes) == min(count, 17) + 2
    for kind in ("watchdog", "recorder"):
        (process,) = [each for each in processes if each.runs(kind)]
        assert not process.runs("follower") and not process.runs("bridge")


def test_a_share_has_its_own_nodes_only():
    kinds = ["base", "bridge", "follower", "learner", "recorder", "watchdog"]
    assert names(plan(ROBOTS, Settings(only="tb2"))) == [f"tb2/{kind}" for kind in kinds]
    assert names(plan(ROBOTS, Settings(only="leader"))) == [
        "leader",
        "leader/markers",
        "leader/recorder",
    ]
    with pytest.raises(InputError, match=r"'tb9'.*tb1, tb2"):
        plan(ROBOTS, Settings(only="tb9"))


def test_only_a_wholly_simulated_run_is_confined_to_this_computer():
    def confined(fleet, **settings):
        return "ROS_AUTOMATIC_DISCOVERY_RANGE" in plan(fleet, Settings(**settings))[0].environment

    real = fleet_of({"f": {"C": [[1]], "inputs": 1}})
    assert confined(PAPER) and confined(ROBOTS) and confined(real, play="bag")
    assert not confined(real) and not confined(ROBOTS, only="tb1")


def test_no_more_processes_are_started_than_can_find_each_other():
    follower = {"C": [[1]], "plant": {"A": 0.5, "B": 1}}
    processes = plan(fleet_of({f"f{i}": follower for i in range(20)}), Settings(), processes=61)
    assert len(processes) < 32 and len(names(processes)) == 63


def test_the_leaders_share_has_the_recorder_that_the_leader_waits_for():
    assert "leader/recorder" in names(plan(PAPER, Settings(only="f1 leader")))


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_use_topics_that_no_real_robot_has(path):
    robots = [each.robot for each in load_fleet(path).followers.values() if each.robot]
    topics = [topic for robot in robots for topic in (robot.odom, robot.cmd_vel)]
    assert [topic for topic in topics if not topic.startswith("/datasync_sim/")] == []


def test_compose_passes_on_what_discovery_depends_on():
    services = YAML(typ="safe").load(CONFIG.parent / "docker/compose.yaml")["services"]
    for share in ("leader", "robot"):
        environment = services[share]["environment"]
        assert environment["ROS_STATIC_PEERS"] is environment["RMW_IMPLEMENTATION"] is None
