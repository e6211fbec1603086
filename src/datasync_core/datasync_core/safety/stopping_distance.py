"""Keeps the way short that a robot goes after its sensor has failed.

That way has two parts: what it drives before it takes a silence for a failure, and its braking.
A faster robot waits less, and one that would still go too far is slowed.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence

from datasync_core.model.fleet import Robot, Safety
from datasync_core.vehicles.history import CommandHistory

_DEFAULT = 0.1  # metres
_AIM = 0.9  # of the distance; the rest is for what the learned response does not tell
_NOTICING = 0.02  # seconds between two looks at the clock
_LEAST_PATIENCE = 0.08  # seconds; a busy computer delays messages by less, as a rule
_JITTER = 0.01  # seconds
_PAUSES, _RECURRING = 100, 3  # a pause that comes so often among the last is no failure

# What the default never slows a robot below.
_SLOWEST = 0.2  # m/s
_OF_MAX_SPEED = 0.5
_OF_PLACE_SPEED = 1.5
_STRIDES = 5  # steps whose median is the place's speed, so that a jump does not count


class StoppingDistance:
    """`safety.stopping_distance` is a hard limit. The default gives way where it would cost much.

    The default is for odometry, whose driver can restart, and for a base that has been learned.
    """

    def __init__(
        self, robot: Robot, safety: Safety, period: float, history: CommandHistory
    ) -> None:
        self._robot, self._safety, self._period = robot, safety, period
        self._history = history
        self._distance = _AIM * (safety.stopping_distance or _DEFAULT)
        self._odometry = False
        self._pauses: deque[float] = deque(maxlen=_PAUSES)
        self._place: Sequence[float] = ()
        self._strides = deque([0.0] * _STRIDES, maxlen=_STRIDES)

    def heard(self, pause: float, *, odometry: bool) -> None:
        """Note a measurement that came `pause` seconds after the one before."""
        self._odometry = odometry
        if pause <= self._safety.timeout:
            self._pauses.append(pause)

    def follow(self, place: Sequence[float]) -> None:
        """Note where the robot should be at this step; empty if nowhere."""
        known = len(place) == len(self._place) > 0
        self._strides.append(math.dist(place, self._place) if known else 0.0)
        self._place = tuple(place)

    def top_speed(self) -> float:
        """Of the controlled point."""
        if not self._applies():
            return math.inf
        safe = self._safe_speed()
        if self._safety.stopping_distance is not None:
            return safe
        least = max(_SLOWEST, _OF_MAX_SPEED * self._robot.max_speed)
        return max(safe, least, _OF_PLACE_SPEED * self._place_speed())

    def is_overdue(self, trusted_at: float, now: float) -> bool:
        """Whether the robot must brake now, with its last trusted pose from then."""
        silence = now - trusted_at
        if silence <= _LEAST_PATIENCE or not self._applies() or silence <= self._patience():
            return False
        speed = self._history.fastest_since(trusted_at - self._history.response.reaction)
        return self._way(speed, silence) > self._distance

    def notice(self) -> str:
        """For the operator, if the limit keeps the robot from its place."""
        top, needed = self.top_speed(), self._place_speed()
        if top >= needed:
            return ""
        return f"safety.stopping_distance allows {top:.2f} m/s, and its place moves faster"

    def _applies(self) -> bool:
        by_default = self._odometry and self._history.learned is not None
        return by_default or self._safety.stopping_distance is not None

    def _place_speed(self) -> float:
        return statistics.median(self._strides) / self._period

    def _patience(self) -> float:
        """The silence that it sits out at any speed: one lost or wrong pose must not stop it."""
        if len(self._pauses) < _RECURRING:
            return self._safety.timeout
        usual = sorted(self._pauses)[-_RECURRING]
        return max(_LEAST_PATIENCE, 2 * usual + _JITTER)

    def _base(self) -> tuple[float, float, float]:
        """Its gain and reaction, and the speed from which `max_acceleration` bounds its braking."""
        response = self._history.response
        channel = max(response.speed, response.turn, key=lambda each: each.gain * each.reaction)
        return max(1.0, channel.gain), channel.reaction, self._robot.max_acceleration * channel.lag

    def _way(self, speed: float, silence: float) -> float:
        """From the last measurement to rest, if zero is sent after this silence."""
        gain, reaction, knee = self._base()
        ramp = max(0.0, gain * speed - knee) ** 2 / (2 * self._robot.max_acceleration)
        return gain * speed * (silence + _NOTICING + reaction) + ramp

    def _safe_speed(self) -> float:
        """Solves `_way` for the speed."""
        gain, reaction, knee = self._base()
        seconds = self._patience() + _NOTICING + reaction
        acceleration = self._robot.max_acceleration
        left = self._distance - knee * seconds
        if left <= 0:
            return self._distance / seconds / gain
        beyond = acceleration * (math.sqrt(seconds**2 + 2 * left / acceleration) - seconds)
        return (knee + beyond) / gain
