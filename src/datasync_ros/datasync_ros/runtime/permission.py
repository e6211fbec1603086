"""Whether this process may move anything."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

from rclpy.node import Node

from datasync_core.errors import InputError
from datasync_core.model.status import Phase
from datasync_core.run.local import estop_file
from datasync_core.run.local_stop import StopRequests
from datasync_core.safety.mode import Mode, load_estops, save_estops
from datasync_interfaces import msg
from datasync_ros.runtime import qos
from datasync_ros.runtime.button import Button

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
