"""What a robot's own measurements say against moving it. Bridge and watchdog each have one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.robots.kinematics import PointTracker
from datasync_core.robots.limits import outside
from datasync_core.spec import Robot
from datasync_ros.robot.topics import OdometrySubscriber, measurement_of
from datasync_ros.runtime.node import FleetNode

STALE = "odometry is stale"


class Interlock:
    """Calls `on_trouble` as soon as a measurement forbids moving."""

    def __init__(self, node: FleetNode, robot: Robot, on_trouble: Callable[[], None]) -> None:
        self._node = node
        self._safety = node.fleet.safety
        self._on_trouble = on_trouble
        self._stamp = (0, 0)
        self._x = np.full(4, np.nan)
        self._measured_at = -math.inf
        self._valid = True
        self.tracker = PointTracker(robot, node.fleet.period)
        self.sensor = OdometrySubscriber(node, robot, self._on_message)

    def state(self, now: float) -> Array | None:
        """The state now. Odometry has a rate of its own, so the last position is extrapolated."""
        age = now - self._measured_at
        if not self._valid or age > self._safety.timeout:
            return None
        return np.concatenate([self._x[:2] + age * self._x[2:], self._x[2:]])

    def objection(self, now: float) -> str:
        if not self._valid:
            return "odometry is not finite"
        return STALE if now - self._measured_at > self._safety.timeout else self._node.status.fault

    def clear_fault(self) -> None:
        if not outside(self._safety.arena, self._x[:2]):
            self._node.status.fault = ""

    def _on_message(self, message: Any) -> None:
        stamp = message.header.stamp.sec, message.header.stamp.nanosec
        if stamp == self._stamp != (0, 0):
            return  # a frozen driver that repeats itself measures nothing
        now = self._node.runtime.now()
        elapsed = _elapsed(now - self._measured_at, stamp, self._stamp)
        self._stamp = stamp
        x = self.tracker.state(measurement_of(message), elapsed)
        self._valid = bool(np.isfinite(x).all())
        if not self._valid:
            self._node.status.dropped += 1
            self._on_trouble()
            return
        self._x, self._measured_at = x, now
        if outside(self._safety.arena, x[:2]) and not self._node.status.fault:
            self._node.status.fault = f"left the arena at ({x[0]:.2f}, {x[1]:.2f})"
            self._node.runtime.announce(self._node)
            self._on_trouble()


def _elapsed(received: float, stamp: tuple[int, int], before: tuple[int, int]) -> float:
    """The sender's stamps space its measurements better than their arrivals do, if it has any."""
    stamped = stamp[0] - before[0] + (stamp[1] - before[1]) * 1e-9
    return stamped if 0 < stamped < 1 else min(received, 1.0)
