"""How fast a leader that waits may go, given how far its followers are from their places."""

from __future__ import annotations

import math
from typing import Any

from datasync_core.model.fleet import Fleet

_FREE_ERROR = 0.1  # metres of error that do not slow the leader; two tolerances if that is more
# A place can lie within an obstacle. A leader that stood still would then wait for ever.
_MIN_FACTOR = 0.05
_MISSING_AFTER = 3.0  # seconds without a report after which a follower is missing
_ABANDON_AFTER = 30.0  # seconds after which a missing follower is left behind
_REPORTED_CHANGE = 0.05  # change of the speed factor that a follower reports at once
_REPORT_INTERVAL = 0.2  # least seconds between two such reports


def speed_factor_for(error: float, tolerance: float) -> float:
    """Return the share of its speed that the leader keeps when a follower has this error.

    It is 1 up to the free error, and falls linearly to a crawl at three times that.
    """
    free = max(_FREE_ERROR, 2 * tolerance)
    return min(1.0, max(_MIN_FACTOR, (3 * free - error) / (2 * free)))


class LagReporter:
    """On a follower: decides when its error has changed enough to tell the leader at once."""

    def __init__(self, fleet: Fleet) -> None:
        self._tolerance = fleet.tolerance
        self._reported, self._reported_at = 1.0, -math.inf

    def is_news(self, error: float, now: float) -> bool:
        speed_factor = (
            speed_factor_for(error, self._tolerance) if math.isfinite(error) else self._reported
        )
        if (
            abs(speed_factor - self._reported) < _REPORTED_CHANGE
            or now - self._reported_at < _REPORT_INTERVAL
        ):
            return False
        self._reported, self._reported_at = speed_factor, now
        return True


class Stragglers:
    """On the leader: the followers' latest errors. Refused and faulty ones are not waited for."""

    def __init__(self, fleet: Fleet) -> None:
        self._tolerance = fleet.tolerance
        self._errors: dict[str, tuple[float, float]] = {}  # and when each was last known
        self._faults: dict[str, set[str]] = {name: set() for name in fleet.followers}

    def hear(self, status: Any, now: float) -> None:
        """Take the NodeStatus of any node that serves a follower."""
        name, faults = status.name, self._faults[status.name]
        faults.discard(status.kind)
        if status.fault or (status.kind == "follower" and status.verdict == "refused"):
            faults.add(status.kind)
        if faults:
            self._errors.pop(name, None)
        elif status.kind == "follower" and math.isfinite(status.error):
            self._errors[name] = status.error, now
        elif status.kind == "follower" and name in self._errors:
            self._errors[name] = math.inf, self._errors[name][1]  # it has lost its state

    def speed_factor(self, now: float) -> tuple[float, str]:
        """Return the share of its speed that the leader may use, and who slows it, if anyone."""
        worst, slowest = 0.0, ""
        for name, (error, at) in self._errors.items():
            error = error if now - at < _MISSING_AFTER else math.inf
            if error > worst and now - at < _ABANDON_AFTER:
                worst, slowest = error, name
        speed_factor = speed_factor_for(worst, self._tolerance)
        return speed_factor, slowest if speed_factor < 1 else ""
