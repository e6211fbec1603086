"""A fleet as plain values: what a fleet file means once it is validated and its types are merged.

Each `key(...)` is the one declaration of a key of that file; see `model/keys.py`.

Sizes follow the paper: r leader states, p outputs, and per follower n states, m inputs and q
measured disturbances.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path, PurePath
from typing import Any, Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model import values as v
from datasync_core.model.geometry import ORIGIN, Arena, Box, Circle, Pose
from datasync_core.model.keys import Key, Repeated, Section, key
from datasync_core.model.leader import LeaderConfig, LeadingRobot

LEADER = "leader"


@dataclass(frozen=True, eq=False)
class Leader:
    """x_r+ = S x_r, y_r = R x_r."""

    S: Array = key(v.MATRIX, "State matrix, r by r: x_r+ = S x_r.", shown="none")
    R: Array = key(v.MATRIX, "Output matrix, p by r: y_r = R x_r.", shown="none")
    x0: Array = key(v.VECTOR, "The state at step 0.", shown="none")


@dataclass(frozen=True)
class Edge:
    """`target` hears `source`."""

    source: str = key(v.TEXT, "Who is heard.", shown="none", name="from")
    target: str = key(v.TEXT, "Who hears.", shown="none", name="to")
    weight: float = key(v.bounded(1e-9, 1e9), "Its weight in the consensus.", 1.0)


_EDGE = Section(
    Edge,
    {"path": Key(v.TEXT, "In place of `from` and `to`: names and arrows, as in `a <-> b`.", None)},
    short_form=v.TEXT.then(lambda path: {"path": path}),
)


@dataclass(frozen=True)
class Network:
    """Faults injected on every edge, and how long followers put up with silence."""

    loss: float = key(v.bounded(0, 1), "Injected probability that a message is lost.", 0.0)
    delay: int = key(v.DELAY, "Injected delay: each message is 0 to this many steps late.", 0)
    timeout: float = key(
        v.POSITIVE,
        "Seconds of silence until a neighbour is dropped.",
        1.0,
        shown="{} or 20 periods",
    )
    coast: float = key(
        v.POSITIVE,
        "Seconds without news of the leader until a follower stops.",
        3.0,
        shown="{} or 3 timeouts; behind a steered leader 1 or 20 periods, plus `delay`",
    )


class Unset(int):
    """A default that the data may overrule. It reads as 0, but is not the user's 0."""


UNSET = Unset(0)


@dataclass(frozen=True, eq=False)
class DesignOptions:
    """How gains are made from data. None leaves a choice to the data, as `auto` does in a file."""

    noise_bound: float | None = key(
        v.NON_NEGATIVE,
        "A bound on the 2-norm of every x+ - A x - B u - E w. Asks for a `certified` verdict.",
        None,
    )
    internal_model: bool | None = key(
        v.or_auto(v.FLAG),
        "Removes the lasting error that a wrong model or a constant disturbance leaves.",
        None,
        shown="auto: on for noisy data",
    )
    affine: bool | None = key(
        v.FLAG,
        "Allow for a constant offset or drift, such as gravity.",
        None,
        shown="from the data",
    )
    input_delay: int | None = key(
        v.or_auto(v.DELAY),
        "Steps before an input shows in the measurements. `auto` searches up to 50.",
        UNSET,
        shown="auto",
    )
    state_weight: Array | None = key(
        v.MATRIX, "Quadratic cost: a number, a diagonal or n by n.", None, shown="automatic"
    )
    input_weight: Array | None = key(
        v.MATRIX, "Quadratic cost: a number, a diagonal or m by m.", None, shown="automatic"
    )
    confidence: float = key(
        v.bounded(0.5, 1, ends="[)"), "What an `estimated` verdict must reach.", 0.999
    )
    settling_time: float | None = key(
        v.POSITIVE, "Seconds to within 2 % of a step.", None, shown="from the plant"
    )
    delay_margin: float | None = key(
        v.NON_NEGATIVE,
        "Seconds of delay, beyond that in the data, that the loop must survive.",
        None,
        shown="none; 0.4 for a robot",
    )

    @property
    def given_delay(self) -> int | None:
        """The delay that the user has set, if any."""
        return None if isinstance(self.input_delay, Unset) else self.input_delay


@dataclass(frozen=True, eq=False)
class ExperimentOptions:
    mode: Literal["drive", "listen"] = key(
        v.one_of("drive", "listen"), "`listen` only records while something else drives.", "drive"
    )
    amplitude: float | None = key(
        v.POSITIVE, "Size of the excitation.", None, shown="from the input limits, or 1"
    )
    state_bound: float | None = key(
        v.POSITIVE, "An episode ends before any state passes this size.", None, shown="automatic"
    )
    episode_length: int | None = key(v.STEPS, "Steps in an episode.", None, shown="automatic")
    gain: Array | None = key(
        v.MATRIX, "A rough stabilising gain, m by n: u = gain x + excitation.", None
    )
    max_samples: int = key(v.STEPS, "The experiment ends here at the latest.", 2000)
    duration: float | None = key(
        v.POSITIVE,
        "Seconds that a robot's experiment takes.",
        None,
        shown="until its data suffice, 40 at most; 40 to listen",
    )
    radius: float = key(v.POSITIVE, "Metres that a robot may stray from where it began.", 0.5)


@dataclass(frozen=True, eq=False)
class Plant:
    """A simulated plant, x+ = A x + B u + E w + bias + noise. Only simulators may read it."""

    A: Array = key(v.MATRIX, "n by n.")
    B: Array = key(v.MATRIX, "n by m.")
    E: Array = key(v.MATRIX, "n by q. Needed if the data have disturbances.", shown="none: q is 0")
    x0: Array = key(v.VECTOR, "The state at step 0.", shown="zero")
    bias: Array = key(v.VECTOR, "A constant that nothing measures.", shown="zero")
    process_noise: float = key(v.NON_NEGATIVE, "Standard deviation added to the next state.", 0.0)
    measurement_noise: float = key(v.NON_NEGATIVE, "Standard deviation of each measurement.", 0.0)
    experiment_disturbance: float = key(
        v.NON_NEGATIVE, "Standard deviation of w during experiments.", 1.0
    )
    disturbance: Array | None = key(v.VECTOR, "Mean of w while following.", None, shown="zero")
    disturbance_noise: float = key(v.NON_NEGATIVE, "Standard deviation of w while following.", 0.0)
    H: Array | None = key(
        v.MATRIX,
        "The sensors measure H x, and `C` acts on that. `A` then has a row for each column of `H`, "
        "and `H` one for each column of `C`.",
        None,
        shown="the identity",
    )

    @property
    def measured(self) -> int:
        """The number of measured signals."""
        return len(self.A if self.H is None else self.H)


def _times(value: Array) -> tuple[float, ...]:
    if value.ndim > 1 or np.any(value < 0):
        raise ValueError("expected seconds from 0, such as [20, 45]")
    return tuple(sorted(value.ravel().tolist()))


@dataclass(frozen=True)
class SimBase:
    """A simulated mobile base. Only simulators may read it."""

    lag: float = key(v.NON_NEGATIVE, "Time constant of the motors, in seconds.", 0.2)
    gain: float = key(v.POSITIVE, "Speed reached per speed commanded.", 1.0)
    delay: int = key(v.DELAY, "Steps before a command acts.", 0)
    noise: float = key(v.NON_NEGATIVE, "Standard deviation of every measured number.", 0.0)
    dead_band: float = key(v.NON_NEGATIVE, "A wheel that is asked for fewer m/s stands still.", 0.0)
    wheel_speed: float | None = key(v.POSITIVE, "The m/s that no wheel can exceed.", None)
    track: float = key(v.POSITIVE, "Metres between the wheels.", 0.2)
    drift: float = key(
        v.bounded(-0.5, 0.5),
        "Odometry overstates distances and turns by this share, and veers left by as many radians "
        "a metre.",
        0.0,
    )
    resets: tuple[float, ...] = key(
        v.VECTOR.then(_times),
        "Seconds after the first command at which odometry is silent for 0.5 s, and restarts at 0.",
        (),
    )
    outliers: float = key(v.NON_NEGATIVE, "Wrong positions a second.", 0.0)
    outlier_size: float = key(v.NON_NEGATIVE, "Metres by which those are wrong.", 0.3)
    dropouts: float = key(v.NON_NEGATIVE, "Silences a second, each of 0.03 to 0.3 s.", 0.0)
    correction_rate: float = key(v.POSITIVE, "True poses a second on `robot.correction`.", 2.0)
    correction_noise: float = key(v.NON_NEGATIVE, "Their standard deviation, in m and rad.", 0.01)
    correction_delay: float = key(v.NON_NEGATIVE, "Their age on arrival, in seconds.", 0.2)


@dataclass(frozen=True)
class Robot:
    kind: str = key(v.TEXT.then(v.keyword), "The kind of base.")  # a key of `vehicles.VEHICLES`
    odom: str = key(v.TOPIC, "Where its pose is published.", shown="/NAME/odom")
    cmd_vel: str = key(v.TOPIC, "Where it takes velocity commands.", shown="/NAME/cmd_vel")
    odom_type: Literal["auto", "odometry", "pose"] = key(
        v.ODOM_TYPE, "Whether `odom` carries `Odometry` or `PoseStamped`.", "auto"
    )
    stamped: bool = key(v.FLAG, "Send `TwistStamped` instead of `Twist`.", False)
    max_speed: float = key(v.POSITIVE, "In m/s.", 0.2)
    max_turn_rate: float = key(v.POSITIVE, "In rad/s.", 1.5)
    max_acceleration: float = key(v.POSITIVE, "In m/s².", 1.0)
    max_turn_acceleration: float = key(v.POSITIVE, "In rad/s².", 6.0)
    lookahead: float = key(
        v.NON_NEGATIVE,
        "Metres from the axle to the controlled point.",
        0.15,
        shown="{}; 0 if holonomic",
    )
    origin: Pose = key(v.POSE, "The odometry frame in the fleet's frame.", ORIGIN)
    base_frame: str = key(v.TEXT, "The frame of stamped commands.", "base_link")
    radius: float | None = key(
        v.POSITIVE, "Metres: a circle about the base's centre that holds the whole body.", None
    )
    correction: str | None = key(v.TOPIC, "A slow, absolute pose in the fleet's frame.", None)
    reverse: bool = key(
        v.FLAG, "If false, a differential drive turns round instead, in experiments too.", True
    )
    latency: float | None = key(
        v.NON_NEGATIVE,
        "Seconds by which poses arrive late. The position is extrapolated across it.",
        None,
        shown="0.01 for a real `PoseStamped`, else 0",
    )


_ROBOT = Section(
    Robot,
    {"sim": Key(Section(SimBase), "Simulates the base. `{}` takes the defaults.", None)},
    partial=True,
)


def _circle(value: Array) -> Circle:
    circle = Circle(*v.vector(value, 3, "x, y, radius").tolist())
    if circle.radius <= 0:
        raise ValueError("the radius must be above 0; the order is x, y, radius")
    return circle


_SHAPE = {
    "circle": Key(v.VECTOR.then(_circle, "[x, y, radius]"), "A disc.", None),
    "box": Key(v.BOX, "A rectangle along the axes.", None),
}


@dataclass(frozen=True)
class Safety:
    timeout: float = key(
        v.POSITIVE,
        "Seconds until a command or a measurement is stale.",
        0.2,
        shown="{} or 3 periods",
    )
    arena: Arena | None = key(
        v.ARENA, "A robot with a `radius` stays inside, and any robot stops outside it.", None
    )
    max_error: float | None = key(
        v.POSITIVE,
        "An output error that stops a follower at once. What a robot loses while it is held back "
        "does not count.",
        None,
    )
    clearance: float = key(
        v.NON_NEGATIVE, "Metres that a robot with a `radius` keeps from everything else.", 0.05
    )
    keep_out: tuple[Circle | Box, ...] = key(
        Repeated(Section(None, _SHAPE)), "Shapes that robots with a `radius` drive around.", ()
    )
    on_fault: Literal["continue", "stop_all"] = key(
        v.one_of("continue", "stop_all"), "What the others do when one follower fails.", "continue"
    )
    stopping_distance: float | None = key(
        v.POSITIVE,
        "Metres that a robot may go once its sensor fails. It slows down to keep to that.",
        None,
        shown="0.1, with exceptions",
    )


@dataclass(frozen=True)
class DataSource:
    """Recorded data. Columns are CSV headers or message paths; None means the standard names."""

    paths: tuple[Path, ...] = key(v.TEXTS, "Tables, .mat or .npz files, or bags.", name="path")
    time: str | None = key(
        v.COLUMN,
        "The time stamps. Without them, rows are consecutive steps.",
        None,
        shown="t, time or timestamp, unless `states` is given",
    )
    states: tuple[str, ...] | None = key(
        v.COLUMNS, "One for each column of C, in order.", None, shown="x1..xn"
    )
    inputs: tuple[str, ...] | None = key(v.COLUMNS, "The inputs u.", None, shown="u1..um")
    disturbances: tuple[str, ...] | None = key(
        v.COLUMNS, "The measured w. `[]` ignores them.", None, shown="w1..wq, if present"
    )
    episode: str | None = key(
        v.COLUMN, "A change of its value begins a new episode.", None, shown="episode, if present"
    )
    angles: tuple[str, ...] = key(
        v.COLUMNS, "States in radians to unwrap. A bag's `.yaw` is always unwrapped.", ()
    )
    max_gap: float | None = key(
        v.POSITIVE,
        "When resampling, seconds without a state that begin a new episode.",
        None,
        shown="2.5 usual intervals, and at least a period",
    )
    max_hold: float | None = key(
        v.POSITIVE,
        "When resampling, seconds for which an input or disturbance holds. Set it to the base's "
        "command timeout if commands stop in your bag.",
        None,
        shown="for ever",
    )
    resample: bool = key(v.FLAG, "If false, rows are consecutive steps despite their stamps.", True)
    time_unit: str | None = key(
        v.one_of("s", "ms", "us", "ns", "min", "h", "d"),
        "Unit of numeric time stamps.",
        None,
        shown="from the header, as in `t (ms)`, or s",
    )
    time_format: str | None = key(
        v.TEXT, "A `strptime` format, such as `'%d/%m/%Y %H:%M:%S'`.", None, shown="detected"
    )
    decimal: str | None = key(v.one_of(".", ","), "The decimal mark.", None, shown="detected")
    encoding: str | None = key(
        v.TEXT, "Code page of a file that is not Unicode, such as cp1251.", None, shown="detected"
    )
    missing: tuple[str, ...] = key(v.TEXTS, "Cells that mean no value, such as `[NA, -999]`.", ())


_DATA = Section(
    DataSource,
    {"outputs": Key(v.COLUMNS, "In place of `states`; `C` then defaults to the identity.", None)},
    short_form=v.TEXTS.then(lambda paths: {"path": list(paths)}),
    partial=True,
)


def holds_variables(path: str | PathLike[str]) -> bool:
    """Whether a data file has named arrays, so that one name can stand for several columns."""
    return PurePath(path).suffix.lower() in (".mat", ".npz", ".npy")


def _limits_from_list(limits: Array) -> dict[str, Any]:
    if limits.size == 1:
        return {"min": -limits.item(), "max": limits.item()}
    # [1, 2] might as well be meant as the sizes of two inputs.
    if limits.shape == (2,) and limits[0] <= 0:
        return {"min": limits.item(0), "max": limits.item(1)}
    raise ValueError("this list is ambiguous; write {min: ..., max: ...}")


_LIMITS = Section(
    None,
    {
        "min": Key(v.VECTOR, "Lower limit: one number, or one for each input."),
        "max": Key(v.VECTOR, "Upper limit: one number, or one for each input."),
    },
    short_form=v.VECTOR.then(_limits_from_list),
    partial=True,
)


@dataclass(frozen=True, eq=False)
class Follower:
    """All that a follower and its learner know beforehand: y = C x + D u, and no dynamics.

    x is whatever it measures, which need not be its plant's whole state.

    A robot has x = (position, velocity) of its controlled point in the fleet's frame, u = that
    point's commanded velocity, and C = [I 0]. Under a leader with one output, y is x alone.
    """

    name: str
    C: Array = key(
        v.MATRIX,
        "p by n, in y = C x + D u. x holds the n measured signals. A robot has no `C`.",
        shown="the identity with `data.outputs` or `plant.H`; otherwise required",
    )
    offset: Array = key(v.VECTOR, "Its place, p numbers: y tends to y_r + offset.", shown="zero")
    D: Array | None = key(v.MATRIX, "Feedthrough, p by m.", None, shown="zero")
    # These two are None where only the data tell.
    m: int | None = key(v.SIZE, "m, where no other key tells it.", None, name="inputs")
    q: int | None = key(v.SIZE, "q, where no other key tells it.", None, name="disturbances")
    input_limits: tuple[Array, Array] | None = key(  # lower, upper
        _LIMITS, "Or `2` for ±2, or `[0, 100]` for a range whose lower end is not positive.", None
    )
    data: DataSource | None = key(
        _DATA, "Recorded data, or just their path. Without them it runs an experiment.", None
    )
    design: DesignOptions = key(Section(DesignOptions), "How gains are made.", DesignOptions())
    experiment: ExperimentOptions = key(
        Section(ExperimentOptions), "How data are collected.", ExperimentOptions()
    )
    robot: Robot | None = key(_ROBOT, "A mobile base with a pose and a velocity command.", None)

    @property
    def n(self) -> int:
        return int(self.C.shape[1])

    def sized(self, m: int, q: int) -> Follower:
        """Return it with the data's sizes, and a single limit or weight spread to every input."""
        if self.m is not None:
            return replace(self, q=q if self.q is None else self.q)
        limits, weight = self.input_limits, self.design.input_weight
        if limits is not None and limits[0].size == 1:
            limits = (np.repeat(limits[0], m), np.repeat(limits[1], m))
        if weight is not None and weight.size == 1:
            weight = weight.item() * np.eye(m)
        design = replace(self.design, input_weight=weight)
        return replace(
            self, m=m, q=q if self.q is None else self.q, input_limits=limits, design=design
        )


FOLLOWER = Section(
    Follower,
    {
        "plant": Key(Section(Plant, partial=True), "A simulated plant.", None),
        "type": Key(v.TEXT, "An entry of `types`, whose keys this follower's own override.", None),
    },
)


@dataclass(frozen=True, eq=False)
class Fleet:
    name: str = key(v.TEXT, "The ROS namespace.", shown="fleet")
    # Its other keys depend on the table of kinds, so `resolve_leader.py` adds them.
    leader: Leader = key(Section(Leader), "A formula, or a leader that is steered.")
    followers: Mapping[str, Follower] = key(Repeated(FOLLOWER, named=True), "The followers.")
    edges: tuple[Edge, ...] = key(Repeated(_EDGE), "Who hears whom.", name="graph")
    plants: Mapping[str, Plant | SimBase] = field(default_factory=dict)  # by follower
    period: float = key(v.bounded(1e-6, 1e6), "Seconds per step.", 0.05)
    clock: Literal["lockstep", "realtime"] = key(
        v.one_of("lockstep", "realtime"),
        "A fleet with a `robot` or a `joystick` runs in real time, with a warning if need be.",
        "lockstep",
        shown="{} if a formula leads and every follower has a `plant`, otherwise realtime",
    )
    protocol: Literal["consensus", "relay"] = key(
        v.one_of("consensus", "relay"),
        "How followers estimate the leader's state.",
        "consensus",
        shown="{}; relay with a steered or waiting leader, or with formations",
    )
    coupling: Literal["robust", "fastest"] = key(
        v.one_of("robust", "fastest"),
        "`robust` is F = S, which converges on any graph that the leader reaches. `fastest` is the "
        "best multiple of S for this graph, and can diverge when links drop.",
        "robust",
    )
    tolerance: float = key(
        v.POSITIVE,
        "The largest output error over the last tenth of a run that counts as synchronised.",
        1e-3,
        shown="{}; 0.05 behind a steered leader",
    )
    seed: int = key(
        v.bounded(0, 2**63, ends="[)", integer=True),
        "Seeds experiments, simulated noise and injected faults.",
        0,
    )
    network: Network = key(Section(Network), "Injected faults, and timeouts.", Network())
    safety: Safety = key(Section(Safety), "The floor, and when followers are stopped.", Safety())
    path: Path | None = None
    text: str = ""  # the fleet file, decoded
    warnings: tuple[str, ...] = ()  # where the file is valid but unlikely to do what was meant
    steering: LeaderConfig | None = None  # None: a formula leads, and offsets are fixed in the room

    @property
    def leading_robot(self) -> LeadingRobot | None:
        source = None if self.steering is None else self.steering.source
        return source if isinstance(source, LeadingRobot) else None

    @property
    def starts_by_itself(self) -> bool:
        """Only a fleet in which nothing can be hardware moves without being told to."""
        return all(isinstance(self.plants.get(name), Plant) for name in self.followers)

    def without_plants(self) -> Fleet:
        return replace(self, plants={}, text="")
