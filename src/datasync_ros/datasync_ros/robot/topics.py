"""A robot's two topics: odometry or poses in, twists out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped
from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import Odometry

from datasync_core.robots.kinematics import Measurement, Twist
from datasync_core.spec import Robot
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import type_name, why_silent, why_unheard
from datasync_ros.runtime.node import FleetNode

_SENSORS = {"auto": (Odometry, PoseStamped), "odometry": (Odometry,), "pose": (PoseStamped,)}
_LOOK_EVERY = 0.1  # seconds


def command_type(robot: Robot) -> Any:
    return TwistStamped if robot.stamped else TwistMessage


def twist_of(message: Any) -> Twist:
    twist = message.twist if isinstance(message, TwistStamped) else message
    return twist.linear.x, twist.linear.y, twist.angular.z


def stamp_of(message: Any) -> float | None:
    """Seconds on the sender's clock; None if it sets no stamps."""
    stamp: float = message.header.stamp.sec + message.header.stamp.nanosec * 1e-9
    return stamp or None


def measurement_of(message: Any) -> Measurement:
    odometry = isinstance(message, Odometry)
    pose = message.pose.pose if odometry else message.pose
    q = pose.orientation
    sin, cos = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    # Motion capture sends a zero quaternion for a body that it has lost.
    yaw = math.atan2(sin, cos) if 0 < math.hypot(sin, cos) < math.inf else math.nan
    velocity = twist_of(message.twist.twist) if odometry else None
    return Measurement(pose.position.x, pose.position.y, yaw, velocity)


def sensor_type(node: FleetNode, robot: Robot) -> Any:
    """The type that somebody publishes on the odometry topic, if it is one that will do."""
    offered = {peer.topic_type for peer in node.get_publishers_info_by_topic(robot.odom)}
    return next((each for each in _SENSORS[robot.odom_type] if type_name(each) in offered), None)


class OdometrySubscriber:
    """Subscribes once the type is known: one process cannot give a topic two types."""

    def __init__(
        self, node: FleetNode, robot: Robot, callback: Callable[[Any], None], *, raw: bool = False
    ) -> None:
        self._node, self._robot, self._callback, self._raw = node, robot, callback, raw
        self._look_at = -math.inf
        self.type: Any = None

    def poll(self, now: float) -> None:
        if self.type is None and now >= self._look_at:
            self._look_at = now + _LOOK_EVERY
            self.type = sensor_type(self._node, self._robot)
            if self.type is not None:
                self._node.create_subscription(
                    self.type, self._robot.odom, self._callback, qos.SENSOR, raw=self._raw
                )

    def why_silent(self) -> str:
        return why_silent(self._node, self._robot.odom, _SENSORS[self._robot.odom_type], qos.SENSOR)


class TwistPublisher:
    def __init__(self, node: FleetNode, robot: Robot) -> None:
        self._node, self._robot = node, robot
        self._publisher = node.create_publisher(command_type(robot), robot.cmd_vel, qos.RELIABLE)

    def send(self, twist: Twist) -> None:
        message = TwistMessage()
        message.linear.x, message.linear.y, message.angular.z = twist
        if not self._robot.stamped:
            self._publisher.publish(message)
            return
        stamped = TwistStamped(twist=message)
        stamped.header.frame_id = self._robot.base_frame
        stamped.header.stamp = self._node.runtime.node.get_clock().now().to_msg()
        self._publisher.publish(stamped)

    def why_unheard(self) -> str:
        robot = self._robot
        problem = why_unheard(self._node, robot.cmd_vel, command_type(robot), qos.RELIABLE)
        return problem + ("; see robot.stamped" if problem.startswith("wrong type") else "")
