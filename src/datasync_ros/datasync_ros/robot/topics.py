"""A robot's two topics: odometry or poses in, twists out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped, TwistStamped
from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile

from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Pose, Twist
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import type_name, why_silent, why_unheard
from datasync_ros.runtime.node import FleetNode

# The message types of `robot.odom`, by the value of `robot.odom_type`.
ODOM_TYPES = {"auto": (Odometry, PoseStamped), "odometry": (Odometry,), "pose": (PoseStamped,)}
_LOOK_EVERY = 0.1  # seconds
_LOOK_AGAIN = 1.0  # for a publisher of another type in place of the first


def command_type(robot: Robot) -> Any:
    return TwistStamped if robot.stamped else TwistMessage


def twist_of(message: Any) -> Twist:
    twist = message.twist if isinstance(message, TwistStamped) else message
    return twist.linear.x, twist.linear.y, twist.angular.z


def pose_of(pose: PoseMessage) -> Pose:
    q = pose.orientation
    sin, cos = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    # Motion capture sends a zero quaternion for a body that it has lost.
    yaw = math.atan2(sin, cos) if 0 < math.hypot(sin, cos) < math.inf else math.nan
    return pose.position.x, pose.position.y, yaw


def set_pose(message: PoseMessage, pose: Pose) -> None:
    message.position.x, message.position.y, yaw = pose
    message.orientation.z, message.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def _offered(node: FleetNode, topic: str, types: Sequence[Any]) -> Any:
    offered = {peer.topic_type for peer in node.get_publishers_info_by_topic(topic)}
    return next((each for each in types if type_name(each) in offered), None)


class AnyTypeSubscriber:
    """Subscribes with the type that is published: one process cannot give a topic two types."""

    def __init__(
        self,
        node: FleetNode,
        topic: str,
        types: Sequence[Any],
        callback: Callable[[Any], None],
        *,
        raw: bool = False,
    ) -> None:
        self._node, self._topic, self._types = node, topic, types
        self._callback, self._raw = callback, raw
        self._look_at = -math.inf
        self._subscription: Any = None
        self.type: Any = None

    def poll(self, now: float) -> None:
        if now < self._look_at:
            return
        self._look_at = now + (_LOOK_EVERY if self._subscription is None else _LOOK_AGAIN)
        preferred = sorted(self._types, key=lambda each: each is not self.type)
        offered = _offered(self._node, self._topic, preferred)
        if offered is None or (offered is self.type and self._subscription is not None):
            return
        if self._subscription is None:
            self.type = offered
            self._subscription = self._node.create_subscription(
                offered, self._topic, self._callback, self._profile(), raw=self._raw
            )
        elif not self._raw:  # a topic in a bag has one type for good
            self._node.destroy_subscription(self._subscription)
            self._subscription, self._look_at = None, now + _LOOK_EVERY

    def why_silent(self) -> str:
        return why_silent(self._node, self._topic, self._types, qos.SENSOR)

    def _profile(self) -> QoSProfile:
        return qos.SENSOR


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
        robot, advice = self._robot, "; see robot.stamped"
        return why_unheard(self._node, robot.cmd_vel, command_type(robot), qos.RELIABLE, advice)
