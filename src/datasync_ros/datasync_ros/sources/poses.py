"""What a robot's own measurements say against moving it. Bridge and watchdog each have one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.model.fleet import Robot
from datasync_ros.robot.topics import OdometrySubscriber, measurement_of, stamp_of
from datasync_ros.runtime.node import FleetNode


class PoseSubscriber:
    """Feeds a estimator, and calls `on_trouble` as soon as a measurement forbids moving."""

    def __init__(
        self,
        node: FleetNode,
        robot: Robot,
        estimator: PoseEstimator,
        on_trouble: Callable[[], None],
    ) -> None:
        self._node = node
        self._on_trouble = on_trouble
        self._counted = 0
        self.estimator = estimator
        self.sensor = OdometrySubscriber(node, robot, self._on_message)

    def resume(self) -> None:
        self.estimator.resume()
        self.tell()

    def tell(self) -> None:
        """Put what the estimator has found into the node's status."""
        node, estimator = self._node, self.estimator
        node.status.dropped += estimator.dropped - self._counted
        self._counted = estimator.dropped
        node.report_fault(estimator.fault)

    def _on_message(self, message: Any) -> None:
        now = self._node.runtime.now()
        self.estimator.measure(measurement_of(message), now, stamp_of(message))
        self.tell()
        if self.estimator.objection(now):
            self._on_trouble()
