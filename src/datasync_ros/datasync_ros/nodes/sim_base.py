"""sim_base: a mobile base that speaks the standard messages only."""

from __future__ import annotations

import time
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration

from datasync_core.errors import InputError
from datasync_core.model.fleet import Fleet, SimBase
from datasync_core.model.status import Phase
from datasync_core.simulation.base import AbsoluteSensor, BaseModel
from datasync_ros.robot.foreign import ForeignDrivers, private_cmd_vel
from datasync_ros.robot.topics import command_type, set_pose, twist_of
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime

_ODOMETRY_EVERY = 1 / 30  # seconds; like a real base, it knows nothing of the fleet's period
_DISCOVERY = 1.0  # seconds in which a driver that runs already is found


class Base(FleetNode):
    def __init__(self, runtime: Runtime, name: str, fleet: Fleet) -> None:
        super().__init__(runtime, name, "base")
        base, robot = fleet.plants.get(name), fleet.followers[name].robot
        if robot is None or not isinstance(base, SimBase):
            raise InputError(f"follower {name} has no `robot.sim` to simulate", file=fleet.path)
        self._robot = robot
        self._model = BaseModel(base, robot.kind, fleet.period, fleet.seed, name)
        self._moved_at: float | None = None
        sensor = PoseStamped if robot.odom_type == "pose" else Odometry
        self._message: Any = sensor()
        self._message.header.frame_id = f"{name}/odom"
        self._publisher = self.create_publisher(sensor, robot.odom, qos.RELIABLE)
        for topic in (robot.cmd_vel, private_cmd_vel(fleet.name, name)):
            self.create_subscription(command_type(robot), topic, self._on_twist, qos.RELIABLE)
        self._drivers = ForeignDrivers(self, robot)
        self._quiet_until = time.monotonic() + _DISCOVERY
        self._absolute = AbsoluteSensor(base, robot.origin, fleet.seed, name)
        self._variance = base.correction_noise**2
        if robot.correction is not None:
            self._corrections = self.create_publisher(
                PoseWithCovarianceStamped, robot.correction, qos.RELIABLE
            )
        runtime.scheduler.call_at(0.0, self._measure)
        self.report(Phase.RUNNING)

    def _move(self) -> float:
        now = self.runtime.now()
        if self._moved_at:  # simulated time reads zero until its first message
            self._model.advance(now - self._moved_at)
        self._moved_at = now
        return now

    def _on_twist(self, message: Any) -> None:
        self._move()
        self._model.command(twist_of(message))

    def _measure(self) -> None:
        now, measured, message = self._move(), self._model.measure(), self._message
        message.header.stamp = self.runtime.node.get_clock().now().to_msg()
        pose = message.pose
        if isinstance(message, Odometry) and measured.velocity is not None:
            pose, twist = message.pose.pose, message.twist.twist
            message.child_frame_id = self._robot.base_frame
            twist.linear.x, twist.linear.y, twist.angular.z = measured.velocity
        set_pose(pose, measured.pose)
        # Made-up odometry would mislead whoever drives a real base on the same topics.
        alone = not self._drivers.check() and time.monotonic() > self._quiet_until
        if alone and not self._model.silent:
            self._publisher.publish(message)
        if self._robot.correction is not None:
            self._correct()
        self.runtime.scheduler.call_at(now + min(_ODOMETRY_EVERY, self.fleet.period), self._measure)

    def _correct(self) -> None:
        if fix := self._absolute.poll(self._model):
            taken, pose = fix
            message, now = PoseWithCovarianceStamped(), self.runtime.node.get_clock().now()
            age = min(round(1e9 * (self._model.now - taken)), now.nanoseconds)
            message.header.stamp = (now - Duration(nanoseconds=age)).to_msg()
            message.header.frame_id = "map"
            set_pose(message.pose.pose, pose)
            message.pose.covariance[[0, 7, 35]] = self._variance
            self._corrections.publish(message)


build = Base
