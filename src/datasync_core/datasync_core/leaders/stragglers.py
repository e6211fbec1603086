"""How fast a leader that waits may go, given how far its followers are from their places."""

from __future__ import annotations

import math

from datasync_core.spec import Fleet

_SLACK = 0.1  # metres, or two tolerances if that is more
# A place can lie within an obstacle. A leader that stood still would then wait for ever.
_CRAWL = 0.05
_OVERDUE = 3.0  # seconds without a report after which a follower is missing
_GIVEN_UP = 15.0  # seconds after which a missing follower is left behind


def pace_for(error: float, tolerance: float) -> float:
    """Full speed up to the slack, and a crawl from three times that."""
    slack = max(_SLACK, 2 * tolerance)
    return min(1.0, max(_CRAWL, (3 * slack - error) / (2 * slack)))


class Stragglers:
    def __init__(self, fleet: Fleet) -> None:
        self._tolerance = fleet.tolerance
        self._errors: dict[str, tuple[float, float]] = {}  # and when each was last known

    def report(self, name: str, error: float, now: float) -> None:
        """A follower's distance from its place; NaN if it does not know where it is."""
        if math.isfinite(error):
            self._errors[name] = error, now
        elif name in self._errors:
            self._errors[name] = math.inf, self._errors[name][1]

    def forget(self, name: str) -> None:
        """For a follower that will not come: it was refused, or has a fault."""
        self._errors.pop(name, None)

    def pace(self, now: float) -> tuple[float, str]:
        """The share of its speed at which the leader may go, and who is furthest behind."""
        worst, slowest = 0.0, ""
        for name, (error, at) in self._errors.items():
            error = error if now - at < _OVERDUE else math.inf
            if error > worst and now - at < _GIVEN_UP:
                worst, slowest = error, name
        pace = pace_for(worst, self._tolerance)
        return pace, slowest if pace < 1 else ""
