"""The keys at the top of a fleet file, and those of the leader and the graph."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from datasync_core.fleet import steering_keys as sk
from datasync_core.fleet import values as v
from datasync_core.fleet.follower_keys import FollowerKeys
from datasync_core.fleet.keys import Keys, key

VERSION = 1


class LineKeys(Keys):
    start: v.Vector | None = key("Output at step 0. Default: zero.")
    velocity: v.Vector = Field(description="Change of the output per second.")


class CurveKeys(Keys):
    radius: v.Positive = Field(description="Greatest distance from the centre, in metres.")
    speed: v.Number = Field(description="Greatest speed, in m/s. Negative runs backwards.")
    center: v.Vector | None = key("[x, y]. Default: the origin.")
    phase: v.Number | None = key("Where step 0 lies, in radians of a lap. Default: 0.")


class LeaderKeys(Keys):
    S: v.Matrix | None = key("State matrix, r by r: x_r+ = S x_r.")
    R: v.Matrix | None = key("Output matrix, p by r: y_r = R x_r.")
    x0: v.Vector | None = key("State at step 0.")
    point: v.Vector | None = key("Stand at this output.")
    line: LineKeys | None = key("Move at a constant velocity.")
    circle: CurveKeys | None = key("Go round anticlockwise.")
    figure_eight: CurveKeys | None = key("Follow an eight that lies along the x axis.")
    robot: sk.LeadingRobotKeys | None = key("Follow anything that publishes a pose.")
    joystick: sk.JoystickKeys | None = key("A virtual leader that obeys twists.")
    path: sk.PathKeys | None = key("A virtual leader that drives through waypoints.")
    waits: v.Flag | None = key(
        "Pause on a stop, and slow for stragglers. Default: only a joystick and a path do."
    )


class NetworkKeys(Keys):
    loss: v.Probability | None = key("Injected probability that a message on an edge is lost.")
    delay: v.Delay | None = key("Injected delay: each message is 0 to this many steps late.")
    timeout: v.Positive | None = key("Seconds of silence after which a neighbour is dropped.")
    coast: v.Positive | None = key("Seconds without news of the leader before a follower stops.")


class ShapeKeys(Keys):
    circle: v.Vector | None = key("[x, y, radius].")
    box: v.Matrix | None = key("[x min, x max, y min, y max].")


class SafetyKeys(Keys):
    timeout: v.Positive | None = key("Seconds after which a command or a measurement is stale.")
    arena: v.Matrix | None = key("Robots stop outside [x min, x max, y min, y max].")
    max_error: v.Positive | None = key("An output error that stops a follower at once.")
    clearance: v.NonNegative | None = key("Metres that a robot with a radius keeps from others.")
    keep_out: list[ShapeKeys] | None = key("Shapes that robots with a radius drive around.")
    on_fault: Annotated[Literal["continue", "stop_all"], v.Word] | None = key(
        "Whether the others go on when one follower fails."
    )
    stopping_distance: v.Positive | None = key("Metres that a robot may go once its sensor fails.")


class EdgeKeys(Keys):
    source: v.Text | None = Field(default=None, alias="from", description="Who is heard.")
    to: v.Text | None = key("Who hears.")
    path: v.Text | None = key("In place of from and to: names and arrows, such as a <-> b.")
    weight: v.Weight | None = key("Default: 1.")

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


# `f1:` with nothing after it is a follower without keys, which gets a message of its own.
_Follower = Annotated[FollowerKeys, BeforeValidator(lambda value: {} if value is None else value)]


class FleetKeys(Keys):
    version: Annotated[Literal[1], BeforeValidator(v.whole)] | None = key("The file's format.")
    name: v.Text | None = key("The fleet's ROS namespace. Default: fleet.")
    period: v.Period | None = key("Seconds per step.")
    clock: Annotated[Literal["lockstep", "realtime"], v.Word] | None = key(
        "Default: lockstep if a formula leads and every follower has a plant, otherwise realtime."
    )
    protocol: Annotated[Literal["consensus", "relay"], v.Word] | None = key(
        "How followers estimate the leader's state."
    )
    coupling: Annotated[Literal["robust", "fastest"], v.Word] | None = key(
        "F = S, or the multiple of S that is fastest on this graph."
    )
    tolerance: v.Positive | None = key("Largest output error over the last tenth of a run.")
    seed: v.Seed | None = key("Seeds experiments, simulated noise and injected faults.")
    leader: LeaderKeys = Field(description="S, R and x0, or one of the shorthands.")
    formation: Annotated[Literal["fixed", "turning", "trail"], v.Word] | None = key(
        "Offsets are in the room's frame, in the leader's, or along and beside its track."
    )
    formations: sk.Formations | None = key("Named sets of offsets, for `datasync form`.")
    schedule: list[sk.ChangeKeys] | None = key("Changes of formation at set times.")
    change_time: v.Positive | None = key("Seconds for a change. Default: from the distances.")
    network: NetworkKeys | None = key("Injected faults, and patience with silence.")
    safety: SafetyKeys | None = key("When followers are stopped.")
    types: dict[str, _Follower] | None = key("Keys that followers share.")
    followers: dict[str, _Follower] = Field(description="The followers, by name.")
    graph: list[EdgeKeys] = Field(description="Edges. Information flows along the arrow.")
