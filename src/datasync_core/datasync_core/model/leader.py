"""Leaders that are steered, and places that move about the leader, as plain values."""

from __future__ import annotations

import cmath
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model import values as v
from datasync_core.model.geometry import ORIGIN, STILL, Pose, Twist
from datasync_core.model.keys import Key, Repeated, Section, key, timeout

DEFAULT_FORMATION = "default"  # the followers' own offsets
MAX_COORDINATE = 1e6  # metres

VERDICT_SCOPE = (
    "Behind this leader a verdict promises stability, but no bound on the error while a place is "
    "steered, slowed, turned or changed."
)

Script = tuple[tuple[float, float, float], ...]  # stretches of seconds, speed and turn rate


def scripted(script: Script, seconds: float) -> Twist:
    """Return the twist that a script gives at this time. After its script a leader stands."""
    for duration, speed, turn_rate in script:
        if seconds < duration - 1e-9:
            return speed, 0.0, turn_rate
        seconds -= duration
    return STILL


def _in_range(values: Any) -> Any:
    if np.abs(values).max() > MAX_COORDINATE:
        raise ValueError(f"expected numbers up to {MAX_COORDINATE:g}")
    return values


def _script(value: Array) -> Script:
    if value.size == 0:
        return ()
    rows = _in_range(v.matrix(np.atleast_2d(value), None, 3, "seconds, speed and turn rate"))
    if (rows[:, 0] <= 0).any():
        raise ValueError("each row begins with the seconds that it lasts, above 0")
    return tuple(map(tuple, rows.tolist()))


def _points(value: Array) -> tuple[complex, ...]:
    rows = _in_range(v.matrix(np.atleast_2d(value), None, 2, "x and y of each point"))
    return tuple(complex(x, y) for x, y in rows.tolist())


_POSE = v.POSE.then(_in_range)
_SCRIPT = v.MATRIX.then(_script, "script")


class SourceConfig(ABC):
    """The keys of one kind of steered leader, and what others need to know of that kind.

    Each kind is a frozen dataclass that derives from this, and is entered in `leaders.kinds`.
    """

    # Whether we move it ourselves, so that it can pause and slow for stragglers.
    virtual: ClassVar[bool] = True
    # Whether somebody steers it as it goes, so that the fleet cannot run in lockstep.
    needs_real_time: ClassVar[bool] = False

    @classmethod
    def computed(
        cls, given: Mapping[str, Any], fleet_name: str, period: float, formation: str
    ) -> dict[str, Any]:
        """Return the fields that depend on other keys. Raises PlacedError if keys conflict."""
        return {}

    @abstractmethod
    def start_pose(self) -> Pose:
        """Return its pose at step 0, in the fleet's frame."""

    @abstractmethod
    def describe(self) -> str:
        """Return what `datasync check` calls it, such as "a joystick on /cmd_vel"."""

    def exclusive_topics(self) -> dict[str, str]:
        """Return the topics that it hears and that no follower may use, by their keys."""
        return {}

    def missing_for_simulation(self) -> str:
        """Return what the file must add for this leader to move in a simulation, if anything."""
        return ""

    def top_speed(self, arm: float) -> float:
        """Return the m/s to which an operator can drive a place that swings `arm` metres from it.

        It is 0 where a simulation already shows all that is known of its motion.
        """
        return 0.0


@dataclass(frozen=True)
class SimulatedDrive:
    """Stands in for a leading robot and for whoever drives it."""

    script: Script = key(
        _SCRIPT,
        "What its driver commands.",
        ((5.0, 0.0, 0.0), (10.0, 0.1, 0.0), (10.0, 0.1, 0.15), (10.0, 0.1, 0.0)),
        shown="a gentle bend",
    )
    lag: float = key(v.NON_NEGATIVE, "Time constant of the motors, in seconds.", 0.2)
    noise: float = key(v.NON_NEGATIVE, "Standard deviation of the measured pose.", 0.0)


@dataclass(frozen=True)
class LeadingRobot(SourceConfig):
    """Anything that publishes a pose. It is never commanded."""

    odom: str = key(v.TOPIC, "Where its pose is published.")
    odom_type: Literal["auto", "odometry", "pose"] = key(
        v.ODOM_TYPE, "Whether `odom` carries `Odometry` or `PoseStamped`.", "auto"
    )
    origin: Pose = key(_POSE, "The odometry frame in the fleet's frame.", ORIGIN)
    radius: float | None = key(
        v.POSITIVE, "Metres: a circle that holds its body. Followers keep clear of it.", None
    )
    timeout: float = key(
        v.POSITIVE, "Seconds without a pose until the fleet stops.", 0.4, shown="{} or 3 periods"
    )
    sim: SimulatedDrive | None = key(
        Section(SimulatedDrive),
        "Simulates the robot and its driver. `{}` takes the defaults.",
        None,
    )

    virtual = False
    needs_real_time = True

    @classmethod
    def computed(
        cls, given: Mapping[str, Any], fleet_name: str, period: float, formation: str
    ) -> dict[str, Any]:
        return {"timeout": timeout(given, "timeout", max(cls.timeout, 3 * period), period)}

    def start_pose(self) -> Pose:
        return self.origin

    def describe(self) -> str:
        return "a simulated robot" if self.sim else f"the robot on {self.odom}"

    def exclusive_topics(self) -> dict[str, str]:
        return {"odom": self.odom}

    def missing_for_simulation(self) -> str:
        return "" if self.sim else "give leader.robot a `sim`"


@dataclass(frozen=True)
class Joystick(SourceConfig):
    cmd_vel: str = key(v.TOPIC, "Where it hears `Twist` or `TwistStamped`.", "/cmd_vel")
    start: Pose = key(_POSE, "Its pose at step 0.", ORIGIN)
    max_speed: float = key(v.POSITIVE, "In m/s.", 0.15)
    max_turn_rate: float = key(v.POSITIVE, "In rad/s.", 0.3)
    max_acceleration: float = key(v.POSITIVE, "In m/s².", 0.3, shown="full speed in 0.5 s")
    # A key of a keyboard that is held down begins to repeat within the default.
    timeout: float = key(
        v.POSITIVE, "Seconds without a command until it halts.", 0.7, shown="{} or 3 periods"
    )
    script: Script = key(_SCRIPT, "The commands in `simulate`.", ())

    needs_real_time = True

    @classmethod
    def computed(
        cls, given: Mapping[str, Any], fleet_name: str, period: float, formation: str
    ) -> dict[str, Any]:
        speed = given.get("max_speed", cls.max_speed)
        return {
            "timeout": timeout(given, "timeout", max(cls.timeout, 3 * period), period),
            "max_acceleration": given.get("max_acceleration", speed / 0.5),
        }

    def start_pose(self) -> Pose:
        return self.start

    def describe(self) -> str:
        return f"a joystick on {self.cmd_vel}"

    def exclusive_topics(self) -> dict[str, str]:
        return {"cmd_vel": self.cmd_vel}

    def missing_for_simulation(self) -> str:
        return "" if self.script else "give leader.joystick a `script`"

    def top_speed(self, arm: float) -> float:
        return max(self.max_speed, self.max_turn_rate * arm)


@dataclass(frozen=True)
class Waypoints(SourceConfig):
    points: tuple[complex, ...] = key(  # x + iy
        v.MATRIX.then(_points, "rows of [x, y]"), "It starts at the first, facing the second."
    )
    topic: str = key(v.TOPIC, "Where it hears a new `nav_msgs/Path`.", shown="/FLEET/leader/path")
    goal_topic: str = key(v.TOPIC, "Where it hears a goal as `PoseStamped`.", "/goal_pose")
    speed: float = key(v.POSITIVE, "In m/s.", 0.15)
    closed: bool = key(v.FLAG, "Go back to the first point, and round again for ever.", False)
    corner: float = key(
        v.NON_NEGATIVE, "Metres by which it may miss a waypoint. At 0 it stops there to turn.", 0.2
    )
    max_turn_rate: float = key(
        v.POSITIVE, "In rad/s.", 1.0, shown="{}; 0.3 if places are `turning`"
    )
    max_acceleration: float = key(v.POSITIVE, "In m/s².", 0.3)

    @classmethod
    def computed(
        cls, given: Mapping[str, Any], fleet_name: str, period: float, formation: str
    ) -> dict[str, Any]:
        topic = given.get("topic", f"/{fleet_name}/leader/path")
        if topic == given.get("goal_topic", cls.goal_topic):
            raise v.PlacedError("paths and goals need a topic each", "topic")
        # Places that swing round with the leader move much faster than it does in a turn.
        turn_rate = 0.3 if formation == "turning" else cls.max_turn_rate
        return {"topic": topic, "max_turn_rate": given.get("max_turn_rate", turn_rate)}

    def start_pose(self) -> Pose:
        first = self.points[0]
        second = next((point for point in self.points if point != first), first)
        return first.real, first.imag, cmath.phase(second - first)

    def describe(self) -> str:
        return f"a{' closed' * self.closed} path of {len(self.points)} point(s)"


_CHANGE = {
    "at": Key(v.NON_NEGATIVE, "Seconds since step 0."),
    "form": Key(v.TEXT, "An entry of `formations`, or `default`."),
}


@dataclass(frozen=True, eq=False)
class LeaderConfig:
    """What a fleet has beyond a formula and offsets that are fixed in the room.

    The state of its `Leader` ends with a ramp: p positions, then p velocities. That is all of it
    for a steered leader. A formula's own states come first, and the ramp is added to its output.
    In the file `waits` stands under `leader`, and the other keys at the top level.
    """

    source: SourceConfig | None  # None: the formula
    # For each formation, a row of offsets for each follower. The fleet starts in the first.
    formations: Mapping[str, Array] = key(
        Repeated(Repeated(v.VECTOR, named=True), named=True),
        "Named sets of offsets, such as `column: {tb1: [-0.6, 0]}`, for `datasync form`.",
        shown="none",
    )
    heading: float = 0.0  # the leader's at step 0
    frame: Literal["fixed", "turning", "trail"] = key(
        v.one_of("fixed", "turning", "trail"),
        "What an offset means: [x, y] in the room, [ahead, left] of the leader, or [along, left] "
        "of its track, negative behind. The last two need a leader with two outputs.",
        "fixed",
        name="formation",
    )
    waits: bool = key(
        v.FLAG,
        "The leader pauses on a stop, and slows for stragglers. A `robot` cannot.",
        False,
        shown="true for `joystick` and `path`",
    )
    schedule: tuple[tuple[float, str], ...] = key(  # seconds since step 0, and a formation
        Repeated(Section(None, _CHANGE)), "Changes of formation at set times.", ()
    )
    change_time: float | None = key(
        v.POSITIVE,
        "Seconds that a change of formation takes.",
        None,
        shown="from the distances and the robots' `max_speed`",
    )
