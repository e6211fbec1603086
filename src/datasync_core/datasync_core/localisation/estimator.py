"""A follower's pose and state in the fleet's frame, and the faults that forbid it to move."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.localisation import tuning
from datasync_core.localisation.correction import Correction
from datasync_core.localisation.filter import Jump, PoseFilter
from datasync_core.localisation.loss import Loss, comes_back, loss_after, written
from datasync_core.localisation.measurement import Measurement, is_finite
from datasync_core.model.fleet import Robot, Safety
from datasync_core.model.geometry import Pose, compose, distance_and_angle, outside, rotate
from datasync_core.model.status import Fault, FaultCode
from datasync_core.safety.stopping_distance import StoppingDistance
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.history import CommandHistory

_STALE = Fault(FaultCode.POSE_STALE, "odometry is stale")


class PoseEstimator:
    """Places the poses that its filter accepts in the fleet's frame. Times are on one clock.

    `pose` is the last accepted pose itself, not a smoothed one: the controller has an observer of
    its own, and an experiment must see the bare base.

    The watchdog's estimator has no `history` of commands. It takes no corrections and latches no
    fault for a jump, since the bridge does both and sends it the frame.
    """

    def __init__(
        self,
        robot: Robot,
        safety: Safety,
        history: CommandHistory | None = None,
        name: str = "",
        stopping: StoppingDistance | None = None,
    ) -> None:
        self._vehicle, self._safety, self.name = vehicle_for(robot), safety, name
        self._history, self._stopping = history, stopping
        self._correction = Correction() if robot.correction and history else None
        self._heard_at = -math.inf  # when the sensor last showed that it works
        self._is_finite, self._not_finite = True, 0
        self._point = self._velocity = (math.nan, math.nan)  # of the controlled point
        self.filter = PoseFilter(history)
        self.latest: Measurement | None = None  # the last accepted one, in the sensor's frame
        self.frame = robot.origin  # the sensor's frame, in the fleet's
        self.pose: Pose | None = None  # of the base's centre; not updated during a loss
        self.measured_at = -math.inf  # when `pose` arrived
        self.loss: Loss | None = None  # a jump that is not resolved yet
        self.fault: Fault | None = None  # stays until `resume`

    @property
    def heading(self) -> float:
        return self.frame[2] if self.pose is None else self.pose[2]

    @property
    def dropped(self) -> int:
        """How many measurements and corrections were not finite or were outliers."""
        corrections = 0 if self._correction is None else self._correction.dropped
        return self._not_finite + self.filter.dropped + corrections

    def measure(self, measurement: Measurement, now: float, stamp: float | None = None) -> None:
        """Take a message of `robot.odom` that arrives now. Its stamp may be on any clock."""
        if self.filter.clock.repeats(stamp):
            return
        self._is_finite = is_finite(*measurement.pose, *(measurement.velocity or ()))
        if not self._is_finite:
            self._not_finite += 1
            return
        is_odometry = measurement.velocity is not None
        accepted = self.filter.update(measurement.pose, now, stamp)
        was_live = now - self._heard_at <= self._safety.timeout
        if accepted or (was_live and self.filter.withheld == 1):  # one outlier is no silence
            if self._stopping is not None:
                self._stopping.heard(now - self._heard_at, odometry=is_odometry)
            self._heard_at = now
        if not accepted:
            return
        self.latest, jump = measurement, self.filter.jump
        if jump is not None and self._history is not None:
            self._on_jump(jump, is_odometry=is_odometry, learned=self._history.learned is not None)
        if self.loss is not None:
            return
        frame, was_outside = self.frame, self._is_outside()
        if self._correction is not None:
            frame = self._correction.follow(measurement.pose, self.filter.clock.made_at, frame)
        self.move_frame(frame)
        self.measured_at = now
        if (was_outside or jump) and self._is_outside():  # a single pose may be an outlier
            self.latch(self._left_arena())

    def correct(self, measurement: Measurement, now: float, stamp: float | None = None) -> None:
        """Take a message of `robot.correction`, which is a pose in the fleet's frame."""
        correction, history = self._correction, self._history
        assert correction is not None and history is not None
        correction.update(measurement, now, stamp, self.filter.clock.age(stamp, now))
        if correction.frame is None or self.latest is None or self.loss is not None:
            return
        believed = compose(self.frame, self.latest.pose)
        corrected = compose(correction.frame, self.latest.pose)
        distance, angle = distance_and_angle(believed, corrected)
        too_far = distance >= tuning.MAX_DRIFT[0] or angle >= tuning.MAX_DRIFT[1]
        if too_far and history.driven_at > -math.inf:  # until then `origin` is a mere guess
            cause = (
                f"robot.correction has it at {written(corrected)}, its odometry at "
                f"{written(believed)}: its wheels slip, it was moved, or the localiser has jumped"
            )
            remedy = "Once the correction is right, give `datasync start`"
            self.latch(Fault(FaultCode.CORRECTION_DISAGREES, cause, remedy))
        # A robot that stands feels no jolt, so it takes the whole correction at once. That includes
        # one which has just stopped it, so that `datasync start` goes on from the corrected pose.
        if history.idle(now):
            self.move_frame(correction.frame)

    def state(self, now: float) -> Array | None:
        """Return position and velocity of the controlled point, extrapolated to now, if known."""
        if self._why_unknown(now) or self.latest is None:
            return None
        latency = self._vehicle.robot.latency
        if latency is None:
            latency = tuning.TRACKER_LATENCY_S if self.latest.velocity is None else 0.0
        (x, y), (vx, vy), age = self._point, self._velocity, now - self.measured_at + latency
        return np.array([x + age * vx, y + age * vy, vx, vy])

    def uncertainty(self, now: float) -> float:
        """Return how many metres the base's centre may now be from `pose`.

        That covers noise and the motion since the last accepted pose. It also covers the other
        frame that may be right: the one before an unresolved jump, or the one that the
        corrections imply and `frame` has not reached yet. It does not cover drift of odometry
        that no correction has shown.
        """
        if self.pose is None or self.latest is None:
            return math.inf
        frames, spread = [self.frame], self.filter.uncertainty(now)
        if self.loss is not None:
            frames.append(self.loss.kept)
        elif self._correction is not None and self._correction.frame is not None:
            frames.append(self._correction.frame)
            spread += self._correction.uncertainty
        poses = [compose(frame, self.latest.pose) for frame in frames]
        return spread + max(math.dist(self.pose[:2], each[:2]) for each in poses)

    def objection(self, now: float) -> Fault | None:
        """Return why the robot must not move now: its pose is unknown, or a fault is latched."""
        return self._why_unknown(now) or self.fault

    def latch(self, fault: Fault | None) -> None:
        """Keep this fault until `resume`, unless one is kept already. None changes nothing."""
        self.fault = self.fault or fault

    def resume(self) -> None:
        """Take the operator's `datasync start`, which clears the fault.

        The fault stays if the robot is still outside the arena, or needs `locate` first.
        """
        if self.loss is not None:
            if self.loss.assumed is None:
                return
            self._end_loss(self.loss.assumed)
        self.fault = self._left_arena() if self.fault and self._is_outside() else None

    def locate(self, frame: Pose) -> None:
        """Take the operator's word for the sensor's frame. A fault still waits for `resume`."""
        self._end_loss(frame)
        if self.fault and self.pose is not None:
            cause = f"located at {written(self.pose)}; give `datasync start`"
            self.fault = Fault(FaultCode.RELOCATED, cause)

    def lose(self, loss: Loss) -> None:
        """Stop trusting the frame, until `resume` or `locate` ends this loss."""
        self.loss, self.fault = loss, loss.fault

    def move_frame(self, frame: Pose) -> None:
        """Set the sensor's frame, and place the latest measurement in it."""
        self.frame, latest = frame, self.latest
        if latest is None:
            return
        self.pose = pose = compose(frame, latest.pose)
        self._point = self._vehicle.point(pose)
        if latest.velocity is not None:
            self._velocity = self._vehicle.point_velocity(latest.velocity, pose[2])
        else:
            velocity = self.filter.motion.velocity_ahead(self._vehicle.robot.lookahead, latest.yaw)
            self._velocity = rotate(*velocity, frame[2])

    def _why_unknown(self, now: float) -> Fault | None:
        if not self._is_finite:
            return Fault(FaultCode.POSE_NOT_FINITE, "odometry is not finite")
        if now - self._heard_at > self._safety.timeout:
            return _STALE
        if self.loss is not None:
            return self.fault
        if self.filter.in_doubt:
            return Fault(FaultCode.POSE_IN_DOUBT, "the pose is in doubt")
        overdue = self._stopping is not None and self._stopping.is_overdue(self.measured_at, now)
        return _STALE if overdue else None

    def _on_jump(self, jump: Jump, *, is_odometry: bool, learned: bool) -> None:
        frame, earlier = self.frame, self.loss
        if earlier is not None and comes_back(jump, frame, earlier):
            self._end_loss(frame)
            cause = f"{earlier.fault.cause}, and came back"
            self.fault = Fault(FaultCode.RELOCATED, cause, "Give `datasync start`")
            return
        loss = loss_after(jump, frame, earlier, self.name, is_odometry=is_odometry, learned=learned)
        if outside(self._safety.arena, compose(frame, jump.measured)):
            fault = replace(loss.fault, cause=f"{loss.fault.cause} and left the arena")
            loss = replace(loss, fault=fault)
        self.lose(loss)

    def _end_loss(self, frame: Pose) -> None:
        self.loss, self.measured_at = None, self._heard_at
        self.move_frame(frame)
        if self._correction is not None:
            self._correction.restart()

    def _is_outside(self) -> bool:
        return self.pose is not None and outside(self._safety.arena, self._point)

    def _left_arena(self) -> Fault:
        x, y = self._point
        return Fault(FaultCode.LEFT_ARENA, f"left the arena at ({x:.2f}, {y:.2f})")
