"""What is near a robot, as its choice of a velocity sees it."""

from __future__ import annotations

import cmath
import math

from datasync_core.avoidance.beacon import DRIVING, FOLLOWING, FOREIGN, NO_RANK
from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.avoidance.obstacles import Bound, Obstacle, disc, walls
from datasync_core.avoidance.peers import View
from datasync_core.navigation.velocity_obstacles import HORIZON, MUST_AVOID, Neighbour

COMFORT = 0.12  # metres kept on top of the clearance, within which the brake would slow a robot
TIGHT = 0.015  # metres; with less to spare a robot first draws away
MOVING = 0.02  # m/s


def neighbours(
    config: AvoidanceConfig,
    view: View,
    body: complex,
    goal: complex,
    drift: complex,
    number: float,
    rank: float,
    courtesy: float,
) -> list[Neighbour]:
    """A robot without a `number` is at its place. One without a `rank` pushes nobody aside.

    `courtesy` is the cost of being in the way of one that would make way.
    """
    found = []
    for peer in view.moving:
        beacon, apart = peer.beacon, peer.member.apart
        if beacon is None or (beacon.mode != DRIVING and number == beacon.rank == NO_RANK):
            continue
        position = complex(beacon.x, beacon.y) - body
        velocity = 0j if beacon.mode == DRIVING else complex(beacon.vx, beacon.vy)
        distance, keep = abs(position), apart + COMFORT
        if distance > keep + HORIZON * (config.top_speed + abs(velocity)):
            continue
        if beacon.mode == FOREIGN and number == NO_RANK:
            # A place follows a leading robot a little late, which is no reason to leave it.
            keep, velocity = apart, (velocity + drift) / 2
        if abs(velocity - drift) < MOVING:  # the formation may be tighter than is comfortable
            keep = min(keep, max(apart, abs(position + body - goal)))
        if distance < keep:
            keep = distance + TIGHT * (distance < apart + TIGHT < keep)
        makes_way = beacon.mode == FOLLOWING and beacon.rank > rank
        cost = courtesy if makes_way else MUST_AVOID
        found.append(Neighbour(position, velocity, keep, cost, beacon.rank, peer.member.name))
    return found


def bounds(config: AvoidanceConfig, view: View, body: complex, goal: complex) -> list[Bound]:
    """Of what stands still."""
    x, y, way = body.real, body.imag, goal - body
    found = []
    for bound in [each.bound(x, y) for each in view.obstacles] + walls(config.room, x, y):
        if bound.slack < config.top_speed:
            slack = max(bound.slack, 0.0)
            goal_is_there = -TIGHT <= slack - way.real * bound.nx - way.imag * bound.ny <= TIGHT
            found.append(bound._replace(slack=slack if goal_is_there else slack - TIGHT))
    return found


def rivals(view: View, place: complex, drift: complex, arm: float) -> list[Obstacle]:
    """Robots at places so near to this one that no way of standing there has room for both."""
    found = []
    for peer in view.moving:
        beacon, member = peer.beacon, peer.member
        if (
            beacon
            and beacon.rank == NO_RANK
            and abs(complex(beacon.vx, beacon.vy) - drift) < MOVING
        ):
            theirs = complex(beacon.x, beacon.y) + cmath.rect(member.arm, beacon.sweep.heading)
            swing = 0.0 if abs(drift) > MOVING else arm + member.arm
            if abs(theirs - place) + swing < member.apart - TIGHT:
                found.append(disc(beacon.x, beacon.y, member.apart + COMFORT, member.name))
    return found


def settled(view: View) -> list[Obstacle]:
    """The robots that stand at their places."""
    return [
        disc(beacon.x, beacon.y, peer.member.apart, peer.member.name)
        for peer in view.moving
        if (beacon := peer.beacon)
        and beacon.rank == NO_RANK
        and math.hypot(beacon.vx, beacon.vy) < MOVING
    ]
