"""A simulated robot moves no base but its own."""

import sys

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from datasync_ros.robot.topics import twist_of
from datasync_ros.runtime import qos
from support.command import COMMAND
from support.hosts import Hosts, obstacle
from support.processes import wait_for
from support.rig import write_robot_fleet

SIMULATED = {"robot": {"kind": "diff_drive", "sim": {"lag": 0.1}}}
ONLOOKER = """
import rclpy
rclpy.init()
node = rclpy.create_node("onlooker")
while True:
    rclpy.spin_once(node, timeout_sec=0.1)
    print("sees", *sorted(namespace for _, namespace in node.get_node_names_and_namespaces()))
"""


def simulated_fleet(path, *names, **keys):
    graph = [f"leader -> {name}" for name in names]
    return write_robot_fleet(path, followers=dict.fromkeys(names, SIMULATED), graph=graph, **keys)


def test_it_holds_beside_any_driver_and_ignores_a_listener(jobs, probe, tmp_path):
    moved = {name: [] for name in ("early", "late", "elsewhere", "heard")}

    def driver(name):
        def note(message):
            moved[name] += [message] * any(twist_of(message))

        node = probe.add_node(f"{name}_driver")
        node.create_subscription(Twist, f"/{name}/cmd_vel", note, qos.RELIABLE)
        return node

    driver("early").create_publisher(Odometry, "/early/odom", qos.SENSOR)
    driver("elsewhere").create_publisher(Odometry, "/wheel/odometry", qos.SENSOR)
    probe.watch("lab")
    job = jobs.datasync("run", simulated_fleet(tmp_path / "lab.yaml", *moved), "--start")
    probe.phase("late/bridge", "moving")

    # A driver's subscription is discovered before its publisher.
    states = probe.collect(Odometry, "/heard/odom")
    late = driver("late")
    driver("heard")
    probe.wait(lambda: len(states) > 10)
    odometry = late.create_publisher(Odometry, "/late/odom", qos.SENSOR)
    for name in ("early", "late", "elsewhere"):
        status = probe.until(f"{name}/bridge", lambda s, n=name: f"/{n}_driver" in s.problem)
        assert status.phase == "still"
    probe.wait(lambda: len(moved["heard"]) > 20)
    assert [name for name in moved if moved[name]] == ["heard"]
    assert "/early_driver publishes /early/odom" in job.output and "heard_driver" not in job.output

    late.destroy_publisher(odometry)
    probe.until("late/bridge", lambda status: "driver" not in status.problem)


def test_a_simulation_stays_on_its_computer_despite_static_peers(jobs, tmp_path):
    if reason := obstacle():
        pytest.skip(reason)
    with Hosts() as hosts:
        onlooker = hosts.start(jobs, 1, sys.executable, "-u", "-c", ONLOOKER)
        run = ["env", "ROS_STATIC_PEERS=192.0.2.2", *COMMAND, "run"]
        local = simulated_fleet(tmp_path / "local.yaml", "local")
        job = hosts.start(jobs, 0, *run, local, "--start")
        wait_for(lambda: "collecting" in job.output)
        # A share is meant for the network, and shows that the onlooker would have seen the other.
        shared = simulated_fleet(tmp_path / "shared.yaml", "shared", name="shared")
        hosts.start(jobs, 0, *run, shared, "--only", "leader")
        wait_for(lambda: "/shared/leader" in onlooker.output)
        assert "/lab/" not in onlooker.output
        onlooker.kill()
