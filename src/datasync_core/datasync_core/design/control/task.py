"""What one follower must do, in scaled units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.transitions import Scales, Transitions
from datasync_core.errors import InputError
from datasync_core.model.fleet import DesignOptions, Follower, Leader
from datasync_core.model.gains import Controller
from datasync_core.model.samples import Samples

MAX_QUEUE = 100  # delayed inputs that a controller may remember; each is a state of the design
_BUDGET_DEVIATIONS = 4  # standard deviations of the recorded input that a step may use
_BUDGET_SHARE = 0.75  # share of an input's range that a step may use; it may saturate briefly
_UNIT_EXCITATION = 0.5  # the standard deviation that stands in where no input was recorded
_ROBOT_STEP = 0.2  # metres; the typical step for a robot


@dataclass(frozen=True, eq=False)
class Task:
    """Make C x + D u follow the leader's output plus `offset`, for scaled x and u."""

    C: Array
    D: Array
    offset: Array
    leader: Leader
    options: DesignOptions
    scales: Scales
    period: float
    limits: Array | None  # lower and upper, 2 by m
    budget: Array  # how much of each input a step may take
    step: Array  # the size of a typical step in each output
    duration: float  # steps in the data; infinite for a known plant

    @property
    def m(self) -> int:
        return int(self.D.shape[1])

    @property
    def q(self) -> int:
        """The number of measured disturbances, without the constant of `affine`."""
        return len(self.scales.w) - bool(self.options.affine)

    @property
    def drift(self) -> Array:
        """w without disturbances: zero, but for the constant."""
        return np.where(np.arange(len(self.scales.w)) < self.q, 0.0, 1 / self.scales.w)

    @property
    def weighted(self) -> bool:
        """Whether the user has given the cost."""
        return self.options.state_weight is not None or self.options.input_weight is not None

    @property
    def output_scale(self) -> Array:
        """A column with the typical size of each output."""
        size = np.linalg.norm(np.hstack([self.C, self.D]), axis=1, keepdims=True)
        return np.where(size > 0, size, 1.0)


def make_task(
    follower: Follower,
    leader: Leader,
    scales: Scales,
    table: Transitions | None = None,
    period: float = 1.0,
) -> Task:
    """`table` holds the scaled samples, if there are any."""
    m = len(scales.u)
    D = np.zeros((len(follower.C), m)) if follower.D is None else follower.D
    C, D = follower.C * scales.x, D * scales.u
    limits = None
    if follower.input_limits is not None:
        limits = np.array([np.broadcast_to(side, m) for side in follower.input_limits]) / scales.u
    excitation = np.full(m, _UNIT_EXCITATION) if table is None else table.u.std(axis=0)
    first = np.zeros(len(C)) if table is None else C @ table.x[0]
    budget, step = _budget(excitation, limits), _step(follower, leader, first)
    duration = np.inf if table is None else len(table)
    options = follower.design
    return Task(
        C, D, follower.offset, leader, options, scales, period, limits, budget, step, duration
    )


def _budget(excitation: Array, limits: Array | None) -> Array:
    """Return how much of each input a step may use.

    That is four times its excitation. With limits it is at most 75 % of their range, and where that
    is larger, the geometric mean of the two.
    """
    shown = _BUDGET_DEVIATIONS * np.where(excitation > 1e-9, excitation, _UNIT_EXCITATION)
    if limits is None:
        return shown
    room = _BUDGET_SHARE * (limits[1] - limits[0])
    return np.where(np.isfinite(room), np.minimum(room, np.sqrt(room * shown)), shown)


def _step(follower: Follower, leader: Leader, first: Array) -> Array:
    """Return the signed size of a typical step in each output: the reference's, or 1 for zero.

    A plant whose log began near a large reference has less far to go, so the distance from `first`
    counts if it is smaller, though no less than 1.
    """
    if follower.robot is not None:  # wherever it is, it closes large gaps at its speed limit
        return np.full(len(first), _ROBOT_STEP)
    size = np.linalg.norm(leader.R * np.linalg.norm(leader.x0), axis=1) + np.abs(follower.offset)
    distance = leader.R @ leader.x0 + follower.offset - first
    nearer = np.maximum(np.abs(distance), 1.0) < size
    size = np.where(nearer, np.maximum(np.abs(distance), 1.0), size)
    towards = np.where(nearer, distance, distance + first)
    return np.where(size > 0, size, 1.0) * np.where(towards < 0, -1.0, 1.0)


def check_samples(samples: Samples, follower: Follower, leader: Leader) -> Follower:
    """Raise InputError for shapes that do not fit. Returns the follower with its sizes known."""
    sizes = set()
    for episode in samples.episodes:
        x, u, w = episode.x, episode.u, episode.w
        if {x.ndim, u.ndim, w.ndim} != {2} or len(w) != len(u) or max(len(x), 1) != len(u) + 1:
            raise InputError(
                f"follower {follower.name}: an episode needs a row of u and w for each step and "
                f"one more of x, but their shapes are {u.shape}, {w.shape} and {x.shape}"
            )
        if len(u):
            sizes.add((x.shape[1], u.shape[1], w.shape[1]))
    if len(sizes) > 1:
        raise InputError(f"follower {follower.name}: its episodes differ in their signals")
    for n, m, q in sizes:
        follower = follower.sized(m, q)
        check_sizes(follower, leader, n, m, q)
    return follower


def check_sizes(follower: Follower, leader: Leader, n: int, m: int, q: int) -> None:
    """Raise InputError unless a plant of these sizes suits the follower and the leader."""
    options, p, r = follower.design, len(leader.R), len(leader.S)
    for what, found, expected in (
        ("states", n, follower.n),
        ("inputs", m, follower.m),
        ("disturbances", q, follower.q),
    ):
        if expected is not None and found != expected:
            raise InputError(
                f"follower {follower.name}: its data have {found} {what}, but it has {expected}"
            )
    if m == 0:
        raise InputError(f"follower {follower.name}: its data have no input")
    for what, matrix, shape in (
        ("the leader's S", leader.S, (r, r)),
        ("the leader's R", leader.R, (p, r)),
        ("the leader's x0", leader.x0, (r,)),
        ("C", follower.C, (p, n)),
        ("D", follower.D, (p, m)),
        ("offset", follower.offset, (p,)),
        ("state_weight", options.state_weight, (n, n)),
        ("input_weight", options.input_weight, (m, m)),
    ):
        if matrix is not None and matrix.shape != shape:
            raise InputError(
                f"follower {follower.name}: {what} has shape {matrix.shape}, but {n} states, "
                f"{m} inputs, {p} outputs and {r} leader states need {shape}"
            )
    if m * (options.input_delay or 0) > MAX_QUEUE:
        raise InputError(
            f"follower {follower.name}: input_delay times the number of inputs is over the limit "
            f"of {MAX_QUEUE}; a longer period makes the delay fewer steps"
        )
    for limit in follower.input_limits or ():
        if np.size(limit) not in (1, m):
            raise InputError(
                f"follower {follower.name}: {np.size(limit)} input limits for {m} inputs"
            )


def rescale(controller: Controller, scales: Scales) -> Controller:
    """Return the controller in the user's units or, given the inverse scales, in scaled ones."""
    x, u = scales.x, scales.u[:, None]
    memory = controller.memory
    if memory is not None:
        memory = replace(memory, K=u * memory.K, Bu=memory.Bu / u.T, Bw=memory.Bw / u.T)
        if memory.Bz is not None and memory.start is not None:
            unscaled = np.ones(controller.Pi.shape[1] + 1)  # v and the constant
            z = np.concatenate([x, scales.w[: controller.Kw.shape[1]], unscaled])
            memory = replace(memory, Bz=memory.Bz / z, start=memory.start / np.append(z, u))
    return Controller(
        K=u * controller.K / x,
        Pi=x[:, None] * controller.Pi,
        Gamma=u * controller.Gamma,
        Kw=u * controller.Kw / scales.w[: controller.Kw.shape[1]],
        u0=scales.u * controller.u0,
        memory=memory,
    )
