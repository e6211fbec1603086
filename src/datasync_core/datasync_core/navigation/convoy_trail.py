"""Keeps a robot of a convoy on the track while it is held back, and as it catches up.

Nothing here is needed for safety.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field

from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.model.geometry import Point
from datasync_core.navigation.velocity_obstacles import as_point, direction

_SPACING = 0.01  # metres between the points kept
_LONGEST = 1.0  # metres; a robot that is further behind looks for a way of its own
_PASSED = 0.04  # metres from a point at which it counts as reached
_AIM = 0.08  # metres; further cuts corners, and nearer makes a sluggish base swing
_CATCH_UP = 1.0  # seconds


@dataclass
class ConvoyTrail:
    """The way that a robot's place has gone, from where the robot has got to."""

    points: list[Point] = field(default_factory=list)

    def extend(self, place: Point, position: Point) -> None:
        points = self.points
        if not points or math.dist(points[-1], place) >= _SPACING:
            points.append(place)
        distances = [math.dist(point, position) for point in points]
        near = max(_PASSED, min(distances))
        del points[: max(i for i, distance in enumerate(distances) if distance <= near)]
        if self.length > _LONGEST:
            self.points = [place]

    @property
    def length(self) -> float:
        return sum(map(math.dist, self.points, self.points[1:]))

    def velocity(
        self, position: Point, heading: float, pace: float, config: AvoidanceConfig
    ) -> Point | None:
        """That catches up with a place that moves at `pace`. None if the direct way will do."""
        aim = next((each for each in self.points if math.dist(each, position) >= _AIM), None)
        if aim is None:
            return None
        way = direction(complex(*aim) - complex(*position))
        if config.robot.kind != "holonomic" and (way * cmath.rect(1.0, -heading)).real < 0:
            return None  # whether to back up or turn round is decided ahead of the filter
        behind = math.dist(position, self.points[0]) + self.length
        return as_point(way * min(config.top_speed, pace + behind / _CATCH_UP))
