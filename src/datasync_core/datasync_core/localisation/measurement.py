"""What a sensor reports, and when it did so."""

from __future__ import annotations

import math
from dataclasses import dataclass

from datasync_core.model.geometry import Pose, Twist

_MAX_CLOCK_DRIFT = 0.002  # the share by which two clocks may differ in rate
_MAX_LATENESS_S = 2.0  # a stamp that is further off shows that the sensor's clock was set


@dataclass(frozen=True)
class Measurement:
    """A pose of the base's centre, from odometry, a tracker or a localiser."""

    x: float
    y: float
    yaw: float
    velocity: Twist | None = None  # only odometry has one
    position_variance: float = 0.0  # as the sensor claims; only that of a correction is used
    yaw_variance: float = 0.0

    @property
    def pose(self) -> Pose:
        return self.x, self.y, self.yaw


def is_finite(*values: float) -> bool:
    """Return whether all are numbers, and small enough to compute with."""
    return sum(map(abs, values)) < 1e9


class SensorClock:
    """Finds when each message of a topic was made, on our clock. The sensor's need not agree.

    Stamps space messages better than their arrivals do, and the quickest arrival gives the offset
    between the two clocks. A message without a usable stamp counts as made when it arrives.
    """

    def __init__(self) -> None:
        self._stamp: float | None = None
        self.made_at = -math.inf  # of the newest message

    def repeats(self, stamp: float | None) -> bool:
        """Whether this is the last stamp again. A frozen driver measures nothing."""
        return stamp is not None and stamp == self._stamp

    def advance(self, stamp: float | None, now: float) -> float:
        """Take a message that arrives now. Return the seconds since the last one was made."""
        stamped = 0.0 if stamp is None or self._stamp is None else stamp - self._stamp
        before, self._stamp = self.made_at, stamp
        by_stamp = before + (1 + _MAX_CLOCK_DRIFT) * stamped
        if stamped > 0 and abs(now - by_stamp) < _MAX_LATENESS_S:
            self.made_at = min(by_stamp, now)
            return stamped
        self.made_at = now
        return max(0.0, now - before) if before > -math.inf else 0.0

    def age(self, stamp: float | None, now: float) -> float | None:
        """Return the age of another topic's message, supposing that the same clock stamped it."""
        if stamp is None or self._stamp is None:
            return None
        return self._stamp + now - self.made_at - stamp
