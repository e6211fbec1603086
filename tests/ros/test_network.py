"""A fleet on three hosts, with real packet loss and wrong clocks."""

import os
import shutil
import signal
import sys
import time

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.logs.bags.reader import Bag
from support.command import COMMAND
from support.hosts import Hosts, obstacle
from support.processes import wait_for
from support.reference import FOLLOWERS, X_R0, R, S, write_fleet
from support.rig import write_robot_fleet

SHARES = ["leader,direct", "windy,wide", "slow"]
LISTENER = """
import rclpy
from geometry_msgs.msg import Twist
rclpy.init()
node = rclpy.create_node("listener")
node.create_subscription(Twist, "/tb/cmd_vel", lambda twist: print(twist != Twist()), 10)
rclpy.spin(node)
"""


@pytest.fixture
def hosts():
    if reason := obstacle():
        pytest.skip(reason)
    with Hosts() as made:
        yield made


def traces(folder, name):
    """What the leader's host has recorded of a follower so far, while it goes on recording."""
    time.sleep(0.3)  # no use reading more often than the bag is written
    try:
        return [trace for *_, trace in Bag(folder).messages([f"/reference/{name}/trace"])]
    except InputError:
        return []


def in_step(recorded, after):
    """Whether the last steps, all after this one, had the leader's true output and a live link."""

    def good(trace):
        y_r = R @ np.linalg.matrix_power(S, trace.step) @ X_R0
        heard = trace.step - trace.origin < 20
        return trace.step > after and heard and len(trace.u) and np.abs(trace.y - y_r).max() < 1e-6

    return len(recorded) > 20 and all(map(good, recorded[-20:]))


@pytest.mark.parametrize(
    "clocks", [None, ["+0", "+10m x1.0002", "-10m x0.9998"]], ids=["one clock", "three clocks"]
)
def test_synchronises_under_loss_and_recovers_from_a_partition(hosts, jobs, tmp_path, clocks):
    if clocks and not shutil.which("faketime"):
        pytest.skip("needs faketime")
    fleet = write_fleet(tmp_path, clock="realtime")
    jobs.succeed("learn", fleet, "--out", "gains.json")
    for host, share in enumerate(SHARES):
        hosts.lose(host, 20)
        skew = ["faketime", "-m", "-f", clocks[host]] if clocks and host else []
        options = ["--only", share, "--steps", 0, "--gains", "gains.json", "--out", f"host{host}"]
        hosts.start(jobs, host, *skew, *COMMAND, "run", fleet, *options)

    def recorded(name):
        return traces(tmp_path / "host0", name)

    def all_in_step(after):
        for name in FOLLOWERS:
            wait_for(lambda name=name: in_step(recorded(name), after))

    all_in_step(after=0)
    assert all(hosts.lost(host) > 10 for host in range(3))

    hosts.connect(2, False)
    cut = recorded("direct")[-1].step
    wait_for(lambda: recorded("direct")[-1].step > cut + 105)  # over 5 s
    assert recorded("windy")[-1].heard_step[1] < cut + 20  # from `slow`
    hosts.connect(2, True)
    all_in_step(after=recorded("direct")[-1].step)
    # On its own it coasted, and then stopped.
    assert any(trace.step > cut + 20 and not len(trace.u) for trace in recorded("slow"))

    if clocks:
        # The bags of the other two are complete only once they are closed.
        for job in jobs.started[-2:]:
            os.killpg(job.pid, signal.SIGTERM)
        wait_for(lambda: all((tmp_path / f"host{n}/bag/metadata.yaml").exists() for n in (1, 2)))
        starts = [Bag(tmp_path / f"host{host}").start_ns / 60e9 for host in range(3)]
        assert np.round(np.subtract(starts, starts[0])).tolist() == [0, 10, -10]


def test_a_robot_that_was_cut_off_hears_of_a_stop_as_soon_as_it_is_back(hosts, jobs, robot_gains):
    fleet = write_robot_fleet(jobs.folder / "lab.yaml", {"sim": {"lag": 0.15, "noise": 0.002}})
    listener = hosts.start(jobs, 1, sys.executable, "-u", "-c", LISTENER)

    def command(host, *arguments):
        return hosts.start(jobs, host, "env", f"ROS_HOME=home{host}", *COMMAND, *arguments)

    options = ["--gains", robot_gains, "--start"]
    command(0, "run", fleet, "--only", "leader", "--out", "leader", *options)
    robot = command(1, "run", fleet, "--only", "tb", "--out", "tb", *options)
    wait_for(lambda: "True" in listener.output)
    hosts.connect(1, False)
    wait_for(
        lambda: "no news of the leader" in robot.output and listener.output.endswith("False\n")
    )
    assert command(0, "stop", "lab").finish() == 0
    before = listener.output.count("True")
    hosts.connect(1, True)
    wait_for(lambda: "stopped; go on" in robot.output)
    assert listener.output.count("True") - before < 15  # steps; DDS alone would take up to 60
    listener.kill()
