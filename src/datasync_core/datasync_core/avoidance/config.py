"""What one robot's collision filter takes from the fleet file."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from datasync_core.avoidance.obstacles import Obstacle, disc, widened
from datasync_core.model.fleet import LEADER, Fleet, Robot
from datasync_core.model.geometry import Box, Point

# A robot may pass a bound by this much, so that the noise of its pose does not stop it. Two robots
# may both do so, and therefore twice this distance is kept on top of the clearance.
POSE_TOLERANCE_M = 0.005


@dataclass(frozen=True)
class Member:
    """A robot of the fleet, as the robot that owns the configuration sees it."""

    name: str
    min_distance: float  # metres between its centre and this robot's
    origin: Point | None  # where it starts, if the fleet file tells
    lookahead: float  # metres from its centre to its controlled point


@dataclass(frozen=True)
class AvoidanceConfig:
    robot: Robot
    index: int  # of this robot in `members`
    members: tuple[Member, ...]
    shapes: tuple[Obstacle, ...]  # the keep-out shapes, widened by the body and the clearance
    room: Box | None  # the arena, narrowed likewise
    period: float
    timeout: float  # seconds without a command after which the watchdog sends the base zero
    answer_timeout: float  # seconds for which a robot drives on without a peer's answer
    lost_after: float  # seconds of silence after which a peer is lost; it has long been braking


def bodies(fleet: Fleet) -> dict[str, float | None]:
    """Return the radius of each robot that sends beacons, in the order that numbers them.

    The result is empty if no robot has a radius, since then nobody avoids anything.
    """
    radii = {name: each.robot.radius for name, each in fleet.followers.items() if each.robot}
    if radii and fleet.leading_robot is not None and fleet.leading_robot.radius:
        radii[LEADER] = fleet.leading_robot.radius
    return radii if any(radii.values()) else {}


def avoidance_config(fleet: Fleet, name: str) -> AvoidanceConfig:
    robot, safety, radii = fleet.followers[name].robot, fleet.safety, bodies(fleet)
    assert robot is not None
    largest = max(radius or 0.0 for radius in radii.values())  # stands in for a missing radius
    margin = (robot.radius or largest) + safety.clearance + 2 * POSE_TOLERANCE_M
    origins = _distinct_origins(fleet)
    arms = {other: each.robot.lookahead for other, each in fleet.followers.items() if each.robot}
    room = None
    if safety.arena is not None:
        # The controlled point must not leave the arena either, whichever way the robot faces.
        inset = max(margin, robot.lookahead + 2 * POSE_TOLERANCE_M)
        x_min, x_max, y_min, y_max = safety.arena
        room = Box(x_min + inset, x_max - inset, y_min + inset, y_max - inset)
    return AvoidanceConfig(
        robot=robot,
        index=list(radii).index(name),
        members=tuple(
            Member(other, margin + (radius or largest), origins.get(other), arms.get(other, 0.0))
            for other, radius in radii.items()
        ),
        shapes=tuple(
            widened(shape, margin, shape_name(index)) for index, shape in enumerate(safety.keep_out)
        ),
        room=room,
        period=fleet.period,
        timeout=safety.timeout,
        answer_timeout=fleet.network.coast,
        lost_after=fleet.network.coast + 2 * fleet.network.timeout,
    )


def among_parked(config: AvoidanceConfig) -> AvoidanceConfig:
    """Return the configuration of a robot that moves alone, while the others stay parked."""
    others = (each for index, each in enumerate(config.members) if index != config.index)
    parked = [disc(*each.origin, each.min_distance, each.name) for each in others if each.origin]
    members = (config.members[config.index],)
    return replace(config, index=0, members=members, shapes=(*config.shapes, *parked))


def shape_name(index: int) -> str:
    return f"keep-out shape {index + 1}"


def _distinct_origins(fleet: Fleet) -> dict[str, Point]:
    """Return the origins that tell where a robot starts.

    Under motion capture all robots have the same origin, which says nothing about their start.
    """
    origins = {name: each.robot.origin[:2] for name, each in fleet.followers.items() if each.robot}
    if fleet.leading_robot is not None:
        origins[LEADER] = fleet.leading_robot.origin[:2]
    uses = Counter(origins.values())
    return {name: point for name, point in origins.items() if uses[point] == 1}
