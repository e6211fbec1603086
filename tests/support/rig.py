"""A robot on a test stand: a base that the test drives, and can break, beside the fleet's nodes."""

import json
import math
import os
import signal
import time

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool

from datasync_core.model.fleet import SimBase
from datasync_core.run.plan import Settings, plan
from datasync_core.simulation.base import BaseModel
from datasync_ros.robot.topics import twist_of
from datasync_ros.runtime import qos
from support.command import COMMAND

ZERO = (0.0, 0.0, 0.0)
ROBOT = {"kind": "diff_drive", "odom": "/tb/odom", "cmd_vel": "/tb/cmd_vel", "max_speed": 0.4}


def write_robot_fleet(path, robot=None, follower=None, **keys):
    fleet = {
        "version": 1,
        "name": "lab",
        "tolerance": 0.05,
        "leader": {"circle": {"radius": 1, "speed": 0.2}},
        "safety": {"arena": [-3, 3, -3, 3]},
        "followers": {"tb": {"robot": ROBOT | (robot or {})} | (follower or {})},
        "graph": ["leader -> tb"],
    }
    path.write_text(json.dumps(fleet | keys))
    return path


def learn_robot_gains(jobs):
    """From a simulated twin, which spares each test the experiment."""
    twin = write_robot_fleet(jobs.folder / "twin.yaml", {"sim": {"lag": 0.15, "noise": 0.002}})
    jobs.succeed("learn", twin, "--out", jobs.folder / "robot_gains.json")
    return jobs.folder / "robot_gains.json"


class Rig:
    """`commands` are the twists received and when. `fault` is "", "silent", "nan" or "outside"."""

    def __init__(self, probe, jobs, gains):
        self.probe, self.jobs, self.gains = probe, jobs, gains
        self.fleet = write_robot_fleet(jobs.folder / "lab.yaml")
        self.commands = []
        self.fault = ""
        self.polarity = 1  # of the motors
        self._measurements = 0
        self._stopped_at = math.inf  # the measurement since which every twist has been zero
        self.base = BaseModel(SimBase(lag=0.15, noise=0.002), "diff_drive", 0.05, 0, "tb")
        self._moved_at = time.monotonic()
        node = probe.node
        self._odometry = node.create_publisher(Odometry, "/tb/odom", qos.SENSOR)
        self._button = node.create_publisher(Bool, "/lab/estop", qos.RELIABLE)
        node.create_subscription(Twist, "/tb/cmd_vel", self._on_twist, qos.RELIABLE)
        node.create_timer(1 / 30, self._measure)
        self._not_pressed = node.create_timer(0.5, lambda: self._button.publish(Bool(data=False)))
        probe.watch("lab")
        self._processes, self.running = {}, {}

    def run(self, *options):
        return self.jobs.datasync("run", self.fleet, "--gains", self.gains, "--steps", 0, *options)

    def operate(self, *arguments, **environment):
        """Run a command while the base lives on."""
        job = self.jobs.start(*COMMAND, *arguments, environment=environment)
        self.probe.wait(lambda: job.poll() is not None)
        return job

    def start_unsupervised(self):
        """The leader; follower, learner and bridge together; and the watchdog."""
        settings = Settings(fleet=str(self.fleet), gains=str(self.gains), start=True)
        for process in plan(settings.load(), settings, processes=2):
            for kind in ("leader", "follower", "watchdog"):
                if process.runs(kind):
                    self._processes[kind] = process
                    self.restart(kind)

    def restart(self, kind):
        self.running[kind] = self.jobs.node(self._processes[kind])

    def kill(self, kind):
        os.kill(self.running[kind].pid, signal.SIGKILL)
        self.running[kind].wait()

    def press_estop(self):
        self._button.publish(Bool(data=True))

    def remove_button(self):
        self.probe.node.destroy_timer(self._not_pressed)
        self.probe.node.destroy_publisher(self._button)

    def break_odometry(self, fault):
        self.fault = fault

    def wait_until_moving(self):
        seen = len(self.commands)
        self.probe.wait(
            lambda: (
                len(self.commands) > seen + 10
                and all(twist != ZERO for twist, _ in self.commands[-10:])
            )
        )

    def time_to_zero(self, cause):
        """Seconds from `cause()` to the zero after which the moving base gets nothing but zero."""
        self.wait_until_moving()
        began = time.monotonic()
        cause()
        # A busy machine can cause a brief stop of its own, and a straggler can undo a stop. So this
        # one must last for half a second of the base's odometry.
        self.probe.wait(lambda: self._measurements > self._stopped_at + 15, timeout=20)
        last_moving = max(i for i, (twist, _) in enumerate(self.commands) if twist != ZERO)
        return self.commands[last_moving + 1][1] - began

    def let_pass(self, measurements):
        target = self._measurements + measurements
        self.probe.wait(lambda: self._measurements >= target)

    def _move(self):
        now = time.monotonic()
        self.base.advance(min(now - self._moved_at, 0.2))
        self._moved_at = now

    def _on_twist(self, message):
        self._move()
        twist = twist_of(message)
        self.base.command(tuple(self.polarity * part for part in twist))
        self.commands.append((twist, time.monotonic()))
        self._stopped_at = min(self._stopped_at, self._measurements) if twist == ZERO else math.inf

    def _measure(self):
        self._move()
        self._measurements += 1
        measured, message = self.base.measure(), Odometry()
        message.header.stamp = self.probe.node.get_clock().now().to_msg()
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x = {"nan": math.nan, "outside": 5.0}.get(self.fault, measured.x)
        pose.position.y = measured.y
        pose.orientation.z, pose.orientation.w = (
            math.sin(measured.yaw / 2),
            math.cos(measured.yaw / 2),
        )
        twist.linear.x, twist.linear.y, twist.angular.z = measured.velocity
        if self.fault != "silent":
            self._odometry.publish(message)
