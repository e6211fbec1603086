"""When a message was made, on the receiver's clock. The two clocks need not agree."""

from __future__ import annotations

import math

_DRIFT = 0.002  # the share by which two clocks may differ in pace
_LATEST = 2.0  # seconds; a message that seems later than this shows that its clock was set


class SensorClock:
    """Stamps space messages better than their arrivals do. The quickest arrival sets the offset."""

    def __init__(self) -> None:
        self._stamp: float | None = None
        self._made_at = -math.inf

    def repeats(self, stamp: float | None) -> bool:
        """A frozen driver that repeats itself measures nothing."""
        return stamp is not None and stamp == self._stamp

    def age(self, stamp: float | None, now: float) -> float | None:
        """Of another topic's message, if that is stamped by the same clock."""
        if stamp is None or self._stamp is None:
            return None
        return self._stamp + now - self._made_at - stamp

    def made_at(self, stamp: float | None, now: float) -> float:
        elapsed = 0.0 if stamp is None or self._stamp is None else stamp - self._stamp
        by_stamp = self._made_at + (1 + _DRIFT) * elapsed
        self._made_at = by_stamp if elapsed > 0 and now - _LATEST < by_stamp < now else now
        self._stamp = stamp
        return self._made_at
