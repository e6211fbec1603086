"""The learner's other ways: on request, and by listening."""

import json
import sys

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient

from datasync_interfaces.action import Learn
from datasync_interfaces.msg import Command, Gains, State
from datasync_ros.runtime import qos
from support.reference import write_fleet


def request(probe, client, feedback, **goal):
    probe.wait(client.server_is_ready)
    handle = probe.result(client.send_goal_async(Learn.Goal(**goal), feedback.append))
    assert handle.accepted
    return handle


def test_relearning_on_request(jobs, probe, tmp_path):
    fleet = write_fleet(tmp_path, clock="realtime")
    probe.watch("reference")
    client = ActionClient(probe.node, Learn, "/reference/slow/learn")
    jobs.datasync("run", fleet, "--steps", 0, "--out", "run")
    probe.phase("slow/follower", "following")
    gains = probe.collect(Gains, "/reference/slow/gains", qos.GAINS)  # a late joiner
    probe.wait(lambda: gains)

    feedback = []
    answer = probe.result(request(probe, client, feedback, experiment=True).get_result_async())
    assert (answer.status, answer.result.verdict) == (GoalStatus.STATUS_SUCCEEDED, "exact")
    assert any(0 < each.feedback.progress <= 1 for each in feedback)
    probe.wait(lambda: len(gains) == 3)
    assert [each.verdict for each in gains] == ["exact", "", "exact"]
    assert np.allclose(gains[0].pi.data, gains[2].pi.data)
    probe.until("slow/follower", lambda status: status.phase == "following" and status.error < 1e-6)

    handle = request(probe, client, [], experiment=True)
    probe.result(handle.cancel_goal_async())
    assert probe.result(handle.get_result_async()).status == GoalStatus.STATUS_CANCELED

    (tmp_path / "slow.csv").write_text("nonsense")
    answer = probe.result(request(probe, client, []).get_result_async())
    assert answer.status == GoalStatus.STATUS_ABORTED and "slow.csv" in answer.result.reason
    probe.phase("slow/follower", "following")


def test_listening_pairs_states_with_somebody_elses_commands(jobs, probe, tmp_path):
    plant = {"A": [[0.5]], "B": [[2.0]]}
    follower = {"C": [[1]], "plant": plant, "experiment": {"mode": "listen"}}
    fleet = {"version": 1, "name": "ear", "leader": {"point": [1]}, "graph": ["leader -> f"]}
    (tmp_path / "fleet.yaml").write_text(json.dumps(fleet | {"followers": {"f": follower}}))
    commands = probe.node.create_publisher(Command, "/ear/f/command", qos.LOCKSTEP)
    states = probe.node.create_publisher(State, "/ear/f/state", qos.LOCKSTEP)
    x, random = 0.0, np.random.default_rng(0)
    for step, u in enumerate(random.standard_normal(60).tolist()):
        states.publish(State(step=step, x=[x]))
        commands.publish(Command(step=step, u=[u]))
        x = 0.5 * x + 2 * u
    gains = probe.collect(Gains, "/ear/f/gains", qos.GAINS)
    heard = probe.collect(Command, "/ear/f/command", qos.LOCKSTEP)
    parameters = ("-p", "fleet:=fleet.yaml", "-p", "name:=f")
    jobs.start(
        sys.executable, "-m", "datasync_ros.main", "datasync_learner", "--ros-args", *parameters
    )
    probe.wait(lambda: gains and len(heard) >= 60)
    assert (
        gains[0].verdict == "exact"
        and abs(gains[0].gamma.data[0] / gains[0].pi.data[0] - 0.25) < 1e-9
    )
    assert len(heard) == 60  # it sent none of its own


def test_a_node_without_its_parameters_says_which(jobs):
    job = jobs.start(sys.executable, "-m", "datasync_ros.main", "datasync_follower")
    assert job.finish() == 2 and "parameter `fleet`" in job.output
