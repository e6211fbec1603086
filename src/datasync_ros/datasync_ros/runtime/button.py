"""The topic /FLEET/estop, whatever the QoS of its publishers."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import Bool

from datasync_core.run.button import ButtonState
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import type_name

_REPLAY_TIME = 1.0  # seconds after subscribing in which a latched value may be an old one


class Button:
    """Calls `on_press` for each `true`. A latched value shows in `held` instead.

    Only a transient-local subscription gets a value from before its time. It exists only while
    such a publisher does, since every other kind would warn of incompatible QoS. It is read by
    polling, on a hidden node: the events executor does not tell who sent a message.
    """

    def __init__(
        self, node: Node, topic: str, on_press: Callable[[], None], *, look_every: float
    ) -> None:
        self._node, self._on_press = node, on_press
        self._look_every = look_every  # seconds between looks for new publishers
        self._topic, self._resolved = topic, node.resolve_topic_name(topic)
        self._state = ButtonState()
        self._volatile = 0  # publishers
        self._heard_live = False
        self._latching: set[bytes] = set()  # the publishers for which `_latched` was made
        self._senders: set[str] = set()
        self._hidden: Node | None = None
        self._latched: Any = None
        self._look_at = self._replay_until = 0.0
        node.create_subscription(Bool, topic, self._on_message, qos.SENSOR)

    @property
    def unheard(self) -> bool:
        """Whether some publisher may not yet have said whether it is pressed."""
        return self._volatile > self._heard_live or len(self._latching) > len(self._senders)

    def held(self, now: float) -> bool:
        return self._state.held(now)

    def poll(self, now: float) -> None:
        if now >= self._look_at:
            self._look_at = now + self._look_every
            if self._volatile or self._latching or self._node.count_publishers(self._resolved):
                self._match_publishers(now)
        while self._latched and (taken := self._latched.handle.take_message(Bool, False)):
            # Before Kilted, rclpy does not name the sender.
            self._on_latched(str(taken[1].get("publisher_gid") or ""), taken[0].data, now)

    def close(self) -> None:
        if self._hidden is not None:
            self._hidden.destroy_node()
        self._hidden = self._latched = None

    def _match_publishers(self, now: float) -> None:
        peers = self._node.get_publishers_info_by_topic(self._topic)
        peers = [peer for peer in peers if peer.topic_type == type_name(Bool)]
        latching = {
            bytes(peer.endpoint_gid): peer.qos_profile.reliability
            for peer in peers
            if peer.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        }
        self._volatile = len(peers) - len(latching)
        if set(latching) == self._latching:
            return
        # Subscribing anew forgets the value of a publisher that has gone.
        self.close()
        self._state.forget_latched()
        self._senders.clear()
        self._latching, self._replay_until = set(latching), now + _REPLAY_TIME
        if latching:
            profile = qos.latched(10)
            if ReliabilityPolicy.BEST_EFFORT in latching.values():
                profile.reliability = ReliabilityPolicy.BEST_EFFORT
            name = f"_{self._node.get_name()}_button"
            self._hidden = Node(name, enable_rosout=False, start_parameter_services=False)
            self._latched = self._hidden.create_subscription(
                Bool, self._topic, lambda _: None, profile
            )

    def _on_message(self, message: Bool) -> None:
        self._heard_live = True
        self._state.hear(message.data, time.monotonic())
        if message.data:
            self._on_press()

    def _on_latched(self, sender: str, pressed: bool, now: float) -> None:
        self._senders.add(sender)
        self._state.hear_latched(sender, pressed, now)
        anonymous = not sender and len(self._latching) > 1  # another's `false` would hide this
        if pressed and (anonymous or now > self._replay_until):
            self._on_press()
