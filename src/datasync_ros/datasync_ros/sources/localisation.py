"""What places a robot's odometry in the fleet's frame: a correction, and the operator."""

from __future__ import annotations

import math
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped

from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Pose
from datasync_core.run.local import state_folder
from datasync_core.run.relocation import SavedFrame, relocate
from datasync_interfaces.srv import Locate
from datasync_ros.robot.topics import pose_of, set_pose
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode
from datasync_ros.sources.poses import CorrectionSource

_FRAME = "odom_frame"
_LOOK_EVERY = 0.2  # seconds
_OVERDUE = 10.0  # seconds of driving; AMCL speaks only while the robot moves


def follow_frame(node: FleetNode, estimator: PoseEstimator) -> None:
    """Keep another node's estimator in the frame that the bridge uses."""

    def on_frame(message: PoseStamped) -> None:
        if math.isfinite(sum(frame := pose_of(message.pose))):
            estimator.move_frame(frame)

    node.create_subscription(PoseStamped, _FRAME, on_frame, qos.latched(1))


class Localisation:
    """The bridge's side. `moving` tells whether it drives the robot just now."""

    def __init__(
        self, node: FleetNode, robot: Robot, estimator: PoseEstimator, moving: Callable[[], bool]
    ) -> None:
        self._node, self._robot, self._estimator, self._moving = node, robot, estimator, moving
        self._look_at = -math.inf
        self._correction: CorrectionSource | None = None
        if robot.correction is not None:
            self._correction = CorrectionSource(node, robot.correction, self._on_correction)
        self._unheard = 0.0  # seconds driven since the last correction
        self._told: tuple[Pose, bool] | None = None
        self._saved: SavedFrame | None = None
        if node.runtime.settings.only and robot.correction is None:
            path = state_folder() / node.fleet.name / f"{node.status.name}.frame.json"
            self._saved = SavedFrame(path, robot.origin, estimator)
        self._frames = node.create_publisher(PoseStamped, _FRAME, qos.latched(1))
        node.create_service(Locate, "locate", self._on_locate)

    def poll(self, now: float) -> None:
        if self._saved is not None:
            self._saved.recall()
        if now < self._look_at:
            return
        self._look_at = now + _LOOK_EVERY
        self._unheard += _LOOK_EVERY * self._moving()
        # A latched correction comes only once, and is of no use before there is odometry.
        if self._correction is not None and self._estimator.latest is not None:
            self._correction.poll(now)
        self._tell()

    def problem(self) -> str:
        source = self._correction
        if source is None or self._estimator.latest is None:
            return ""
        heard = source.type is not None and self._unheard < _OVERDUE
        return "" if heard else f"no correction: {source.why_silent()}"

    def save(self) -> None:
        if self._saved is not None:
            self._saved.save()

    def _tell(self) -> None:
        # The watchdog must know the frame that a start will bring before that start comes.
        loss = self._estimator.loss
        frame = (loss and loss.assumed) or self._estimator.frame
        if self._told != (frame, loss is None):
            self._told = frame, loss is None
            message = PoseStamped()
            message.header.stamp = self._node.runtime.node.get_clock().now().to_msg()
            set_pose(message.pose, frame)
            self._frames.publish(message)
            self.save()

    def _on_correction(self, measurement: Measurement, now: float, stamp: float | None) -> None:
        self._unheard = 0.0
        self._estimator.correct(measurement, now, stamp)

    def _on_locate(self, request: Locate.Request, response: Locate.Response) -> Locate.Response:
        if self._moving():
            response.message = "it is driving: give `datasync stop` first"
            return response
        try:
            pose = (request.x, request.y, request.yaw)
            response.message = relocate(self._estimator, self._robot.origin, request.how, pose)
        except ValueError as error:
            response.message = str(error)
            return response
        response.success = True
        self._tell()
        return response
