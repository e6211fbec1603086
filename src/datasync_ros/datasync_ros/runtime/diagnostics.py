"""Saying what is wrong: the status topics of a process, and why a topic stays silent."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

from datasync_core.model.fleet import Fleet
from datasync_interfaces.msg import NodeStatus, State, Status
from datasync_ros.runtime import qos

DISCOVERY_TIME = 3.0  # seconds before a missing peer is worth a word
_ENDLESS = (2**31 - 1) * 10**9  # nanoseconds


def diagnostic(fleet: Fleet, status: NodeStatus) -> DiagnosticStatus:
    level = DiagnosticStatus.OK
    if status.fault or status.verdict == "refused":
        level = DiagnosticStatus.ERROR
    elif status.problem or -1 in status.link_ages:
        level = DiagnosticStatus.WARN
    values = {key: getattr(status, key) for key in ("phase", "verdict", "step", "error", "dropped")}
    for link, age in zip(status.links, status.link_ages, strict=True):
        values[f"link from {link}"] = "down" if age < 0 else f"{age} steps old"
    return DiagnosticStatus(
        level=level,
        name=f"datasync: {fleet.name}/{status.name}/{status.kind}",
        hardware_id=status.name,
        message=status.fault or status.problem or status.phase,
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def misfit(state: State, n: int, m: int | None, q: int | None) -> str:
    """What is wrong with a state that was dropped."""
    for field, size in (("x", n), ("w", q), ("applied", m if state.applied else None)):
        if size not in (None, found := len(getattr(state, field))):
            return f"states are dropped: {field} has {found} numbers, not {size}"
    return "states are dropped: they are not finite"


def type_name(message_type: Any) -> str:
    return f"{message_type.__module__.split('.')[0]}/msg/{message_type.__name__}"


def why_silent(node: Node, topic: str, types: Sequence[Any], qos: QoSProfile) -> str:
    """Why nothing arrives on a topic that `node` subscribes to."""
    topic = node.resolve_topic_name(topic)
    peers = node.get_publishers_info_by_topic(topic)
    if not peers:
        return f"nobody publishes {topic}"
    pairs = [(peer, peer.qos_profile, qos) for peer in peers]
    return _mismatch(topic, "publishes", types, pairs) or f"{topic} is silent"


def why_unheard(
    node: Node, topic: str, message_type: Any, qos: QoSProfile, type_advice: str = ""
) -> str:
    """Why what `node` publishes reaches no node but the fleet's own helpers; empty if it does."""
    fleet = node.get_namespace().rpartition("/")[0] + "/"
    peers = [
        peer
        for peer in node.get_subscriptions_info_by_topic(topic)
        if not peer.node_namespace.startswith(fleet) or peer.node_name not in ("recorder", "bridge")
    ]
    if not peers:
        return f"nobody subscribes to {topic}"
    pairs = [(peer, qos, peer.qos_profile) for peer in peers]
    return _mismatch(topic, "subscribes to", [message_type], pairs, type_advice)


def _mismatch(
    topic: str,
    verb: str,
    types: Sequence[Any],
    pairs: Sequence[tuple[Any, QoSProfile, QoSProfile]],
    type_advice: str = "",
) -> str:
    wanted = [type_name(each) for each in types]
    for peer, offered, requested in pairs:
        if peer.topic_type not in wanted:
            expected = " or ".join(wanted) + type_advice
            return (
                f"wrong type: {peer.node_name} {verb} {topic} as {peer.topic_type}, not {expected}"
            )
        compatibility, reason = qos_check_compatible(_stated(offered), _stated(requested))
        if compatibility == QoSCompatibility.ERROR:
            cause = reason.replace("ERROR: ", "").strip("; ")
            return f"QoS mismatch with {peer.node_name} on {topic}: {cause}"
    return ""


def _stated(qos: QoSProfile) -> QoSProfile:
    """Discovery reports "none" as an endless duration, which the check takes for a demand."""
    qos = copy(qos)
    for policy in ("deadline", "liveliness_lease_duration"):
        if getattr(qos, policy).nanoseconds >= _ENDLESS:
            setattr(qos, policy, Duration())
    return qos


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
