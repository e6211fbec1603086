"""Where a base's centre can still get to, if it is sent nothing but zero from now on."""

from __future__ import annotations

import math
from typing import NamedTuple

from datasync_core.vehicles.history import Travel


class StoppingRegion(NamedTuple):
    """A fan ahead of the centre and a fan behind it, both widened to the sides."""

    ahead: float = 0.0  # metres, like the next two
    behind: float = 0.0
    aside: float = 0.0
    spread: float = 0.0  # radians by which the fans open to each side
    heading: float = 0.0  # of the middle of the forward fan, in the fleet's frame

    def along(self, direction: float) -> float:
        """Return how many metres the region extends in a direction of the fleet's frame."""
        ahead, behind, aside, spread, heading = self
        angle = abs(math.remainder(direction - heading, math.tau))
        distance = aside * min(1.0, math.sin(angle) + spread) if aside else 0.0
        if angle - spread < math.pi / 2:
            distance += ahead * math.cos(max(0.0, angle - spread))
        if behind and math.pi - angle - spread < math.pi / 2:
            distance += behind * math.cos(max(0.0, math.pi - angle - spread))
        return distance

    @property
    def extent(self) -> float:
        """A bound in metres on how far the region extends in any direction."""
        return self.ahead + self.behind + self.aside


def stopping_region(
    heading: float, pending: Travel, gain: float, *, moves_sideways: bool
) -> StoppingRegion:
    """Return the region of a base that has yet to carry out the `pending` travel.

    The base may do so with any gain up to `gain`, and may turn and drive in any order.
    """
    forward, left, length, to_left, to_right = [gain * part for part in pending]
    aside = 0.0
    if moves_sideways:
        # A path of this length between these two ends stays within an ellipse.
        heading, forward = heading + math.atan2(left, forward), math.hypot(forward, left)
        aside = math.sqrt(max(0.0, length * length - forward * forward)) / 2
    ahead, behind = max(0.0, length + forward) / 2, max(0.0, length - forward) / 2
    spread = max(0.0, to_left + to_right) / 2
    return StoppingRegion(ahead, behind, aside, spread, heading + (to_left - to_right) / 2)
