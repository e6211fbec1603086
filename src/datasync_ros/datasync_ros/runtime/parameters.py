"""A process's settings as read-only ROS parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.parameter_service import ParameterService

from datasync_core.run.arguments.parameters import DESCRIPTIONS


def offer_parameters(node: Node, values: Mapping[str, Any]) -> None:
    """Declare them, and start the services that `ros2 param` calls."""
    others = set(node.subscriptions)
    node.set_parameters([Parameter("use_sim_time", value=values["use_sim_time"])])
    for subscription in set(node.subscriptions) - others:
        node.destroy_subscription(subscription)  # to /clock, which the process's node has already
    node.set_descriptor("use_sim_time", _descriptor("use_sim_time", Parameter.Type.BOOL.value))
    declared = [(key, values[key], _descriptor(key)) for key in values if key != "use_sim_time"]
    node.declare_parameters("", declared, ignore_override=True)
    ParameterService(node)


def _descriptor(key: str, kind: int = 0) -> ParameterDescriptor:
    return ParameterDescriptor(name=key, type=kind, description=DESCRIPTIONS[key], read_only=True)
