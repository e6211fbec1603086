"""Keeps a robot of a convoy on the leader's track while it is held back, and as it catches up."""

from __future__ import annotations

from itertools import pairwise

from datasync_core.navigation.velocity_obstacles import direction

_SPACING_M = 0.01  # between the points that are kept
_MAX_LENGTH_M = 1.0  # a robot that is further behind looks for a route of its own
_PASSED_M = 0.04  # from a point, at which it counts as reached
_AIM_M = 0.08  # aiming further cuts corners, and aiming nearer makes a sluggish base swing
_CATCH_UP_S = 1.0


class ConvoyTrail:
    """The path that a robot's place has taken, from where the robot has got to."""

    def __init__(self) -> None:
        self.points: list[complex] = []

    def extend(self, place: complex, position: complex) -> None:
        points = self.points
        if not points or abs(points[-1] - place) >= _SPACING_M:
            points.append(place)
        distances = [abs(point - position) for point in points]
        near = max(_PASSED_M, min(distances))
        del points[: max(i for i, distance in enumerate(distances) if distance <= near)]
        if self.length > _MAX_LENGTH_M:
            self.points = [place]

    @property
    def length(self) -> float:
        return sum(abs(b - a) for a, b in pairwise(self.points))

    def velocity(self, position: complex, place_speed: float, top_speed: float) -> complex | None:
        """Return the velocity that catches up along the trail, or None if it is not behind."""
        aim = next((each for each in self.points if abs(each - position) >= _AIM_M), None)
        if aim is None:
            return None
        behind = abs(self.points[0] - position) + self.length
        return direction(aim - position) * min(top_speed, place_speed + behind / _CATCH_UP_S)
