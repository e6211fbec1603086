"""What a robot's own measurements say against moving it. Bridge and watchdog each have one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from datasync_core.localisation.locator import Locator
from datasync_core.model.fleet import Robot
from datasync_ros.robot.topics import OdometrySubscriber, measurement_of, stamp_of
from datasync_ros.runtime.node import FleetNode


class Interlock:
    """Feeds a locator, and calls `on_trouble` as soon as a measurement forbids moving."""

    def __init__(
        self, node: FleetNode, robot: Robot, locator: Locator, on_trouble: Callable[[], None]
    ) -> None:
        self._node = node
        self._on_trouble = on_trouble
        self._counted = 0
        self.locator = locator
        self.sensor = OdometrySubscriber(node, robot, self._on_message)

    def resume(self) -> None:
        self.locator.resume()
        self.tell()

    def tell(self) -> None:
        """Put what the locator has found into the node's status."""
        node, locator = self._node, self.locator
        node.status.dropped += locator.dropped - self._counted
        self._counted = locator.dropped
        if node.status.fault != locator.fault:
            node.status.fault = locator.fault
            node.runtime.announce(node)

    def _on_message(self, message: Any) -> None:
        now = self._node.runtime.now()
        self.locator.measure(measurement_of(message), now, stamp_of(message))
        self.tell()
        if self.locator.objection(now):
            self._on_trouble()
