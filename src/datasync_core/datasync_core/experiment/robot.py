"""The experiment for a mobile robot: a random wander on a leash."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.robot.identify import data_suffice
from datasync_core.experiment.recording import Recording
from datasync_core.model.fleet import Follower, Robot
from datasync_core.model.geometry import Arena, clearance
from datasync_core.model.samples import Samples
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.vehicle import INPUT_NAMES, STATE_NAMES

_FIRST_LOOK = (
    12.0,
    14.0,
)  # seconds; spread, so that the robots of a process do not all fit at once
_LOOK_EVERY = 2.0  # seconds
_LONGEST = 40.0  # seconds
_NEARLY = 0.85  # progress while it is not known how much more is needed
_LEASH = 0.35  # share of the free radius at which the pull back equals the excitation
_ORBIT, _ONWARD = 1.1, 0.8  # its radius in leashes, and its speed as a share of the excitation
_STIFFEST = 0.8  # 1/s; a harder pull would make a sluggish base overshoot
_HOLD = (0.2, 1.2)  # seconds that a direction is kept: short for the delay, long for the gain


class RobotExperiment:
    """Moves the controlled point in random directions, pulled back towards where it began.

    Unless it has a `duration` or only listens, it ends as soon as its data suffice.
    """

    def __init__(
        self,
        follower: Follower,
        robot: Robot,
        period: float,
        arena: Arena | None,
        random: np.random.Generator,
    ) -> None:
        options = follower.experiment
        self._options = options
        self._limits = follower.input_limits
        self._robot = robot
        self._period = period
        self._arena = arena
        self._random = random
        self._steps = max(
            1, min(round((options.duration or _LONGEST) / period), options.max_samples)
        )
        self._look_at = math.inf  # the step at which the data are next looked at
        if options.duration is None and options.mode == "drive":
            self._look_at = random.uniform(*_FIRST_LOOK) / period
        self._suffice = False
        self._speed = options.amplitude or 0.6 * vehicle_for(robot).top_speed
        self._recording = Recording()
        self._seen = 0
        self._position: Array | None = None
        self._centre: Array | None = None
        self._direction = np.zeros(2)
        self._held_for = 0

    @property
    def enough(self) -> bool:
        return self._suffice or self._seen > self._steps

    @property
    def progress(self) -> float:
        if self.enough:
            return 1.0
        done = max(0, self._seen - 1)
        if self._look_at == math.inf:
            return done / self._steps
        return max(done / self._steps, min(_NEARLY, done * self._period / _FIRST_LOOK[1]))

    def observe(self, x: Array, w: Array, applied: Array | None, *, continues: bool) -> None:
        """Take a state, and the input that really led to it if it `continues` the episode."""
        idle = self._options.mode == "listen" and not self._recording.count
        if idle and (applied is None or not np.any(applied)):
            self._seen, continues = 0, False  # the time runs from when someone begins to drive
        self._recording.add(x, w, applied, continues=continues)
        self._seen += 1
        self._position = self._recording.states[-1][:2] if self._recording.states else None
        if self._centre is None and self._position is not None:
            self._centre = self._centre_for(self._position)
        if self._seen > self._look_at:
            self._look_at += _LOOK_EVERY / self._period
            self._suffice = data_suffice(self.samples(), self._robot, self._period)

    def next_input(self) -> Array:
        """The point's velocity. Never None: a robot cannot be reset."""
        if self._position is None or self._centre is None:
            return np.zeros(2)
        if self._held_for <= 0:
            angle = self._random.uniform(0, math.tau)
            self._direction = np.array([math.cos(angle), math.sin(angle)])
            self._held_for = round(self._random.uniform(*_HOLD) / self._period)
        self._held_for -= 1
        free = min(self._options.radius, clearance(self._arena, self._centre))
        leash = _LEASH * free
        speed = min(self._speed, _STIFFEST * leash)
        # A robot that starts beside a wall first moves away from it.
        boldness = min(1.0, max(0.0, clearance(self._arena, self._position)) / (free - leash))
        away = self._position - self._centre
        push = boldness * self._direction
        if not self._robot.reverse:  # it cannot go to and fro, so it wanders round a circle
            outward = away / max(float(np.linalg.norm(away)), 1e-3)
            push = 0.8 * push + boldness * (_ORBIT * outward + _ONWARD * outward[::-1] * [-1, 1])
        u: Array = speed * (push - away / leash)
        return u if self._limits is None else np.clip(u, *self._limits)

    def samples(self) -> Samples:
        return Samples(self._recording.episodes(), STATE_NAMES, INPUT_NAMES)

    def _centre_for(self, start: Array) -> Array:
        if self._arena is None:
            return start
        lower, upper = np.array(self._arena[::2]), np.array(self._arena[1::2])
        margin = np.minimum(0.4 * self._options.radius, (upper - lower) / 2)
        centre: Array = np.clip(start, lower + margin, upper - margin)
        return centre
