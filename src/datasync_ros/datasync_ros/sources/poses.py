"""The topics that give poses. Each yields a `Measurement`, whatever its type of message."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import Robot
from datasync_core.model.leader import LeadingRobot
from datasync_ros.robot.topics import ODOM_TYPES, AnyTypeSubscriber, pose_of, twist_of
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode

# Takes a measurement, the time of its arrival, and its stamp if the sender sets one.
OnMeasurement = Callable[[Measurement, float, float | None], None]


def measurement_of(message: Any) -> Measurement:
    """Convert a `PoseStamped`, a `PoseWithCovarianceStamped` or an `Odometry`."""
    if isinstance(message, PoseStamped):
        return Measurement(*pose_of(message.pose))
    twist = twist_of(message.twist.twist) if isinstance(message, Odometry) else None
    xx, yy, yaw = message.pose.covariance[[0, 7, 35]].tolist()
    return Measurement(*pose_of(message.pose.pose), twist, (xx + yy) / 2, yaw)


class PoseSource(AnyTypeSubscriber):
    def __init__(
        self, node: FleetNode, topic: str, types: Sequence[Any], on_measurement: OnMeasurement
    ) -> None:
        def on_message(message: Any) -> None:
            stamp = message.header.stamp.sec + message.header.stamp.nanosec * 1e-9
            on_measurement(measurement_of(message), node.runtime.now(), stamp or None)

        super().__init__(node, topic, types, on_message)


class OdometrySource(PoseSource):
    """The `odom` topic of a follower or of a leading robot."""

    def __init__(
        self, node: FleetNode, robot: Robot | LeadingRobot, on_measurement: OnMeasurement
    ) -> None:
        super().__init__(node, robot.odom, ODOM_TYPES[robot.odom_type], on_measurement)


class CorrectionSource(PoseSource):
    """The topic that `robot.correction` names."""

    def __init__(self, node: FleetNode, topic: str, on_measurement: OnMeasurement) -> None:
        types = PoseWithCovarianceStamped, PoseStamped, Odometry
        super().__init__(node, topic, types, on_measurement)

    def _profile(self) -> QoSProfile:
        """AMCL latches its pose, which is all that it says about a robot at rest."""
        latched = all(
            peer.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and peer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for peer in self._node.get_publishers_info_by_topic(self._topic)
        )
        return qos.latched(1) if latched else qos.SENSOR


class PoseSubscriber:
    """Feeds the estimator of a bridge or a watchdog, and calls `on_trouble` when it objects."""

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
        self.sensor = OdometrySource(node, robot, self._on_measurement)

    def resume(self) -> None:
        self.estimator.resume()
        self.tell()

    def tell(self) -> None:
        """Put what the estimator has found into the node's status."""
        node, estimator = self._node, self.estimator
        node.status.dropped += estimator.dropped - self._counted
        self._counted = estimator.dropped
        node.report_fault(estimator.fault)

    def _on_measurement(self, measurement: Measurement, now: float, stamp: float | None) -> None:
        self.estimator.measure(measurement, now, stamp)
        self.tell()
        if self.estimator.objection(now):
            self._on_trouble()
