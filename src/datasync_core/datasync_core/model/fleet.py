"""A fleet as plain values: what a fleet file means once it is validated and its types are merged.

Sizes follow the paper: r leader states, p outputs, and per follower n states, m inputs and q
measured disturbances.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.geometry import Box, Circle
from datasync_core.model.leader import LeaderConfig, LeadingRobot

LEADER = "leader"


@dataclass(frozen=True, eq=False)
class Leader:
    """x_r+ = S x_r, y_r = R x_r."""

    S: Array
    R: Array
    x0: Array


@dataclass(frozen=True)
class Edge:
    """`target` hears `source`."""

    source: str
    target: str
    weight: float = 1.0


@dataclass(frozen=True)
class Network:
    """Faults injected on every edge, and how long followers put up with silence."""

    loss: float = 0.0
    delay: int = 0  # each message is 0..delay steps late
    timeout: float = 1.0  # seconds of silence after which a neighbour is dropped
    coast: float = 3.0  # seconds without news of the leader after which a follower stops


class Unset(int):
    """A default that the data may overrule. It reads as 0, but is not the user's 0."""


UNSET = Unset(0)


@dataclass(frozen=True, eq=False)
class DesignOptions:
    noise_bound: float | None = None
    internal_model: bool | None = None  # None: on for noisy data
    affine: bool | None = None  # None: the data decide
    input_delay: int | None = UNSET  # unset or None: chosen from the data
    state_weight: Array | None = None  # n by n
    input_weight: Array | None = None  # m by m
    confidence: float = 0.999
    settling_time: float | None = None  # seconds to within 2 % of a step; None: from the plant
    delay_margin: float | None = None  # seconds of added delay that the loop must survive

    @property
    def given_delay(self) -> int | None:
        """The delay that the user has set, if any."""
        return None if isinstance(self.input_delay, Unset) else self.input_delay


@dataclass(frozen=True, eq=False)
class ExperimentOptions:
    mode: Literal["drive", "listen"] = "drive"
    amplitude: float | None = None  # of the excitation; None: from the input limits, or 1
    state_bound: float | None = None  # an episode ends before any |x_i| passes this
    episode_length: int | None = None  # steps
    gain: Array | None = None  # a rough stabilising gain: u = gain x + excitation
    max_samples: int = 2000
    duration: float | None = None  # seconds, for a robot; None: until its data suffice
    radius: float = 0.5  # metres that a robot may stray from where it began


@dataclass(frozen=True, eq=False)
class Plant:
    """A simulated plant, x+ = A x + B u + E w + bias + noise. Only simulators may read it."""

    A: Array
    B: Array
    E: Array  # n by 0 without disturbances
    x0: Array
    bias: Array  # constant and unmeasured
    process_noise: float = 0.0  # standard deviation
    measurement_noise: float = 0.0  # standard deviation
    experiment_disturbance: float = 1.0  # standard deviation of w during experiments
    disturbance: Array | None = None  # constant part of w while following; None: zero
    disturbance_noise: float = 0.0  # standard deviation of w about that constant
    H: Array | None = None  # its sensors measure H x; None: all of x

    @property
    def measured(self) -> int:
        """The number of measured signals."""
        return len(self.A if self.H is None else self.H)


@dataclass(frozen=True)
class SimBase:
    """A simulated mobile base. Only simulators may read it."""

    lag: float = 0.2  # motor time constant, seconds
    gain: float = 1.0
    delay: int = 0  # steps
    noise: float = 0.0  # standard deviation of the measured position, metres
    dead_band: float = 0.0  # m/s; a wheel that is asked for less stands still
    wheel_speed: float | None = None  # m/s that a wheel cannot exceed
    track: float = 0.2  # metres between the wheels
    drift: float = 0.0  # odometry's relative error, and its veer in radians a metre
    resets: tuple[float, ...] = ()  # seconds after the first command
    outliers: float = 0.0  # a second
    outlier_size: float = 0.3  # metres
    dropouts: float = 0.0  # a second
    correction_rate: float = 2.0  # of the absolute pose for `Robot.correction`, in Hz
    correction_noise: float = 0.01  # metres and radians
    correction_delay: float = 0.2  # seconds


@dataclass(frozen=True)
class Robot:
    kind: str  # a key of `vehicles.VEHICLES`
    odom: str
    cmd_vel: str
    odom_type: Literal["auto", "odometry", "pose"] = "auto"
    stamped: bool = False
    max_speed: float = 0.2
    max_turn_rate: float = 1.5
    max_acceleration: float = 1.0
    max_turn_acceleration: float = 6.0
    lookahead: float = 0.15  # metres from the axle to the controlled point; 0 if holonomic
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # odometry frame in the fleet's: x, y, yaw
    base_frame: str = "base_link"
    radius: float | None = None  # of a circle about the base's centre that holds the whole body
    correction: str | None = None  # topic of a slow, absolute pose in the fleet's frame
    reverse: bool = True  # whether it may drive backwards
    latency: float | None = None  # seconds by which poses arrive late; None: by their type


@dataclass(frozen=True)
class Safety:
    timeout: float = 0.2  # seconds after which a command or a measurement is stale
    arena: tuple[float, float, float, float] | None = None  # x min, x max, y min, y max
    max_error: float | None = None  # an output error that stops a follower at once
    clearance: float = 0.05  # metres that a robot with a radius keeps from everything else
    keep_out: tuple[Circle | Box, ...] = ()
    on_fault: Literal["continue", "stop_all"] = "continue"
    stopping_distance: float | None = None  # metres that a robot may go after its sensor fails


@dataclass(frozen=True)
class DataSource:
    """Recorded data. Columns are CSV headers or message paths; None means the standard names."""

    paths: tuple[Path, ...]
    time: str | None = None
    states: tuple[str, ...] | None = None
    inputs: tuple[str, ...] | None = None
    disturbances: tuple[str, ...] | None = None
    episode: str | None = None
    angles: tuple[str, ...] = ()  # states to unwrap
    max_gap: float | None = None  # seconds; a longer gap starts a new episode
    max_hold: float | None = None  # seconds for which a command holds; None: until the next
    resample: bool = True  # False: rows are consecutive steps, whatever their stamps
    time_unit: str | None = None  # None: the header's, or seconds
    time_format: str | None = None  # for strptime
    decimal: str | None = None  # None: the file tells
    encoding: str | None = None
    missing: tuple[str, ...] = ()  # cell texts that stand for no value


@dataclass(frozen=True, eq=False)
class Follower:
    """All that a follower and its learner know beforehand: y = C x + D u, and no dynamics.

    x is whatever it measures, which need not be its plant's whole state.

    A robot has x = (position, velocity) of its controlled point in the fleet's frame, u = that
    point's commanded velocity, and C = [I 0]. Under a leader with one output, y is x alone.
    """

    name: str
    C: Array
    offset: Array
    D: Array | None = None  # None: zero
    m: int | None = None  # None: only the data tell
    q: int | None = None  # None: only the data tell
    input_limits: tuple[Array, Array] | None = None  # lower, upper
    data: DataSource | None = None
    design: DesignOptions = DesignOptions()
    experiment: ExperimentOptions = ExperimentOptions()
    robot: Robot | None = None

    @property
    def n(self) -> int:
        return int(self.C.shape[1])

    def sized(self, m: int, q: int) -> Follower:
        """With the sizes that the data tell. A single limit or weight applies to every input."""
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


@dataclass(frozen=True, eq=False)
class Fleet:
    name: str
    leader: Leader
    followers: Mapping[str, Follower]
    edges: tuple[Edge, ...]
    plants: Mapping[str, Plant | SimBase] = field(default_factory=dict)  # by follower
    period: float = 0.05
    clock: Literal["lockstep", "realtime"] = "lockstep"
    protocol: Literal["consensus", "relay"] = "consensus"
    coupling: Literal["robust", "fastest"] = "robust"  # F = S, or the fastest multiple of S
    tolerance: float = 1e-3
    seed: int = 0
    network: Network = Network()
    safety: Safety = Safety()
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
