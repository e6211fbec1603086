"""Steered leaders with real processes, all on a network that loses and delays messages."""

import cmath
import json
import math
import os
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Path

from datasync_core.logs.bags.reader import Bag
from datasync_core.model.broadcast import Slot
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.verify import verify
from datasync_core.safety.mode import Mode
from datasync_interfaces import msg
from datasync_interfaces.msg import Estimate, Trace
from datasync_interfaces.srv import SetLeaderState
from datasync_ros.runtime import qos
from datasync_ros.runtime.permission import from_message, to_message
from support.processes import Jobs
from support.rig import ZERO, Rig, write_robot_fleet

LOSSY = {"loss": 0.2, "delay": 2}
LEADERS = {
    "robot": {"robot": {"odom": "/lead/pose"}},
    "joystick": {"joystick": {"cmd_vel": "/stick", "start": [0.5, 0, 0]}},
    "path": {"path": {"points": [[0.5, 0], [2, 0], [2, 2], [-2, 2], [-2, 0]], "closed": True}},
}
BEHIND = {"offset": [-0.35, 0]}
STILL = [[1, 0], [0, 1]]
CART = {
    "C": [[1, 0], [0, 1]],
    "plant": {"A": STILL, "B": [[0.05, 0], [0, 0.05]]},
}


class Driver:
    """Takes a leader round a circle at 0.1 m/s: as a robot's poses, and as a joystick's twists."""

    def __init__(self, probe, kind):
        self.silent, self.shift, self._driven, self.driving = False, 0j, 0.0, False
        self._node, self._at = probe.node, time.monotonic()
        if kind == "robot":
            self.publisher = probe.node.create_publisher(PoseStamped, "/lead/pose", qos.SENSOR)
            probe.node.create_timer(0.02, self._send_pose)
        elif kind == "joystick":
            self.publisher = probe.node.create_publisher(Twist, "/stick", qos.RELIABLE)
            probe.node.create_timer(0.1, self._send_twist)

    def _send_pose(self):
        now = time.monotonic()
        self._driven, self._at = self._driven + self.driving * (now - self._at), now
        heading = 0.1 * self._driven
        if not self.silent:
            self.publisher.publish(
                pose(0.5 + 1j + cmath.rect(1, heading) / 1j + self.shift, heading)
            )

    def _send_twist(self):
        twist = Twist()
        twist.linear.x, twist.angular.z = 0.1, 0.1
        self.publisher.publish(twist)


class Broadcasts:
    def __init__(self, probe, fleet):
        self._probe = probe
        self.heard = probe.collect(Estimate, f"/{fleet}/leader/estimate")

    @property
    def position(self):
        return complex(*self.heard[-1].v[:2])

    @property
    def speed(self):
        return math.hypot(*self.heard[-1].v[2:4])

    def let_pass(self, steps):
        count = len(self.heard) + steps
        self._probe.wait(lambda: len(self.heard) >= count)

    def stands(self):
        self.let_pass(3)
        where = self.position
        self.let_pass(10)
        return self.position == where


class Orders:
    """Starts and stops as the commands give them, without a process for each."""

    def __init__(self, probe):
        self._probe, self._mode = probe, Mode()
        self._heard = probe.collect(msg.Mode, "/lab/mode", qos.MODE)
        self._publisher = probe.node.create_publisher(msg.Mode, "/lab/mode", qos.latched(1))

    def give(self, order):
        for message in self._heard:
            self._mode = self._mode.merged(from_message(message))
        self._mode = order(self._mode)
        self._publisher.publish(to_message(self._mode, "datasync_operator_of_the_test"))


def pose(point, heading=0.0):
    message = PoseStamped()
    message.pose.position.x, message.pose.position.y = point.real, point.imag
    orientation = message.pose.orientation
    orientation.z, orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return message


def operate(probe, jobs, *arguments):
    job = jobs.datasync(*arguments)
    probe.wait(lambda: job.poll() is not None)
    return job


def write_carts(path, leader, **keys):
    followers = {"a": CART | {"offset": [-0.5, 0]}, "b": CART | {"offset": [-1, 0]}}
    fleet = {"name": "carts", "leader": leader, "followers": followers, "network": LOSSY}
    path.write_text(json.dumps(fleet | {"graph": ["leader -> a -> b"]} | keys))
    return path


@pytest.fixture(scope="session")
def steered_gains(tmp_path_factory):
    """They serve all three leaders."""
    with Jobs(tmp_path_factory.mktemp("steered")) as jobs:
        sim = {"sim": {"lag": 0.15, "noise": 0.002}}
        twin = write_robot_fleet(jobs.folder / "twin.yaml", sim, BEHIND, leader=LEADERS["path"])
        jobs.succeed("learn", twin, "--out", jobs.folder / "gains.json")
        return jobs.folder / "gains.json"


@pytest.mark.parametrize("kind", LEADERS)
def test_every_stop_path_holds_and_the_run_replays(probe, jobs, steered_gains, kind):
    rig = Rig(probe, jobs, steered_gains)
    keys = {"leader": LEADERS[kind], "formation": "trail", "network": LOSSY}
    write_robot_fleet(rig.fleet, None, BEHIND, **keys)
    driver, broadcasts, orders = Driver(probe, kind), Broadcasts(probe, "lab"), Orders(probe)
    leader, robot = rig.run("--only", "leader"), rig.run("--only", "tb", "--out", "robot")
    probe.phase("tb/follower", "waiting for start")
    probe.phase("leader/leader", "waiting for followers")
    assert not rig.commands and not broadcasts.heard
    orders.give(Mode.started)
    rig.wait_until_moving()

    def stops(cause):
        """The leading robot's driver waits for the follower, as a virtual leader does."""
        driver.driving = True
        stopped = rig.time_to_zero(cause) > 0
        driver.driving = False
        return stopped

    assert stops(lambda: orders.give(Mode.stopped))
    assert kind == "robot" or broadcasts.stands()
    orders.give(Mode.started)
    assert stops(rig.press_estop)
    assert kind == "robot" or broadcasts.stands()
    orders.give(lambda mode: mode.lifted().started())
    for fault in ("silent", "nan"):
        assert stops(lambda fault=fault: rig.break_odometry(fault))
        rig.break_odometry("")
    assert stops(lambda: rig.break_odometry("outside"))
    rig.break_odometry("")
    probe.until("tb/bridge", lambda status: "left the arena, and came back" in status.fault)
    assert rig.commands[-1][0] == ZERO
    # The watchdog judges the poses for itself, and keeps its fault through a start that comes
    # before it has seen the robot return.
    for _ in range(60):
        orders.give(Mode.started)
        rig.let_pass(15)
        if rig.commands[-1][0] != ZERO:
            break

    if kind == "robot":
        assert stops(lambda: setattr(driver, "silent", True))
        probe.until("tb/follower", lambda status: "leading robot is silent" in status.problem)
        driver.silent = False
        assert stops(lambda: setattr(driver, "shift", 0.4j))
        probe.until("leader/leader", lambda status: "jumped by 0.4" in status.fault)
        probe.until("tb/follower", lambda status: "jumped" in status.problem)
        assert rig.commands[-1][0] == ZERO
        orders.give(Mode.started)

    assert stops(lambda: os.killpg(leader.pid, signal.SIGKILL))
    last, seen = broadcasts.position, len(broadcasts.heard)
    rig.run("--only", "leader")
    probe.wait(lambda: len(broadcasts.heard) > seen + 5)
    assert kind == "robot" or abs(broadcasts.position - last) < 0.1

    assert stops(lambda: os.kill(robot.child("tb/follower"), signal.SIGKILL))
    robot.interrupt()
    probe.wait(lambda: robot.poll() is not None)
    again = rig.run("--only", "tb")
    assert verify(recorded_run(Bag(jobs.folder / "robot/bag"))).earliest is None
    assert stops(again.interrupt)
    probe.wait(lambda: again.poll() is not None)
    unguarded = rig.run("--only", "tb")
    assert stops(lambda: os.kill(unguarded.child("main\0watchdog"), signal.SIGKILL))
    if kind == "robot":
        warnings = json.loads((jobs.folder / "robot/summary.json").read_text())["warnings"]
        assert sum("the fleet stood" in warning for warning in warnings) == 2


def test_a_joystick_takes_either_type_and_halts_when_commands_cease(probe, jobs):
    fleet = write_carts(jobs.folder / "carts.yaml", LEADERS["joystick"], formation="turning")
    probe.watch("carts")
    broadcasts = Broadcasts(probe, "carts")
    jobs.datasync("run", fleet, "--steps", 0)
    broadcasts.let_pass(15)
    assert broadcasts.position == 0.5

    for kind in (TwistStamped, Twist):
        publisher = probe.node.create_publisher(kind, "/stick", qos.RELIABLE)
        probe.wait(publisher.get_subscription_count)
        message, before = kind(), broadcasts.position
        linear = getattr(message, "twist", message).linear
        linear.x = math.nan
        dropped = probe.statuses["leader/leader"].dropped

        def counted(dropped=dropped, publisher=publisher, message=message):
            publisher.publish(message)  # until the leader has discovered this publisher too
            return probe.statuses["leader/leader"].dropped > dropped

        probe.wait(counted)
        assert broadcasts.position == before
        linear.x = 0.5  # one key press, at teleop_twist_keyboard's own speed
        publisher.publish(message)
        probe.wait(lambda: broadcasts.speed > 0)
        probe.wait(lambda: broadcasts.speed == 0)
        assert 0 < (broadcasts.position - before).real < 0.15
        probe.node.destroy_publisher(publisher)

    assert not probe.call(SetLeaderState, "/carts/leader/set_state", state=[0.0] * 4).success


def test_new_routes_and_a_formation_reach_a_follower_that_joins_late(probe, jobs):
    path = {"points": [[0, 0]], "speed": 0.6, "max_acceleration": 2, "max_turn_rate": 2}
    keys = {"formation": "trail", "formations": {"pair": {"b": [-0.5, 0.3]}}, "change_time": 1}
    fleet = write_carts(jobs.folder / "carts.yaml", {"path": path}, **keys)
    probe.watch("carts")
    broadcasts = Broadcasts(probe, "carts")
    paths = probe.node.create_publisher(Path, "/carts/leader/path", qos.RELIABLE)
    goals = probe.node.create_publisher(PoseStamped, "/goal_pose", qos.RELIABLE)
    jobs.datasync("run", fleet, "--steps", 0, "--only", "leader,a")
    broadcasts.let_pass(15)
    probe.wait(lambda: paths.get_subscription_count() and goals.get_subscription_count())

    paths.publish(Path())
    paths.publish(Path(poses=[pose(1 + 0j), pose(complex(math.nan, 0))]))
    probe.until("leader/leader", lambda status: status.dropped == 2)
    paths.publish(Path(poses=[pose(1 + 0j), pose(1 + 1.3j)]))
    unknown = operate(probe, jobs, "form", "square", fleet)
    assert unknown.returncode == 2 and "default, pair" in unknown.output
    assert operate(probe, jobs, "form", "pair").returncode == 0
    probe.wait(lambda: abs(broadcasts.position - (1 + 1.3j)) < 1e-6)

    traces = probe.collect(Trace, "/carts/b/trace")
    jobs.datasync("run", fleet, "--steps", 0, "--only", "b")
    probe.wait(lambda: traces and traces[-1].y and math.dist(traces[-1].y, (0.7, 0.8)) < 0.005)

    goals.publish(pose(1 + 1.6j, math.pi))
    probe.wait(lambda: abs(broadcasts.heard[-1].v[4 + Slot.HEADING] - math.pi) < 0.01)
    assert abs(broadcasts.position - (1 + 1.6j)) < 1e-6


def test_lockstep_behind_a_path_gives_what_simulate_gives(jobs):
    keys = {
        "clock": "lockstep",
        "protocol": "consensus",
        "formation": "trail",
        "formations": {"pair": {"b": [-0.5, 0.3]}},
        "schedule": [{"at": 2, "form": "pair"}],
    }
    leader = {"path": {"points": [[0, 0], [0.5, 0], [0.5, 0.5]]}}
    fleet = write_carts(jobs.folder / "carts.yaml", leader, **keys)
    outputs = []
    for command in ("simulate", "run"):
        jobs.succeed(command, fleet, "--steps", 400, "--out", command)
        table = jobs.folder / command / "outputs.csv"
        outputs.append(np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 2, 3)))
    np.testing.assert_allclose(*outputs, atol=1e-9)
    assert "All 800 commands reproduced" in jobs.succeed("replay", "run")
