"""A leader that is somebody else's robot: its poses, filtered, and whether they can be trusted."""

from __future__ import annotations

import cmath
import math

from datasync_core.leaders.motion import Motion, ramp_state
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.broadcast import Halt
from datasync_core.model.leader import LeadingRobot

# The density of the leader's acceleration over the variance of a pose, in 1/s^3. It gives the
# filter a bandwidth of 14 rad/s for poses at 100 Hz, and 10 rad/s at 30 Hz.
_AGILITY = 400.0
_OUTLIER = (0.03, 0.15)  # metres and radians from the prediction
_MOST_OUTLIERS = 2  # in a row; more are the truth
_JUMP = (0.15, 0.5)  # metres and radians beyond what the leader's motion explains
_UNSEEN_RATE = (0.3, 2.0)  # at which it may have set off while no pose came
_UNSEEN_MOST = (0.35, math.pi)
_JUMP_LASTS = 0.15  # seconds; what is over sooner is a fault of the tracking


class RobotLeader:
    """A Kalman filter at constant velocity. It reads no twist: many publishers leave that zero."""

    def __init__(self, robot: LeadingRobot) -> None:
        self._robot = robot
        self._position, self._heading = complex(*robot.origin[:2]), robot.origin[2]
        self._velocity, self._turn_rate = 0j, 0.0
        self._covariance = (1.0, 0.0, 100.0)  # of a value and its rate, in variances of a pose
        self._heard_at = self._trusted_at = -math.inf
        self._stamp: float | None = None  # of the last trusted pose
        self._outliers = 0
        self._far_since: float | None = None
        self._gap = 0.0  # before the poses that are far off
        self.fault = ""

    @property
    def known(self) -> bool:
        return self._trusted_at > -math.inf

    def halt(self, now: float) -> Halt:
        if self.fault:
            return Halt.JUMPED
        return Halt.SILENT if now - self._trusted_at > self._robot.timeout else Halt.NONE

    def measure(self, measured: Measurement, now: float, stamp: float | None = None) -> bool:
        """Take a pose, with its sender's time if it has one. False if it is not finite."""
        if not abs(measured.x) + abs(measured.y) + abs(measured.yaw) < 1e9:
            return False
        if stamp and stamp == self._stamp:
            return True  # a frozen driver that repeats itself measures nothing
        x, y, yaw = self._robot.origin
        position = complex(x, y) + complex(measured.x, measured.y) * cmath.rect(1.0, yaw)
        turn = math.remainder(yaw + measured.yaw - self._heading, math.tau)
        age, gap, self._heard_at = now - self._trusted_at, now - self._heard_at, now
        if self._far_since is None:
            self._gap = gap
        if self.known and not self.fault and self._is_far(position, turn, age):
            self._doubt(position, turn, now)
            return True
        self._far_since = None
        if age > self._robot.timeout:
            self._begin(position, turn)
        elif not self._update(position, turn, self._elapsed(stamp, age)):
            return True
        self._trusted_at, self._stamp = now, stamp
        return True

    def resume(self) -> None:
        """Take the leader to be where its poses now say."""
        self.fault = ""

    def step(self, now: float, pace: float) -> Motion:
        if halt := self.halt(now):
            return Motion(ramp_state(self._position, 0j), self._heading, 0.0, halt=halt)
        age = now - self._trusted_at
        state = ramp_state(self._position + age * self._velocity, self._velocity)
        return Motion(state, self._heading + age * self._turn_rate, self._turn_rate)

    def restore(self, motion: Motion) -> None:
        """The robot is where it says, but a jump that stopped the fleet stays in force."""
        if not self.known:  # or the track would lead to its origin and back
            self._position, self._heading = motion.position, motion.heading
        if motion.halt == Halt.JUMPED:
            self.fault = self.fault or Halt.JUMPED.cause

    def _elapsed(self, stamp: float | None, age: float) -> float:
        """Stamps space the poses better than their arrivals do."""
        stamped = stamp - self._stamp if stamp and self._stamp else 0.0
        return stamped if 0 < stamped <= 2 * self._robot.timeout else age

    def _is_far(self, position: complex, turn: float, age: float) -> bool:
        moved = (abs(position - self._position), abs(turn))
        rates = (abs(self._velocity), abs(self._turn_rate))
        return any(
            moved[i] > _JUMP[i] + rates[i] * age + min(_UNSEEN_RATE[i] * self._gap, _UNSEEN_MOST[i])
            for i in range(2)
        )

    def _doubt(self, position: complex, turn: float, now: float) -> None:
        if self._far_since is None:
            self._far_since = now
        if now - self._far_since >= _JUMP_LASTS:
            size = f"{abs(position - self._position):.2f} m and {abs(turn):.2f} rad"
            self.fault = Halt.JUMPED.cause.replace("jumped", f"jumped by {size}")
            self._begin(position, turn)
            self._trusted_at, self._far_since = now, None

    def _begin(self, position: complex, turn: float) -> None:
        self._position, self._heading = position, self._heading + turn
        self._velocity, self._turn_rate = 0j, 0.0
        self._covariance, self._outliers = (1.0, 0.0, 100.0), 0

    def _update(self, position: complex, turn: float, dt: float) -> bool:
        """False for an outlier."""
        miss = position - self._position - dt * self._velocity
        turn_miss = turn - dt * self._turn_rate
        slack = 1 + 10 * dt
        strays = abs(miss) > slack * _OUTLIER[0] or abs(turn_miss) > slack * _OUTLIER[1]
        self._outliers = self._outliers + 1 if strays else 0
        if 0 < self._outliers <= _MOST_OUTLIERS and 2 * dt < self._robot.timeout:
            return False

        value, both, rate = self._covariance
        value += 2 * dt * both + dt**2 * rate + _AGILITY * dt**3 / 3
        both += dt * rate + _AGILITY * dt**2 / 2
        rate += _AGILITY * dt
        gain, rate_gain = value / (value + 1), both / (value + 1)
        self._covariance = (gain, rate_gain, rate - rate_gain * both)
        self._position += dt * self._velocity + gain * miss
        self._heading += dt * self._turn_rate + gain * turn_miss
        self._velocity += rate_gain * miss
        self._turn_rate += rate_gain * turn_miss
        return True
