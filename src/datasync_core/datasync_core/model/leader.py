"""Leaders that are steered, and places that move about the leader, as plain values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from datasync_core.arrays import Array

DEFAULT_FORMATION = "default"  # the followers' own offsets

VERDICT_SCOPE = (
    "Behind this leader a verdict promises stability, but no bound on the error while a place is "
    "steered, slowed, turned or changed."
)

Script = tuple[tuple[float, float, float], ...]  # stretches of seconds, speed and turn rate


@dataclass(frozen=True)
class SimulatedDrive:
    """Stands in for a leading robot and for whoever drives it."""

    script: Script = ((5.0, 0.0, 0.0), (10.0, 0.1, 0.0), (10.0, 0.1, 0.15), (10.0, 0.1, 0.0))
    lag: float = 0.2  # motor time constant, seconds
    noise: float = 0.0  # standard deviation of the measured pose


@dataclass(frozen=True)
class LeadingRobot:
    """Anything that publishes a pose. It is never commanded."""

    odom: str
    odom_type: Literal["auto", "odometry", "pose"] = "auto"
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # odometry frame in the fleet's: x, y, yaw
    radius: float | None = None
    timeout: float = 0.4  # seconds without a pose after which the fleet stops
    sim: SimulatedDrive | None = None


@dataclass(frozen=True)
class Joystick:
    cmd_vel: str = "/cmd_vel"
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)
    max_speed: float = 0.15
    max_turn_rate: float = 0.3
    max_acceleration: float = 0.3
    timeout: float = 0.7  # seconds; a key that is held down begins to repeat within this time
    script: Script = ()  # the commands in `simulate`


@dataclass(frozen=True)
class Waypoints:
    points: tuple[complex, ...]  # x + iy
    topic: str  # of new paths
    goal_topic: str = "/goal_pose"
    speed: float = 0.15
    closed: bool = False
    corner: float = 0.2  # metres by which the leader may miss a waypoint
    max_turn_rate: float = 1.0
    max_acceleration: float = 0.3


@dataclass(frozen=True, eq=False)
class LeaderConfig:
    """What a fleet has beyond a formula and offsets that are fixed in the room.

    The state of its `Leader` ends with a ramp: p positions, then p velocities. That is all of it
    for a steered leader. A formula's own states come first, and the ramp is added to its output.
    """

    source: LeadingRobot | Joystick | Waypoints | None  # None: the formula
    formations: Mapping[
        str, Array
    ]  # a row of offsets for each follower; the fleet starts in the first
    heading: float = 0.0  # the leader's at step 0
    frame: Literal["fixed", "turning", "trail"] = "fixed"
    waits: bool = False
    schedule: tuple[tuple[float, str], ...] = ()  # seconds since step 0, and a formation
    change_time: float | None = None  # seconds for a change of formation; None: from the distances
