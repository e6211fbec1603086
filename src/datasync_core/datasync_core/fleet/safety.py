"""The keys under `safety`: the floor's walls and shapes, and warnings about robots on it."""

from __future__ import annotations

from collections.abc import Sequence

from datasync_core.arrays import Array
from datasync_core.fleet.fleet_keys import ShapeKeys
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.shapes import vector
from datasync_core.model.fleet import Fleet
from datasync_core.model.geometry import Box, Circle
from datasync_core.text import listed
from datasync_core.vehicles.response import CAUTIOUS

_SLOWEST_EXPERIMENT = 0.03  # m/s; dead bands and sensor noise hide a slower one


def resolve_arena(value: Array) -> Box:
    return _box(value, "arena", "safety", "arena")


def resolve_keep_out(shapes: Sequence[ShapeKeys]) -> tuple[Circle | Box, ...]:
    resolved = []
    for index, keys in enumerate(shapes):
        try:
            resolved.append(_shape(keys))
        except PlacedError as fault:
            raise PlacedError(fault.cause, "safety", "keep_out", index, *fault.place) from None
    return tuple(resolved)


def radius_warnings(fleet: Fleet) -> list[str]:
    robots = {name: each.robot for name, each in fleet.followers.items() if each.robot}
    unsized = [name for name, robot in robots.items() if robot.radius is None]
    warnings = []
    if unsized:
        warnings.append(
            f"without robot.radius a robot avoids nothing, and may collide ({listed(unsized)})"
        )
    leader = fleet.leading_robot
    if leader is not None and leader.radius is None and len(unsized) < len(robots):
        warnings.append("without leader.robot.radius the followers do not avoid the leading robot")
    return warnings


def stopping_warnings(fleet: Fleet) -> list[str]:
    distance = fleet.safety.stopping_distance
    learners = [name for name, each in fleet.followers.items() if each.robot and not each.data]
    if distance is None or not learners:
        return []
    top_speed = distance / CAUTIOUS.reaction
    if top_speed >= _SLOWEST_EXPERIMENT:
        return []
    return [
        f"safety.stopping_distance holds a robot below {top_speed:.2g} m/s until it has learned, "
        f"so its experiment may be refused ({listed(learners)}); learn with a larger distance first"
    ]


def _shape(keys: ShapeKeys) -> Circle | Box:
    if len(keys.given()) != 1:
        raise PlacedError("give each shape either a circle or a box")
    if keys.box is not None:
        return _box(keys.box, "box", "box")
    circle = Circle(*vector(keys.circle, 3, "x, y, radius", "circle").tolist())
    if circle.radius <= 0:
        raise PlacedError("the radius must be above 0; the order is x, y, radius", "circle")
    return circle


def _box(value: Array, what: str, *place: str) -> Box:
    order = "x min, x max, y min, y max"
    box = Box(*vector(value.ravel(), 4, order, *place).tolist())
    if box.x_min >= box.x_max or box.y_min >= box.y_max:
        raise PlacedError(f"the {what} is empty; the order is {order}", *place)
    return box
