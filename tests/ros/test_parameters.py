"""Nodes that are started by hand, as `ros2 run` does it."""

import json
import os
import sys

from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python

from support.processes import descendants, wait_for
from support.rig import write_robot_fleet


def run(jobs, executable, *arguments):
    command = [sys.executable, "-m", "datasync_ros.main", executable, *arguments]
    return jobs.start(*command, environment={"HOME": str(jobs.folder)})


def parameters_of(probe, node):
    names = probe.call(ListParameters, f"{node}/list_parameters").result.names
    values = probe.call(GetParameters, f"{node}/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, values), strict=True))


def test_a_node_takes_a_file_keyed_by_its_name_under_a_pushed_namespace(jobs, probe, tmp_path):
    fleet = write_robot_fleet(tmp_path / "lab.yaml")
    values = {"fleet": "~/lab.yaml", "steps": 77, "use_sim_time": True, "stpes": 1}
    (tmp_path / "p.yaml").write_text(json.dumps({"/lab/tb/follower": {"ros__parameters": values}}))
    arguments = ["--ros-args", "--params-file", "p.yaml", "-r", "__ns:=/tb"]
    job = run(jobs, "datasync_follower", *arguments)
    change = [Parameter("steps", value=5).to_parameter_msg()]
    answer = probe.call(SetParameters, "/lab/tb/follower/set_parameters", parameters=change)
    assert not answer.results[0].successful
    found = parameters_of(probe, "/lab/tb/follower")
    assert (found["fleet"], found["name"], found["steps"]) == (str(fleet), "tb", 77)
    assert found["use_sim_time"] and "unknown parameter 'stpes'" in job.output
    assert probe.node.count_publishers("/lab/tb/command") == 1
    listeners = probe.node.get_subscriptions_info_by_topic("/clock")
    assert listeners and all(each.node_name != "follower" for each in listeners)


def test_every_node_of_a_share_has_parameters_and_none_hears_the_fleets_status(rig):
    rig.run("--only", "tb")
    probe = rig.probe
    for kind in ("bridge", "follower", "learner", "watchdog", "recorder"):
        assert parameters_of(probe, f"/lab/tb/{kind}")["only"] == "tb"
    processes = [name for name in probe.node.get_node_names() if name.startswith("datasync_")]
    assert len(processes) == 3
    assert all(parameters_of(probe, f"/{name}")["nodes"] for name in processes)
    hearers = probe.node.get_subscriptions_info_by_topic("/lab/status")
    assert [each.node_name for each in hearers] == [probe.node.get_name()]
    probe.wait(lambda: "waiting for `datasync start" in rig.jobs.started[-1].output)


def test_help_and_bad_arguments(jobs, tmp_path):
    write_robot_fleet(tmp_path / "lab.yaml")
    good = ["--ros-args", "-p", "fleet:=lab.yaml", "-p", "name:=tb"]
    cases = [
        (["--help"], 0, "use_sim_time"),
        ([*good, "-p", "steps:=[1"], 2, "parameter steps"),
        ([*good, "-r", "__ns:=/sim"], 2, "under the namespace /sim"),
        ([*good, "--no-such-flag"], 2, "--no-such-flag"),
    ]
    for arguments, status, words in cases:
        job = run(jobs, "robot_bridge", *arguments)
        assert job.finish() == status and words in job.output


def test_ctrl_c_during_start_up_exits_130(jobs, tmp_path):
    job = jobs.datasync("run", write_robot_fleet(tmp_path / "lab.yaml"))
    wait_for(lambda: descendants(job.pid))
    job.interrupt()
    assert job.finish() == 130


def test_a_run_without_mcap_points_to_the_install_page(jobs, tmp_path, monkeypatch):
    (tmp_path / "lacking").mkdir()
    (tmp_path / "lacking/mcap.py").write_text("raise ModuleNotFoundError('mcap', name='mcap')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lacking"), prepend=os.pathsep)
    job = jobs.datasync("run", write_robot_fleet(tmp_path / "lab.yaml"), "--only", "leader")
    assert job.finish() == 2
    assert "mcap is not installed" in job.output and "docs/install.md" in job.output
