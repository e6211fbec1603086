"""A simulated mobile base: twists in, odometry out."""

from __future__ import annotations

import math
from collections import deque

from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import SimBase
from datasync_core.model.geometry import ORIGIN, STILL, Pose, Twist, along_arc, compose
from datasync_core.seeds import stream
from datasync_core.vehicles import VEHICLES

_LONGEST_SLICE = 0.01  # seconds over which the path is taken to be an arc
_INSTANT = 1e-9  # seconds; sums of periods differ from their multiples by less
_RESTART = 0.5  # seconds for which a driver that restarts is silent
_DROPOUT = (0.03, 0.3)  # seconds, shortest and longest


class BaseModel:
    """Starts at rest at its odometry origin and, like a real base, keeps its last command."""

    def __init__(self, base: SimBase, kind: str, period: float, seed: int, name: str) -> None:
        self._base = base
        self._sideways = VEHICLES[kind].moves_sideways
        self._delay = base.delay * period
        self._random = stream(seed, name, "base")
        self._faults = stream(seed, name, "faults")
        self._pending: deque[tuple[float, Twist]] = deque()
        self._target = STILL
        self._twist = STILL
        self._odometry = ORIGIN
        self._resets: deque[float] | None = None  # their times, from the first command on
        self._silent_until = -math.inf
        self._outlier_at = self._next(base.outliers, 0.0)
        self._dropout_at = self._next(base.dropouts, 0.0)
        self.now = 0.0
        self.true_pose = ORIGIN  # seen from where it started

    @property
    def silent(self) -> bool:
        """Whether a measurement would be lost now."""
        return self.now < self._silent_until

    def command(self, twist: Twist) -> None:
        """Take a twist, which reaches the motors after the delay. NaN counts as zero."""
        if self._resets is None:
            self._resets = deque(self.now + at for at in self._base.resets)
        vx, vy, wz = self._within_wheels(twist if math.isfinite(sum(twist)) else STILL)
        gain = self._base.gain
        target = (gain * vx, gain * vy if self._sideways else 0.0, gain * wz)
        self._pending.append((self.now + self._delay, target))

    def advance(self, dt: float) -> None:
        end = self.now + dt
        while end - self.now > _INSTANT:
            while self._pending and self._pending[0][0] <= self.now + _INSTANT:
                self._target = self._pending.popleft()[1]
            until = min(end, self.now + _LONGEST_SLICE)
            if self._pending:
                until = min(until, self._pending[0][0])
            self._move(until - self.now)
            self.now = until
        if self._resets and self._resets[0] <= self.now + _INSTANT:
            self._resets.popleft()
            self.reset_odometry(_RESTART)
        if self._dropout_at <= self.now:
            self.fall_silent(self._faults.uniform(*_DROPOUT))
            self._dropout_at = self._next(self._base.dropouts, self._silent_until)

    def fall_silent(self, seconds: float) -> None:
        self._silent_until = max(self._silent_until, self.now + seconds)

    def reset_odometry(self, silence: float = 0.0) -> None:
        """Count from zero again, as a driver does when it restarts."""
        self._odometry = ORIGIN
        self.fall_silent(silence)

    def measure(self) -> Measurement:
        """Odometry. Every entry has the base's noise, in metres, radians and seconds."""
        values = [*self._odometry, *self._as_counted(self._twist)]
        if self._base.noise:
            values = self._random.normal(values, self._base.noise).tolist()
        x, y, yaw, vx, vy, wz = values
        if self._outlier_at <= self.now:
            self._outlier_at = self._next(self._base.outliers, self.now)
            angle, size = self._faults.uniform(0, math.tau), self._base.outlier_size
            x, y = x + size * math.cos(angle), y + size * math.sin(angle)
        twist = (vx, vy if self._sideways else 0.0, wz)
        return Measurement(x, y, math.remainder(yaw, math.tau), twist)

    def _next(self, rate: float, after: float) -> float:
        return after + self._faults.exponential(1 / rate) if rate else math.inf

    def _within_wheels(self, twist: Twist) -> Twist:
        base = self._base
        if not base.dead_band and base.wheel_speed is None:
            return twist
        top, half = base.wheel_speed or math.inf, base.track / 2

        def rim(speed: float) -> float:
            return 0.0 if abs(speed) < base.dead_band else min(top, max(-top, speed))

        vx, vy, wz = twist
        if self._sideways:
            return rim(vx), rim(vy), rim(wz * half) / half
        left, right = rim(vx - wz * half), rim(vx + wz * half)
        return (left + right) / 2, 0.0, (right - left) / base.track

    def _as_counted(self, motion: Twist) -> Twist:
        """What the encoders make of a twist, or of its integral."""
        ahead, left, turn = motion
        drift = self._base.drift
        return (1 + drift) * ahead, (1 + drift) * left, (1 + drift) * turn + drift * ahead

    def _move(self, dt: float) -> None:
        lag = self._base.lag
        closed = -math.expm1(-dt / lag) if lag else 1.0  # share of the gap to the target
        pairs = list(zip(self._twist, self._target, strict=True))
        ahead, left, turn = (goal * dt + (now - goal) * lag * closed for now, goal in pairs)
        vx, vy, wz = (now + (goal - now) * closed for now, goal in pairs)
        exact = self._odometry is self.true_pose and not self._base.drift
        self.true_pose = along_arc(self.true_pose, ahead, left, turn)
        if exact:  # the usual case, at half the work
            self._odometry = self.true_pose
        else:
            self._odometry = along_arc(self._odometry, *self._as_counted((ahead, left, turn)))
        self._twist = (vx, vy, wz)


class AbsoluteSensor:
    """Stands in for a localiser: the true pose in the fleet's frame, noisy and late."""

    def __init__(self, base: SimBase, start: Pose, seed: int, name: str) -> None:
        self._base = base
        self._start = start
        self._random = stream(seed, name, "correction")
        self._due = 0.0
        self._under_way: deque[tuple[float, Pose]] = deque()

    def poll(self, model: BaseModel) -> tuple[float, Pose] | None:
        """A pose that arrives now, after the time on the model's clock at which it was taken."""
        base, now = self._base, model.now
        if now >= self._due - _INSTANT:
            self._due = max(self._due + 1 / base.correction_rate, now)
            true = compose(self._start, model.true_pose)
            x, y, yaw = self._random.normal(true, base.correction_noise).tolist()
            self._under_way.append((now, (x, y, math.remainder(yaw, math.tau))))
        if self._under_way and self._under_way[0][0] + base.correction_delay <= now + _INSTANT:
            return self._under_way.popleft()
        return None
