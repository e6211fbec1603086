"""Where a robot believes that it is: the stages from a measured pose to the follower's state."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.robots.kinematics import Measurement, PointTracker, reach, rotate
from datasync_core.robots.limits import outside
from datasync_core.robots.poses import Pose
from datasync_core.spec import Robot, Safety

STALE = "odometry is stale"


class Locator:
    """Times are seconds on the caller's clock."""

    def __init__(self, robot: Robot, safety: Safety, period: float) -> None:
        self._robot = robot
        self._safety = safety
        self._tracker = PointTracker(robot, period)
        self._x = np.full(4, np.nan)
        self._valid = True
        self._stamp: float | None = None
        self.measured_at = -math.inf  # of the last measurement that was trusted
        self.dropped = 0
        self.fault = ""  # stays until `resume`

    @property
    def heading(self) -> float:
        return self._tracker.heading

    @property
    def pose(self) -> Pose | None:
        """The last trusted pose of the base's centre, in the fleet's frame."""
        if self.measured_at == -math.inf:
            return None
        ahead, left = rotate(reach(self._robot), 0.0, self.heading)
        return float(self._x[0]) - ahead, float(self._x[1]) - left, self.heading

    def measure(self, measurement: Measurement, now: float, stamp: float | None = None) -> None:
        """Take a measurement that arrives now. Its stamp may be on any clock."""
        before, self._stamp = self._stamp, stamp
        if stamp is not None and stamp == before:
            return  # a frozen driver that repeats itself measures nothing
        # Stamps space measurements better than their arrivals do.
        elapsed = 0.0 if stamp is None or before is None else stamp - before
        if not 0 < elapsed < 1:
            elapsed = min(now - self.measured_at, 1.0)
        x = self._tracker.state(measurement, elapsed)
        self._valid = bool(np.isfinite(x).all())
        if not self._valid:
            self.dropped += 1
            return
        self._x, self.measured_at = x, now
        if outside(self._safety.arena, x[:2]) and not self.fault:
            self.fault = f"left the arena at ({x[0]:.2f}, {x[1]:.2f})"

    def state(self, now: float) -> Array | None:
        """The state now. Odometry has a rate of its own, so the last position is extrapolated."""
        age = now - self.measured_at
        if not self._valid or age > self._safety.timeout:
            return None
        return np.concatenate([self._x[:2] + age * self._x[2:], self._x[2:]])

    def objection(self, now: float) -> str:
        """What the measurements say against moving; empty if nothing."""
        if not self._valid:
            return "odometry is not finite"
        return STALE if now - self.measured_at > self._safety.timeout else self.fault

    def resume(self) -> None:
        """The operator has given `start`: clear the fault, if its cause has gone."""
        if not outside(self._safety.arena, self._x[:2]):
            self.fault = ""
