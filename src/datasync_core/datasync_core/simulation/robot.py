"""One simulated robot, seen as a plant."""

from __future__ import annotations

from dataclasses import replace

from datasync_core.arrays import Array
from datasync_core.robots.base import BaseModel
from datasync_core.robots.kinematics import PointTracker
from datasync_core.robots.limits import STILL, Drive
from datasync_core.spec import Fleet, Robot, SimBase


class SimulatedRobot:
    """A base behind the same kinematics and limits that drive a real one. `x` is measured."""

    def __init__(self, fleet: Fleet, name: str, robot: Robot, base: SimBase, phase: str) -> None:
        self._period = fleet.period
        self._pose_only = robot.odom_type == "pose"
        self._base = BaseModel(base, robot.kind, fleet.period, fleet.seed, f"{name}/{phase}")
        self._tracker = PointTracker(robot, fleet.period)
        self._drive = Drive(robot, fleet.period)
        self.x = self._measure()

    def step(self, u: Array | None) -> Array | None:
        """Drive for one period and return the input that really acted. None halts the robot."""
        if u is None:
            self._drive.halt()
            twist, applied = STILL, None
        else:
            twist, applied = self._drive.command(u, self._tracker.heading)
        self._base.command(twist)
        self._base.advance(self._period)
        self.x = self._measure()
        return applied

    def _measure(self) -> Array:
        measurement = self._base.measure()
        if self._pose_only:
            measurement = replace(measurement, velocity=None)
        return self._tracker.state(measurement, self._period)
