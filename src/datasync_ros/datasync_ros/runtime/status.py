"""The status topics of a process."""

from __future__ import annotations

from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from datasync_core.model.fleet import Fleet
from datasync_interfaces.msg import NodeStatus, Status
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import diagnostic


class StatusPublisher:
    """All goes to /FLEET/status. For the followers in `local`, also to /FLEET/NAME/status.

    That is for a robot's own recorder, which would otherwise receive from the whole fleet.
    """

    def __init__(self, node: Node, fleet: Fleet, local: Sequence[str]) -> None:
        self._node, self._fleet = node, fleet
        self._everyone = node.create_publisher(Status, f"/{fleet.name}/status", qos.STATUS)
        self._local = {
            name: node.create_publisher(Status, f"/{fleet.name}/{name}/status", qos.STATUS)
            for name in local
        }
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)

    def publish(self, statuses: Sequence[NodeStatus]) -> None:
        self._everyone.publish(Status(nodes=statuses))
        for name, publisher in self._local.items():
            own = [status for status in statuses if status.name == name]
            if own and publisher.get_subscription_count():
                publisher.publish(Status(nodes=own))

    def publish_diagnostics(self, statuses: Sequence[NodeStatus]) -> None:
        if self._diagnostics.get_subscription_count():
            message = DiagnosticArray(status=[diagnostic(self._fleet, each) for each in statuses])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._diagnostics.publish(message)
