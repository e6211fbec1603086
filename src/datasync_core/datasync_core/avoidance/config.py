"""What one robot's filter takes from the fleet file."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from datasync_core.avoidance.obstacles import Obstacle, disc, widened
from datasync_core.model.fleet import LEADER, Fleet, Robot
from datasync_core.model.geometry import Box, Point

# Each robot may be this far over a line before it counts, for the noise of its pose. Twice that
# is kept on top of the clearance.
TOLERANCE = 0.005  # metres


@dataclass(frozen=True)
class Member:
    name: str
    apart: float  # least distance between its centre and this robot's
    origin: Point | None  # where it starts, if the fleet file tells
    arm: float  # from its centre to its controlled point


@dataclass(frozen=True)
class AvoidanceConfig:
    robot: Robot
    index: int  # of this robot in `members`
    members: tuple[Member, ...]
    shapes: tuple[Obstacle, ...]  # widened, so that the centre must stay out of them
    room: Box | None  # where the centre may be
    top_speed: float
    tolerance: float
    period: float
    hold: float  # seconds for which the base may keep a twist before somebody sends zero
    patience: float  # seconds for which a robot moves on without an answer
    lost_after: float  # seconds of silence by which a robot that is cut off has stopped
    convoy: bool = False  # places follow the leader's track


def bodies(fleet: Fleet) -> dict[str, float | None]:
    """The radius of all that send beacons, in the order of their numbers. Empty if none has one."""
    radii = {name: each.robot.radius for name, each in fleet.followers.items() if each.robot}
    if radii and fleet.leading_robot is not None and fleet.leading_robot.radius:
        radii[LEADER] = fleet.leading_robot.radius
    return radii if any(radii.values()) else {}


def avoidance_config(fleet: Fleet, name: str) -> AvoidanceConfig:
    follower, safety, radii = fleet.followers[name], fleet.safety, bodies(fleet)
    robot = follower.robot
    assert robot is not None
    unknown = max(radius or 0.0 for radius in radii.values())
    keep = (robot.radius or unknown) + safety.clearance + 2 * TOLERANCE
    origins = _origins(fleet)
    arms = {other: each.robot.lookahead for other, each in fleet.followers.items() if each.robot}
    room = None
    if safety.arena is not None:
        # The controlled point must not leave the arena either, whichever way the robot faces.
        inset = max(keep, robot.lookahead + 2 * TOLERANCE)
        x_min, x_max, y_min, y_max = safety.arena
        room = Box(x_min + inset, x_max - inset, y_min + inset, y_max - inset)
    top_speed = robot.max_speed
    if follower.input_limits is not None:
        allowed = float(min(-follower.input_limits[0].max(), follower.input_limits[1].min()))
        top_speed = min(top_speed, allowed) if allowed > 0 else top_speed
    return AvoidanceConfig(
        robot=robot,
        index=list(radii).index(name),
        members=tuple(
            Member(other, keep + (radius or unknown), origins.get(other), arms.get(other, 0.0))
            for other, radius in radii.items()
        ),
        shapes=tuple(
            widened(shape, keep, shape_name(number)) for number, shape in enumerate(safety.keep_out)
        ),
        room=room,
        top_speed=top_speed,
        tolerance=fleet.tolerance,
        period=fleet.period,
        hold=safety.timeout,
        patience=fleet.network.coast,
        lost_after=fleet.network.coast + 2 * fleet.network.timeout,
        convoy=fleet.steering is not None and fleet.steering.frame == "trail",
    )


def among_parked(config: AvoidanceConfig) -> AvoidanceConfig:
    """For a robot that moves alone, while all others stand where they start."""
    others = (each for i, each in enumerate(config.members) if i != config.index)
    parked = tuple(disc(*each.origin, each.apart, each.name) for each in others if each.origin)
    members = (config.members[config.index],)
    return replace(config, index=0, members=members, shapes=config.shapes + parked)


def shape_name(index: int) -> str:
    return f"keep-out shape {index + 1}"


def _origins(fleet: Fleet) -> dict[str, Point]:
    """Under motion capture all robots have the same origin, which says nothing of their start."""
    origins = {name: each.robot.origin[:2] for name, each in fleet.followers.items() if each.robot}
    if fleet.leading_robot is not None:
        origins[LEADER] = fleet.leading_robot.origin[:2]
    uses = Counter(origins.values())
    return {name: point for name, point in origins.items() if uses[point] == 1}
