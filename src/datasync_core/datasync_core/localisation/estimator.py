"""Where a robot believes that it is: the stages from a measured pose to the follower's state."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.localisation.correction import Correction, Fix
from datasync_core.localisation.jump_detector import Jump, JumpDetector
from datasync_core.localisation.loss import Loss, disagreement, loss_after, written
from datasync_core.localisation.measurement import Measurement, PointTracker
from datasync_core.localisation.motion import MotionMonitor
from datasync_core.localisation.sensor_clock import SensorClock
from datasync_core.model.fleet import Robot, Safety
from datasync_core.model.geometry import ORIGIN, Pose, compose, outside
from datasync_core.model.status import Fault, FaultCode
from datasync_core.safety.stopping_distance import StoppingDistance
from datasync_core.vehicles.history import CommandHistory

_STALE = Fault(FaultCode.POSE_STALE, "odometry is stale")
_TRACKER_LATENCY = 0.01  # seconds: one frame of motion capture at 100 Hz


class PoseEstimator:
    """Times are seconds on the caller's clock.

    Without the `history` that the robot's commands raise, as in the watchdog, it only drops
    outliers and minds the arena.
    """

    def __init__(
        self,
        robot: Robot,
        safety: Safety,
        period: float,
        history: CommandHistory | None = None,
        name: str = "",
        stopping: StoppingDistance | None = None,
    ) -> None:
        self._robot = replace(robot, origin=ORIGIN)  # the tracker gets poses in the fleet's frame
        self._safety, self._period = safety, period
        self._name = name
        self._history, self._stopping = history, stopping
        self._clock = SensorClock()
        self._jumps = JumpDetector(robot, history)
        self._monitor = None if history is None else MotionMonitor(robot, history)
        self._correction = Correction() if robot.correction and history else None
        self._tracker = PointTracker(self._robot, period)
        self.latest: Measurement | None = None  # the last that was no outlier
        self._made_at = self._alive_at = -math.inf
        self._x = np.full(4, np.nan)
        self._valid = self._trusting = True
        self._not_finite = 0
        self.frame = robot.origin  # the sensor's, in the fleet's
        self.pose: Pose | None = None  # the last trusted of the base's centre, in the fleet's frame
        self.measured_at = -math.inf  # when that came
        self.loss: Loss | None = None  # while the pose has jumped
        self.fault: Fault | None = None  # stays until `resume`

    @property
    def heading(self) -> float:
        return self.frame[2] if self.pose is None else self.pose[2]

    @property
    def dropped(self) -> int:
        corrections = 0 if self._correction is None else self._correction.dropped
        return self._not_finite + self._jumps.dropped + corrections

    def measure(self, measurement: Measurement, now: float, stamp: float | None = None) -> None:
        """Take a measurement that arrives now. Its stamp may be on any clock."""
        if self._clock.repeats(stamp):
            return
        at, pose = self._clock.made_at(stamp, now), measurement.pose
        self._valid = all(abs(value) < 1e9 for value in (*pose, *(measurement.velocity or ())))
        if not self._valid:
            self._not_finite += 1
            return
        is_odometry = measurement.velocity is not None
        trusted = self._jumps.trusts(pose, at, now - at)
        if trusted or self._trusting:  # one outlier is no silence, even at a low rate
            if self._stopping is not None:
                self._stopping.heard(now - self._alive_at, odometry=is_odometry)
            self._alive_at = now
        self._trusting = trusted
        if not trusted:
            return
        elapsed, self._made_at, self.latest = min(at - self._made_at, 1.0), at, measurement
        if self._jumps.jump is not None and self._history is not None:
            self._jumped(self._jumps.jump, odometry=is_odometry)
        if self.loss is not None:
            return
        if self._correction is not None:
            self._correction.follow(pose, at)
            self.frame = self._correction.eased(self.frame, pose, elapsed)
        was_outside = self.pose is not None and outside(self._safety.arena, self._x)
        self._track(measurement, elapsed)
        self.measured_at = now
        if (was_outside or self._jumps.stepped) and outside(self._safety.arena, self._x):
            self.stop(self._escape())
        if self._monitor is not None and not self.fault:
            self.stop(self._monitor.complaint(pose, at, now, self._jumps))

    def correct(self, fix: Fix, now: float, stamp: float | None = None) -> None:
        """Take a message of `robot.correction`."""
        correction, history = self._correction, self._history
        assert correction is not None and history is not None
        correction.take(fix, now, stamp, self._clock.age(stamp, now))
        if correction.frame is None or self.latest is None or self.loss is not None:
            return
        raw = self.latest.pose
        cause = disagreement(compose(self.frame, raw), compose(correction.frame, raw))
        if cause and history.driven_at > -math.inf:
            self.stop(Fault(FaultCode.CORRECTION_DISAGREES, *cause.split(". ", 1)))
        if history.idle(now):
            self.move_frame(correction.frame)

    def state(self, now: float) -> Array | None:
        """The state now. Odometry has a rate of its own, so the last position is extrapolated."""
        if self._why_unknown(now):
            return None
        age = now - self.measured_at + self._latency()
        return np.concatenate([self._x[:2] + age * self._x[2:], self._x[2:]])

    def objection(self, now: float) -> Fault | None:
        """What the measurements say against moving, if anything."""
        return self._why_unknown(now) or self.fault

    def stop(self, fault: Fault | None) -> None:
        """Latch a fault, unless there is one."""
        self.fault = self.fault or fault

    def resume(self) -> None:
        """The operator has given `start`: clear the fault, if its cause has gone."""
        if self.loss is not None:
            if self.loss.assumed is None:
                return
            self._found(self.loss.assumed)
        if self.pose is not None and outside(self._safety.arena, self._x):
            self.fault = self.fault and self._escape()
        elif self.fault:
            self.fault = None
            if self._monitor is not None:
                self._monitor.restart()

    def locate(self, frame: Pose) -> None:
        """The operator says where the sensor's frame is. A fault still waits for `resume`."""
        self._found(frame)
        if self.fault and self.pose is not None:
            self.fault = Fault(
                FaultCode.RELOCATED, f"located at {written(self.pose)}; give `datasync start`"
            )

    def lose(self, loss: Loss) -> None:
        self.loss, self.fault = (
            loss,
            Fault(FaultCode.POSITION_JUMP, self._cause(loss), loss.remedy.format(self._name)),
        )

    def move_frame(self, frame: Pose) -> None:
        """At once, and without taking that for motion."""
        self.frame = frame
        self._tracker = PointTracker(self._robot, self._period)
        if self.latest is not None:
            self._track(self.latest, self._period)

    def _latency(self) -> float:
        """Data cannot tell it from the motors' delay, and it would put the robot ahead."""
        if self._robot.latency is not None:
            return self._robot.latency
        tracked = self.latest is not None and self.latest.velocity is None
        return _TRACKER_LATENCY if tracked else 0.0

    def _why_unknown(self, now: float) -> Fault | None:
        if not self._valid:
            return Fault(FaultCode.POSE_NOT_FINITE, "odometry is not finite")
        if now - self._alive_at > self._safety.timeout:
            return _STALE
        if self.loss is not None:
            return self.fault
        if self._jumps.holding:
            return Fault(FaultCode.POSE_IN_DOUBT, "the pose is in doubt")
        overdue = self._stopping is not None and self._stopping.is_overdue(self.measured_at, now)
        return _STALE if overdue else None

    def _escape(self) -> Fault:
        return Fault(
            FaultCode.LEFT_ARENA, f"left the arena at ({self._x[0]:.2f}, {self._x[1]:.2f})"
        )

    def _track(self, measurement: Measurement, elapsed: float) -> None:
        self.pose = compose(self.frame, measurement.pose)
        self._x = self._tracker.state(Measurement(*self.pose, measurement.velocity), elapsed)

    def _jumped(self, jump: Jump, *, odometry: bool) -> None:
        learned = self._history is not None and self._history.learned is not None
        earlier = self.loss
        if loss := loss_after(jump, self.frame, earlier, odometry=odometry, modelled=learned):
            self.lose(loss)
        elif earlier is not None:
            self._found(self.frame)
            self.fault = Fault(
                FaultCode.RELOCATED,
                f"{self._cause(earlier)}, and came back",
                "Give `datasync start`",
            )

    def _cause(self, loss: Loss) -> str:
        escaped = outside(self._safety.arena, loss.measured)
        return f"{loss.cause} and left the arena" if escaped else loss.cause

    def _found(self, frame: Pose) -> None:
        self.loss, self.measured_at = None, self._alive_at
        self.move_frame(frame)
        if self._correction is not None:
            self._correction.restart()
