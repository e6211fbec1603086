"""A simulated mobile base: twists in, odometry out."""

from __future__ import annotations

import math
from collections import deque

from datasync_core.robots.kinematics import Measurement, Twist, rotate
from datasync_core.robots.limits import STILL
from datasync_core.seeds import stream
from datasync_core.spec import SimBase

_LONGEST_SLICE = 0.01  # seconds over which the path is taken to be an arc
_INSTANT = 1e-9  # seconds; sums of periods differ from their multiples by less


class BaseModel:
    """Starts at rest at its odometry origin and, like a real base, keeps its last command."""

    def __init__(self, base: SimBase, kind: str, period: float, seed: int, name: str) -> None:
        self._base = base
        self._sideways = kind == "holonomic"
        self._delay = base.delay * period
        self._random = stream(seed, name, "base")
        self._now = 0.0
        self._pending: deque[tuple[float, Twist]] = deque()
        self._target = STILL
        self._twist = STILL
        self._pose = (0.0, 0.0, 0.0)

    def command(self, twist: Twist) -> None:
        """Take a twist, which reaches the motors after the delay. NaN counts as zero."""
        vx, vy, wz = twist if math.isfinite(sum(twist)) else STILL
        gain = self._base.gain
        target = (gain * vx, gain * vy if self._sideways else 0.0, gain * wz)
        self._pending.append((self._now + self._delay, target))

    def advance(self, dt: float) -> None:
        end = self._now + dt
        while end - self._now > _INSTANT:
            while self._pending and self._pending[0][0] <= self._now + _INSTANT:
                self._target = self._pending.popleft()[1]
            until = min(end, self._now + _LONGEST_SLICE)
            if self._pending:
                until = min(until, self._pending[0][0])
            self._move(until - self._now)
            self._now = until

    def measure(self) -> Measurement:
        """Odometry. Every entry has the base's noise, in metres, radians and seconds."""
        values = [*self._pose, *self._twist]
        if self._base.noise:
            values = self._random.normal(values, self._base.noise).tolist()
        x, y, yaw, vx, vy, wz = values
        twist = (vx, vy if self._sideways else 0.0, wz)
        return Measurement(x, y, math.remainder(yaw, math.tau), twist)

    def _move(self, dt: float) -> None:
        lag = self._base.lag
        closed = -math.expm1(-dt / lag) if lag else 1.0  # share of the gap to the target
        pairs = list(zip(self._twist, self._target, strict=True))
        ahead, left, turn = (goal * dt + (now - goal) * lag * closed for now, goal in pairs)
        vx, vy, wz = (now + (goal - now) * closed for now, goal in pairs)
        x, y, yaw = self._pose
        dx, dy = rotate(ahead, left, yaw + turn / 2)
        chord = math.sin(turn / 2) / (turn / 2) if abs(turn) > _INSTANT else 1.0
        self._pose = (x + chord * dx, y + chord * dy, yaw + turn)
        self._twist = (vx, vy, wz)
