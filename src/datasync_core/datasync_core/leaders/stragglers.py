"""How fast a leader that waits may go, given how far its followers are from their places."""

from __future__ import annotations

import math
from typing import Any

from datasync_core.model.fleet import Fleet

_SLACK = 0.1  # metres, or two tolerances if that is more
# A place can lie within an obstacle. A leader that stood still would then wait for ever.
_CRAWL = 0.05
_OVERDUE = 3.0  # seconds without a report after which a follower is missing
_GIVEN_UP = 30.0  # seconds after which a missing follower is left behind
_NOTABLE = 0.05  # a change of the pace
_TELL_EVERY = 0.2  # seconds at the least


def pace_for(error: float, tolerance: float) -> float:
    """Full speed up to the slack, and a crawl from three times that."""
    slack = max(_SLACK, 2 * tolerance)
    return min(1.0, max(_CRAWL, (3 * slack - error) / (2 * slack)))


class Lag:
    """On a follower: whether its error has changed so much that the leader should hear of it."""

    def __init__(self, fleet: Fleet) -> None:
        self._tolerance = fleet.tolerance
        self._told, self._told_at = 1.0, -math.inf

    def is_news(self, error: float, now: float) -> bool:
        pace = pace_for(error, self._tolerance) if math.isfinite(error) else self._told
        if abs(pace - self._told) < _NOTABLE or now - self._told_at < _TELL_EVERY:
            return False
        self._told, self._told_at = pace, now
        return True


class Stragglers:
    """On the leader. It does not wait for a follower that was refused, or has a fault."""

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

    def pace(self, now: float) -> tuple[float, str]:
        """The share of its speed at which the leader may go, and who is furthest behind."""
        worst, slowest = 0.0, ""
        for name, (error, at) in self._errors.items():
            error = error if now - at < _OVERDUE else math.inf
            if error > worst and now - at < _GIVEN_UP:
                worst, slowest = error, name
        pace = pace_for(worst, self._tolerance)
        return pace, slowest if pace < 1 else ""
