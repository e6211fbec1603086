"""Keeps the place where a base would stop on its own side of every line and obstacle."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from datasync_core.avoidance.beacon import FOREIGN
from datasync_core.avoidance.config import TOLERANCE, AvoidanceConfig
from datasync_core.avoidance.obstacles import Bound, disc, walls
from datasync_core.avoidance.peers import Peers, View
from datasync_core.avoidance.stopping_region import Parts, StoppingModel
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Pose, Twist


@dataclass
class SafetyLimiter:
    """At each step, `share` slows a robot in good time, and `admits` has the last word."""

    config: AvoidanceConfig
    braking: StoppingModel
    held_by: str = ""
    waiting: bool = False  # for an answer, and not for room
    bounds: list[Bound] = field(default_factory=list)  # like the next two, of this step
    max_travel: float = 0.0
    to_come: Parts = ()

    def share(
        self, twist: Twist, before: Twist, pose: Pose, peers: Peers, view: View, now: float
    ) -> float:
        """How much of the twist's speed leaves room to slow down within the acceleration limit."""
        config, braking, (x, y, heading) = self.config, self.braking, pose
        speed = math.hypot(twist[0], twist[1])
        seconds = config.hold + max(0.05, 0.5 * speed / config.robot.max_acceleration)
        self.to_come = braking.to_come(now)
        full = braking.sweep(heading, self.to_come, twist, seconds)
        turning = braking.sweep(heading, self.to_come, (0.0, 0.0, twist[2]), seconds)

        share, self.max_travel, self.waiting = 1.0, view.max_travel, False
        if full.extent > view.max_travel:
            share = _share(turning.extent, full.extent, view.max_travel)
            self.held_by, self.waiting = view.waiting_for, True
        # The limits give a twist between this one and the one before, and none goes further.
        fastest = max(speed, math.hypot(before[0], before[1]))
        within = braking.gain * (self.to_come[2] + fastest * seconds)
        self.max_travel = min(self.max_travel, 2 * within + TOLERANCE)
        lines = peers.lines(view, x, y, within)
        for line in lines:
            if line.slack < -TOLERANCE:  # the peer does not know where it would go from here
                share, self.max_travel, self.held_by = 0.0, 0.0, line.name
        self.bounds = lines + [each for each in self._standing(view, x, y) if each.slack < within]
        for nx, ny, slack, name in self.bounds:
            direction = math.atan2(ny, nx)
            if (needed := full.along(direction)) > slack:
                fits = _share(turning.along(direction), needed, slack)
                if fits < share:
                    share, self.held_by, self.waiting = fits, name, False
        return share

    def admits(self, twist: Twist, heading: float) -> bool:
        """Whether the base stops in time even if it keeps this twist until the watchdog acts."""
        sweep = self.braking.sweep(heading, self.to_come, twist, self.config.hold)
        moves = math.hypot(twist[0], twist[1]) > 1e-9
        if sweep.extent > self.max_travel + TOLERANCE or (moves and not self.max_travel):
            return False
        return all(
            sweep.along(math.atan2(ny, nx)) <= max(0.0, slack) + TOLERANCE
            for nx, ny, slack, _ in self.bounds
        )

    def _standing(self, view: View, x: float, y: float) -> list[Bound]:
        """Of all that takes no share of the floor."""
        bounds = [obstacle.bound(x, y) for obstacle in view.obstacles]
        for peer in view.moving:
            if (beacon := peer.beacon) and beacon.mode == FOREIGN:
                body = disc(beacon.x, beacon.y, peer.member.apart, peer.member.name)
                bounds.append(body.bound(x, y))
        return bounds + walls(self.config.room, x, y)


def _share(anyway: float, needed: float, slack: float) -> float:
    """Standing takes the robot `anyway` metres, and its full speed takes it `needed`."""
    if needed <= anyway + 1e-6:
        return 1.0
    return max(0.0, slack - anyway) / (needed - anyway)


def within_limits(twist: Twist, robot: Robot) -> Twist:
    speed = math.hypot(twist[0], twist[1])
    excess = max(1.0, speed / robot.max_speed, abs(twist[2]) / robot.max_turn_rate)
    return twist[0] / excess, twist[1] / excess, twist[2] / excess
