"""Limits how far a robot goes after its sensor has failed.

That distance has two parts: what it drives before it takes a silence for a failure, and its
braking. A faster robot waits less, and one that would still go too far is slowed.

The distance holds for the largest gain and lag in the robot's envelope, at its learned delay. The
envelope's extra delay is left out, since it would halve the speed of a common base.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence

from datasync_core.model.fleet import Robot, Safety
from datasync_core.vehicles.history import CommandHistory

_DEFAULT_M = 0.1
_NOTICING_S = 0.02  # between two looks at the clock
_MIN_PATIENCE_S = 0.08  # a busy computer delays messages by less, as a rule
_JITTER_S = 0.01  # by which a message that is not lost may be late
_PAUSES, _RECURRING = 100, 3  # a pause that comes 3 times among the last 100 is no failure

# The default distance never slows a robot below any of these.
_MIN_SPEED_M_S = 0.2
_SHARE_OF_MAX_SPEED = 0.5
_TIMES_PLACE_SPEED = 1.5  # so that it can catch up
_PLACE_STEPS = 5  # the place's speed is the median of so many steps, so that a jump does not count


class StoppingDistance:
    """`safety.stopping_distance` is a hard limit. The default gives way where it would cost much.

    The default is for odometry, whose driver can restart, and for a base that has been learned.
    """

    def __init__(
        self, robot: Robot, safety: Safety, period: float, history: CommandHistory
    ) -> None:
        self._robot, self._safety, self._period = robot, safety, period
        self._history = history
        self._distance = safety.stopping_distance or _DEFAULT_M
        self._odometry = False
        self._pauses: deque[float] = deque(maxlen=_PAUSES)
        self._place: Sequence[float] = ()
        self._place_steps = deque([0.0] * _PLACE_STEPS, maxlen=_PLACE_STEPS)

    def heard(self, pause: float, *, odometry: bool) -> None:
        """Note a measurement that came `pause` seconds after the one before."""
        self._odometry = odometry
        if pause <= self._safety.timeout:
            self._pauses.append(pause)

    def follow(self, place: Sequence[float]) -> None:
        """Note where the robot should be at this step; empty if nowhere."""
        known = len(place) == len(self._place) > 0
        self._place_steps.append(math.dist(place, self._place) if known else 0.0)
        self._place = tuple(place)

    def top_speed(self) -> float:
        """Return the speed in m/s that the controlled point may be given."""
        if not self._applies():
            return math.inf
        safe = self._safe_speed()
        if self._safety.stopping_distance is not None:
            return safe
        least = max(_MIN_SPEED_M_S, _SHARE_OF_MAX_SPEED * self._robot.max_speed)
        return max(safe, least, _TIMES_PLACE_SPEED * self._place_speed())

    def is_overdue(self, accepted_at: float, now: float) -> bool:
        """Return whether the robot must brake now, if its last accepted pose is from then."""
        silence = now - accepted_at
        if silence <= _MIN_PATIENCE_S or not self._applies() or silence <= self._patience():
            return False
        speed = self._history.fastest_since(accepted_at - self._history.response.reaction)
        return self._distance_to_rest(speed, silence) > self._distance

    def notice(self) -> str:
        """Return a message for the operator if the limit keeps the robot from its place."""
        top, needed = self.top_speed(), self._place_speed()
        if top >= needed:
            return ""
        return f"safety.stopping_distance allows {top:.2f} m/s, and its place moves faster"

    def _applies(self) -> bool:
        by_default = self._odometry and self._history.learned is not None
        return by_default or self._safety.stopping_distance is not None

    def _place_speed(self) -> float:
        return statistics.median(self._place_steps) / self._period

    def _patience(self) -> float:
        """Return the silence that it sits out at any speed: one lost pose must not stop it."""
        if len(self._pauses) < _RECURRING:
            return self._safety.timeout
        usual = sorted(self._pauses)[-_RECURRING]
        return max(_MIN_PATIENCE_S, 2 * usual + _JITTER_S)

    def _base(self) -> tuple[float, float, float]:
        """Return gain, reaction time, and the speed above which braking is at its limit."""
        history = self._history
        worst, extra_delay = history.worst, history.envelope.extra_delay
        return worst.gain, worst.reaction - extra_delay, self._robot.max_acceleration * worst.lag

    def _distance_to_rest(self, speed: float, silence: float) -> float:
        """Return the metres from the last pose to rest, if zero is sent after this silence."""
        gain, reaction, knee = self._base()
        ramp = max(0.0, gain * speed - knee) ** 2 / (2 * self._robot.max_acceleration)
        return gain * speed * (silence + _NOTICING_S + reaction) + ramp

    def _safe_speed(self) -> float:
        """Return the speed at which `_distance_to_rest` is the stopping distance."""
        gain, reaction, knee = self._base()
        seconds = self._patience() + _NOTICING_S + reaction
        acceleration = self._robot.max_acceleration
        left = self._distance - knee * seconds
        if left <= 0:
            return self._distance / seconds / gain
        beyond = acceleration * (math.sqrt(seconds**2 + 2 * left / acceleration) - seconds)
        return (knee + beyond) / gain
