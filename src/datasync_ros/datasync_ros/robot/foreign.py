"""Keeping a simulated robot off a real base that uses the same topics."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Twist
from datasync_core.run.plan import EXECUTABLES
from datasync_ros.robot.topics import TwistPublisher
from datasync_ros.runtime.node import FleetNode

_VETTING = 2.0  # seconds for the rest of a new node to be discovered
_LOOK_EVERY = 0.2  # seconds, while something is new
_LOOK_AGAIN = 2.0
_UNNAMED = "_NODE_NAME_UNKNOWN_"
_ODOMETRY = "nav_msgs/msg/Odometry"
_TWISTS = {"geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"}


def private_cmd_vel(fleet_name: str, name: str) -> str:
    """A second command topic of a simulated base, on which no real one listens."""
    return f"/{fleet_name}/{name}/sim_cmd_vel"


class ForeignDrivers:
    """Finds a driver on the robot's topics that is not its simulated base.

    A driver is whatever else publishes the odometry, or takes the twists and publishes odometry
    of its own. Any other subscriber is a listener.
    """

    def __init__(self, node: FleetNode, robot: Robot) -> None:
        self._node, self._robot = node, robot
        self._odom, self._cmd_vel = map(node.resolve_topic_name, (robot.odom, robot.cmd_vel))
        self._first_seen: dict[bytes, float] = {}
        self._counts = (-1, -1)
        self._look_at = -math.inf
        self._problem = ""
        self.vetting = True  # some endpoint is too new to be sure of

    def check(self) -> str:
        """What is wrong; empty if there is no such driver. Cheap while the endpoints stay."""
        now, node = time.monotonic(), self._node
        counts = node.count_publishers(self._odom), node.count_subscribers(self._cmd_vel)
        if counts != self._counts or now >= self._look_at:
            self._counts = counts
            self._look(now)
            self._look_at = now + (_LOOK_EVERY if self.vetting else _LOOK_AGAIN)
        return self._problem

    def _look(self, now: float) -> None:
        node, robot = self._node, self._robot
        publishers = node.get_publishers_info_by_topic(robot.odom)
        subscribers = node.get_subscriptions_info_by_topic(robot.cmd_vel)
        publishers = [peer for peer in publishers if _name(peer) != f"{node.get_namespace()}/base"]
        subscribers = [peer for peer in subscribers if not self._is_of_the_fleet(peer)]
        ids = [bytes(peer.endpoint_gid) for peer in (*publishers, *subscribers)]
        self._first_seen = {each: self._first_seen.get(each, now) for each in ids}
        new = {each for each, at in self._first_seen.items() if now - at < _VETTING}
        self.vetting = bool(new)

        # A node's name arrives after its endpoints, and an unnamed one may yet prove to be ours.
        found = [
            f"{_name(peer)} publishes {self._odom}"
            for peer in publishers
            if peer.node_name != _UNNAMED or bytes(peer.endpoint_gid) not in new
        ]
        found += [
            f"{_name(peer)} takes {self._cmd_vel} and publishes odometry"
            for peer in subscribers
            if self._has_odometry(peer)
        ]
        self._problem = (
            f"the simulated robot holds, since a foreign driver is on its topics: {found[0]}. "
            "Remove `robot.sim` to drive that base, or change `robot.odom` and `robot.cmd_vel`"
            if found
            else ""
        )

    def _is_of_the_fleet(self, peer: Any) -> bool:
        inside = peer.node_namespace.startswith(f"/{self._node.fleet.name}/")
        return bool(inside and peer.node_name in EXECUTABLES)

    def _has_odometry(self, peer: Any) -> bool:
        """Odometry that belongs neither to another robot of the fleet nor to another command."""
        node, place = self._node, (peer.node_name, peer.node_namespace)
        try:
            published = node.get_publisher_names_and_types_by_node(*place)
            taken = node.get_subscriber_names_and_types_by_node(*place)
        except RuntimeError:  # it has no name yet, or has just gone
            return False
        robots = [each.robot for each in node.fleet.followers.values() if each.robot]
        known = {topic for robot in robots for topic in (robot.odom, robot.cmd_vel)}
        known |= {self._cmd_vel, node.fleet.leading_robot.odom if node.fleet.leading_robot else ""}
        odometry = [topic for topic, types in published if _ODOMETRY in types]
        odometry = [topic for topic in odometry if topic not in known]
        others = [topic for topic, types in taken if _TWISTS & set(types) and topic not in known]
        beside = any(_folder(topic) == _folder(self._cmd_vel) for topic in odometry)
        return beside or len(odometry) > len(others)


class SimulatedTwistPublisher:
    """Twists for a simulated base. They pass a new subscriber by until it is known to be harmless.

    So a driver that starts in the middle of a run gets none, and a listener halts nothing.
    """

    def __init__(self, node: FleetNode, robot: Robot) -> None:
        self.drivers = ForeignDrivers(node, robot)
        self._public = TwistPublisher(node, robot)
        topic = private_cmd_vel(node.fleet.name, node.status.name)
        self._private = TwistPublisher(node, replace(robot, cmd_vel=topic))
        self._in_public = True  # where the last moving twist went

    def send(self, twist: Twist) -> None:
        if any(twist):
            self._in_public = not (self.drivers.check() or self.drivers.vetting)
        if self._in_public or not any(twist):
            self._public.send(twist)
        if not self._in_public:
            self._private.send(twist)

    def why_unheard(self) -> str:
        return self._public.why_unheard()


def _name(peer: Any) -> str:
    if peer.node_name == _UNNAMED:
        return "a program without a ROS name"
    return f"{peer.node_namespace.rstrip('/')}/{peer.node_name}"


def _folder(topic: str) -> str:
    return topic.rpartition("/")[0]
