"""The topics that steer a leader. A message that cannot be used is dropped and counted."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Path

from datasync_core.leaders.joystick import JoystickLeader
from datasync_core.leaders.path import PathLeader
from datasync_core.leaders.robot import RobotLeader
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.leader import Joystick, LeadingRobot, Waypoints
from datasync_ros.robot.topics import AnyTypeSubscriber, pose_of, twist_of
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode
from datasync_ros.sources.poses import OdometrySource


def hear_robot(node: FleetNode, robot: LeadingRobot, leader: RobotLeader) -> AnyTypeSubscriber:
    def on_measurement(measurement: Measurement, now: float, stamp: float | None) -> None:
        if not leader.measure(measurement, now, stamp):
            node.status.dropped += 1

    return OdometrySource(node, robot, on_measurement)


def hear_joystick(node: FleetNode, joystick: Joystick, leader: JoystickLeader) -> AnyTypeSubscriber:
    def on_twist(message: Any) -> None:
        if not leader.command(twist_of(message), node.runtime.now()):
            node.status.dropped += 1

    return AnyTypeSubscriber(node, joystick.cmd_vel, (Twist, TwistStamped), on_twist)


def hear_routes(node: FleetNode, path: Waypoints, leader: PathLeader) -> None:
    def go(what: str, poses: list[PoseStamped], heading: float | None) -> None:
        points = [complex(each.pose.position.x, each.pose.position.y) for each in poses]
        if refusal := leader.go(points, node.runtime.now(), heading):
            node.status.dropped += 1
            node.get_logger().warning(f"dropped a {what}: {refusal}", throttle_duration_sec=1.0)

    def on_path(message: Path) -> None:
        go("path", list(message.poses), None)

    def on_goal(message: PoseStamped) -> None:
        q = message.pose.orientation
        go("goal", [message], pose_of(message.pose)[2] if any((q.x, q.y, q.z, q.w)) else None)

    # Reliably, since each is sent once.
    node.create_subscription(Path, path.topic, on_path, qos.RELIABLE)
    node.create_subscription(PoseStamped, path.goal_topic, on_goal, qos.RELIABLE)
