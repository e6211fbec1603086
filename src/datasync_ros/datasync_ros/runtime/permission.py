"""Whether this process may move anything."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import Bool

from datasync_core.errors import InputError
from datasync_core.model.status import Phase
from datasync_core.run.local import StopRequests, estop_file
from datasync_core.safety.mode import ButtonState, Mode, load_estops, save_estops
from datasync_interfaces import msg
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


_SETTLE = 2.0  # seconds that a new process listens for an emergency stop before it moves hardware
_SETTLE_FOR_BUTTON = 5.0  # while a button is there that has not said whether it is pressed
_REPEATS = 10  # of a changed mode, since DDS takes seconds to notice that one was lost
_REPEAT_EVERY = 0.1
_REMIND_EVERY = 0.2


def from_message(message: msg.Mode) -> Mode:
    estops, released = frozenset(message.estops), frozenset(message.released)
    return Mode(message.order, message.running, estops, released)


def to_message(mode: Mode, sender: str) -> msg.Mode:
    return msg.Mode(
        sender=sender,
        order=mode.order,
        running=mode.running,
        estops=sorted(mode.estops),
        released=sorted(mode.released),
    )


class Permission:
    """`hold` says why nothing may move, and is None when things may.

    `on_change` is told whether the change was a start.
    """

    def __init__(
        self,
        node: Node,
        name: str,
        on_change: Callable[[bool], None],
        *,
        simulated: bool,
        start: bool,
        leads: bool,
    ) -> None:
        self._node, self._on_change, self._leads = node, on_change, leads
        self._starts_by_itself = start or simulated
        self._file = None if simulated else estop_file(name)
        self._mode = Mode() if self._file is None else load_estops(self._file)
        self._requests = None if simulated else StopRequests(name)
        self._settling = not simulated
        self._first_poll: float | None = None
        self._repeats, self._repeat_at = 1, 0.0
        self._publisher = node.create_publisher(msg.Mode, f"/{name}/mode", qos.latched(1))
        node.create_subscription(msg.Mode, f"/{name}/mode", self._on_mode, qos.MODE)
        self._button = Button(
            node, f"/{name}/estop", self._estop, look_every=1.0 if simulated else 0.2
        )
        self.hold = self._reason()

    def stop(self, reason: str = "") -> None:
        """Stop the whole fleet until the next start, as `datasync stop` does."""
        if self.hold not in (Phase.STOPPED, Phase.ESTOP):
            self._adopt(self._mode.stopped())
            if reason:
                self._node.get_logger().warning(f"stopping the fleet: {reason}")

    def poll(self) -> None:
        for action in self._requests.take() if self._requests else ():
            if action == "estop":
                self._estop()
            else:
                self.stop()
        now = time.monotonic()
        self._button.poll(now)
        if self._button.held(now):
            self._estop()
        if self._settling:
            self._settle(now)
        if self._repeats and now >= self._repeat_at:
            self._publish(now)

    def close(self) -> None:
        self._button.close()

    def _settle(self, now: float) -> None:
        self._first_poll = self._first_poll or now
        if now - self._first_poll >= (_SETTLE_FOR_BUTTON if self._button.unheard else _SETTLE):
            self._settling = False
            self._tell_nodes(restarted=False)

    def _publish(self, now: float) -> None:
        self._publisher.publish(to_message(self._mode, self._node.get_name()))
        self._repeats, self._repeat_at = self._repeats - 1, now + _REPEAT_EVERY
        if not self._repeats and self._leads and self.hold in (Phase.STOPPED, Phase.ESTOP):
            # A robot that was cut off moves as soon as it hears the leader again. So the leader's
            # process goes on repeating a stop.
            self._repeats, self._repeat_at = 1, now + _REMIND_EVERY

    def _reason(self) -> Phase | None:
        if self._mode.estops:
            return Phase.ESTOP
        if self._mode.order and not self._mode.running:
            return Phase.STOPPED
        if not (self._mode.running or self._starts_by_itself):
            return Phase.NOT_STARTED
        return Phase.JOINING if self._settling else None

    def _on_mode(self, message: msg.Mode) -> None:
        self._adopt(self._mode.merged(from_message(message)))

    def _estop(self) -> None:
        if not self._mode.estops:
            self._adopt(self._mode.estopped())

    def _adopt(self, mode: Mode) -> None:
        now = time.monotonic()
        if not mode.estops and self._button.held(now):
            mode = mode.estopped()
        before, self._mode = self._mode, mode
        if mode == before:
            return
        self._tell_nodes(restarted=mode.running and mode.order > before.order)
        self._repeats = _REPEATS
        self._publish(now)
        if self._file and (mode.estops, mode.released) != (before.estops, before.released):
            try:
                save_estops(self._file, mode)
            except (InputError, OSError) as error:
                print(f"warning: the emergency stop is not saved: {error}", file=sys.stderr)

    def _tell_nodes(self, *, restarted: bool) -> None:
        self.hold = self._reason()
        self._on_change(restarted)
