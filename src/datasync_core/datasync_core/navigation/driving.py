"""The input that takes a robot's body, and not the point ahead of it, the chosen way."""

from __future__ import annotations

import cmath
import math

from datasync_core.avoidance.stopping_region import StoppingModel
from datasync_core.model.geometry import Point
from datasync_core.navigation.planner import LocalPlanner
from datasync_core.vehicles import vehicle_for

_BEHIND = 0.6 * math.pi  # a way that is further round is driven backwards, if that is allowed
_STANDING = 0.005  # m/s


def drive_along(way: LocalPlanner, heading: float, braking: StoppingModel) -> Point | None:
    """None if the controller's own input will do."""
    robot = way.config.robot
    if way.detour is None or robot.kind == "holonomic":
        return way.detour
    speed, bearing = cmath.polar(complex(*(way.face or way.detour)))
    off = math.remainder(bearing - heading, math.tau)
    if way.face:
        speed = 0.0
    elif speed < _STANDING:
        return 0.0, 0.0
    elif robot.reverse and abs(off) > _BEHIND:
        speed, off = -speed, math.remainder(off + math.pi, math.tau)
    # As quick as a loop with this lag and delay can be without swinging.
    turn = off * min(3.0, 0.9 / (braking.gain * (braking.lag + braking.delay)))
    turn = min(max(turn, -robot.max_turn_rate), robot.max_turn_rate)
    speed = min(max(speed, -way.config.top_speed), way.config.top_speed)
    return vehicle_for(robot).point_velocity(
        (speed * max(0.0, math.cos(off)) ** 2, 0.0, turn), heading
    )
