"""The experiment for a mobile robot: a random wander about where it began."""

from __future__ import annotations

import math
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.robot.identify import data_suffice
from datasync_core.experiment.recording import Recording, submit
from datasync_core.model.fleet import Follower, Robot
from datasync_core.model.geometry import Arena, clearance
from datasync_core.model.samples import Samples
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.vehicle import INPUT_NAMES, STATE_NAMES

# When the data are checked. The first time is drawn, so that not all robots fit at once.
_FIRST_CHECK_S = (12.0, 14.0)
_CHECK_EVERY_S = 2.0
_MAX_DURATION_S = 40.0
_NEARLY_DONE = 0.85  # the progress shown while it is not known how much more is needed

# How the robot wanders.
_SPEED_SHARE = 0.6  # of its top speed
_HOLD_S = (0.2, 1.2)  # for which a direction is kept: short shows the delay, and long the gain
_RANGE_SHARE = 0.35  # of the free radius, at which the pull back equals the excitation
_MAX_PULL_PER_S = 0.8  # a harder pull would make a sluggish base overshoot
# A base that cannot reverse goes round a circle, of this many times that range, and at this share
# of the excitation's speed.
_CIRCLE_RADIUS, _CIRCLE_SPEED = 1.1, 0.8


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
        executor: Executor | None = None,
    ) -> None:
        self._executor = executor
        self._checking: Future[bool] | None = None
        options = follower.experiment
        self._options = options
        self._limits = follower.input_limits
        self._robot = robot
        self._period = period
        self._arena = arena
        self._random = random
        self._steps = max(
            1, min(round((options.duration or _MAX_DURATION_S) / period), options.max_samples)
        )
        self._check_at = math.inf  # the step at which the data are next looked at
        if options.duration is None and options.mode == "drive":
            self._check_at = random.uniform(*_FIRST_CHECK_S) / period
        self._suffice = False
        self._speed = options.amplitude or _SPEED_SHARE * vehicle_for(robot).top_speed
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
        if self._check_at == math.inf:
            return done / self._steps
        return max(done / self._steps, min(_NEARLY_DONE, done * self._period / _FIRST_CHECK_S[1]))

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
        if self._checking is None and self._seen > self._check_at:
            self._check_at += _CHECK_EVERY_S / self._period
            check = partial(data_suffice, self.samples(), self._robot, self._period)
            self._checking = submit(self._executor, check)
        if self._checking is not None and self._checking.done():
            self._suffice, self._checking = self._checking.result(), None

    def next_input(self) -> Array:
        """The point's velocity. Never None: a robot cannot be reset."""
        if self._position is None or self._centre is None:
            return np.zeros(2)
        if self._held_for <= 0:
            angle = self._random.uniform(0, math.tau)
            self._direction = np.array([math.cos(angle), math.sin(angle)])
            self._held_for = round(self._random.uniform(*_HOLD_S) / self._period)
        self._held_for -= 1
        free = min(self._options.radius, clearance(self._arena, self._centre))
        usual_range = _RANGE_SHARE * free
        speed = min(self._speed, _MAX_PULL_PER_S * usual_range)
        # A robot that starts beside a wall first moves away from it.
        room_share = min(
            1.0, max(0.0, clearance(self._arena, self._position)) / (free - usual_range)
        )
        away = self._position - self._centre
        push = room_share * self._direction
        if not self._robot.reverse:  # it cannot go to and fro, so it wanders round a circle
            outward = away / max(float(np.linalg.norm(away)), 1e-3)
            push = 0.8 * push + room_share * (
                _CIRCLE_RADIUS * outward + _CIRCLE_SPEED * outward[::-1] * [-1, 1]
            )
        u: Array = speed * (push - away / usual_range)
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
