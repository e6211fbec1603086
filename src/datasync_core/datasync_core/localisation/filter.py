"""Tells the poses of a sensor that can be true from outliers and jumps.

Each pose is compared with predictions from the last accepted pose: the robot keeps its measured
velocity, or it follows its commands with any gain and delay that its envelope allows. The
innovation is the separation from the nearest prediction.

A pose whose innovation is within the gate is accepted. Any other is withheld until the next poses
show what it was:

- They fit the predictions again. It was an outlier, and is dropped.
- They go on from the withheld pose, and its innovation was small. The sensor has corrected itself,
  and the new poses are accepted.
- They go on from it, and its innovation was large, or a count from the frame's origin explains it
  much better. The new poses are accepted too, and reported as a `Jump`.

All poses here are in the sensor's frame.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.localisation import tuning
from datasync_core.localisation.kalman import ConstantVelocityFilter
from datasync_core.localisation.measurement import SensorClock
from datasync_core.localisation.tuning import separation
from datasync_core.model.geometry import ORIGIN, Pose, along_arc, relative, rotate
from datasync_core.vehicles.history import CommandHistory
from datasync_core.vehicles.response import Envelope

_SHARES = np.linspace(0.0, 1.0, 24)  # of the largest gain, since a base may also be held back


@dataclass(frozen=True)
class Jump:
    expected: Pose  # where the robot most likely was, in the frame before the jump
    measured: Pose  # what the sensor said at that moment
    is_reset: bool  # whether the sensor has begun to count from zero again
    silence: float  # seconds since the last accepted pose
    was_rolling: bool  # whether the robot was seen to move just before
    unseen_turn: float  # radians by which `expected` has turned since the last accepted pose


class _Fit(Enum):
    IN_GATE = auto()
    STEP = auto()  # outside the gate by less than `max_step`
    JUMP = auto()  # further outside
    RESET = auto()  # counted from zero

    @property
    def is_jump(self) -> bool:
        return self in (_Fit.JUMP, _Fit.RESET)


class _Sample(NamedTuple):
    pose: Pose
    time: float  # the sum of the intervals between all measurements up to this one


@dataclass
class _Run:
    """Withheld poses that follow from each other."""

    jump: Jump | None  # what they are if they last; None if the step was small or is unconfirmed
    began: float
    last: _Sample
    count: int = 1


class PoseFilter:
    """`history` holds the robot's commands. Without it, only the measured motion predicts."""

    def __init__(self, history: CommandHistory | None, max_step: float = tuning.MAX_STEP_M) -> None:
        self._history, self._max_step = history, max_step
        self._accepted: deque[_Sample] = deque(maxlen=3)
        self._run: _Run | None = None
        self._time = self._withheld_since = 0.0  # as in `_Sample`
        self._pause = 0.0  # seconds before the present burst of poses
        self._noise_samples = 1
        self.clock = SensorClock()
        self.motion = ConstantVelocityFilter()  # of the accepted poses
        self.noise = tuning.MIN_GATE_M  # the mean of `_coasting_error`, in metres
        self.withheld = 0  # poses since the last accepted one
        self.dropped = 0  # outliers so far
        self.in_doubt = False  # whether what may be a jump has lasted too long to drive on
        self.jump: Jump | None = None  # the jump, if any, that the newest pose has confirmed

    @property
    def gate(self) -> float:
        """The largest innovation in metres that noise explains."""
        return tuning.MIN_GATE_M + tuning.GATE_IN_NOISES * self.noise

    def update(self, pose: Pose, now: float, stamp: float | None) -> bool:
        """Take a finite pose that arrives now, and return whether it is accepted."""
        interval = self.clock.advance(stamp, now)
        self._time += interval
        # Poses that arrive in a burst may have been made at any time in the pause before it.
        self._pause = max(interval, self._pause * math.exp(-interval / tuning.OUTLIER_S))
        self.jump, sample = None, _Sample(pose, self._time)
        if not self._accepted:
            self.motion.restart(pose)
            self._accepted.append(sample)
            return True
        last = self._accepted[-1]
        error = self._coasting_error(last, sample)
        # Nearly every pose goes on as the last ones did, and needs no further predictions.
        fit = _Fit.IN_GATE if error <= self.gate else self._fit(last, sample)
        if not self.withheld:
            self._learn_noise(error)
        if fit is not _Fit.IN_GATE or self._continues_a_late_jump(sample):
            return self._withhold(sample, fit)
        self.dropped += self.withheld
        self._accept(sample)
        return True

    def uncertainty(self, now: float) -> float:
        """Return how many metres the robot may now be from the last accepted position."""
        last, age = self._accepted[-1], now - self.clock.made_at
        travels, slack = self._predict(last.pose, self._time - last.time + age, now)
        reach = self._largest_gain * float(np.hypot(travels[:, 0], travels[:, 1]).max()) + slack
        withheld = 0.0 if self._run is None else math.dist(last.pose[:2], self._run.last.pose[:2])
        return self.gate + reach + withheld

    def _accept(self, sample: _Sample) -> None:
        self.motion.update(sample.pose, sample.time - self._accepted[-1].time)
        self._accepted.append(sample)
        self._run, self.withheld, self.in_doubt = None, 0, False

    def _continues_a_late_jump(self, sample: _Sample) -> bool:
        """After a silence the predictions are wide, and a withheld pose says more than they do."""
        run = self._run
        if run is None or run.jump is None or run.jump.silence < tuning.RESTART_S:
            return False
        return self._fit(run.last, sample) is _Fit.IN_GATE

    def _withhold(self, sample: _Sample, fit: _Fit) -> bool:
        """Add a pose to the run of withheld ones, and accept it if that run has lasted."""
        if not self.withheld:
            self._withheld_since = sample.time
        self.withheld += 1
        run = self._run
        fit_in_run = _Fit.JUMP if run is None else self._fit(run.last, sample)
        if run is None or fit_in_run.is_jump:
            run = self._run = _Run(self._as_jump(sample, fit), sample.time, sample)
        else:
            run.count += 1
            if fit_in_run is _Fit.STEP:  # a sensor that smooths spreads a jump over several poses
                run.jump = self._as_jump(sample, fit) or run.jump
        # At a low rate a few outliers in a row take a long time, so the poses are counted too.
        poses, seconds = (2, tuning.OUTLIER_S) if run.jump is None else (3, tuning.JUMP_S)
        if run.count < poses or sample.time - run.began < seconds:
            lasting = sample.time - self._withheld_since >= tuning.OUTLIER_S
            self.in_doubt = lasting and run.jump is not None
            run.last = sample
            return False
        if run.jump is not None:
            self.jump = run.jump
            self._accepted.clear()
        self.motion.restart(run.last.pose)
        self._accepted.append(run.last)
        self._accept(sample)
        return True

    def _as_jump(self, sample: _Sample, fit: _Fit) -> Jump | None:
        """Return the jump to a pose. Earlier poses must confirm it, as the last may be wrong."""
        *earlier, last = self._accepted
        if not (fit.is_jump and earlier and all(self._fit(e, sample).is_jump for e in earlier)):
            return None
        silence = sample.time - last.time
        travel = self._likeliest_travel(last.pose, silence)
        return Jump(
            expected=along_arc(last.pose, *travel),
            measured=sample.pose,
            is_reset=fit is _Fit.RESET,
            silence=silence,
            was_rolling=abs(self.motion.velocity) * tuning.JUMP_S > self.gate,
            unseen_turn=abs(travel[2]),
        )

    def _fit(self, start: _Sample, end: _Sample) -> _Fit:
        """Judge whether a robot can have got from one pose to the other."""
        gate, seconds = self.gate, end.time - start.time
        if self._coasting_error(start, end) <= gate:
            return _Fit.IN_GATE
        travels, slack = self._predict(start.pose, max(seconds, self._pause), self.clock.made_at)
        predictions = np.multiply.outer(self._largest_gain * _SHARES, travels).reshape(-1, 3)
        innovation = _nearest(relative(start.pose, end.pose), predictions)

        # A driver that restarts counts from zero, so its pose itself is one of the predictions.
        # That shows a reset even near the origin, unless the innovation can be mere chance.
        from_zero = _nearest(end.pose, predictions)
        by_chance = max(gate / 2 + slack / 10, tuning.RESET_RATIO * from_zero)
        counted_anew = from_zero <= gate + slack and innovation > by_chance
        if counted_anew or self._is_back_at_zero(start, end):
            return _Fit.RESET
        # Without commands the slack holds the whole way, in any direction.
        unexplained = separation(start.pose, end.pose) if self._history is None else innovation
        if unexplained > gate + slack + self._max_step:
            return _Fit.JUMP
        in_gate = innovation <= gate + min(slack, tuning.UNSEEN_SPEED_M_S * seconds)
        return _Fit.IN_GATE if in_gate else _Fit.STEP

    def _is_back_at_zero(self, start: _Sample, end: _Sample) -> bool:
        """Return whether the position is the origin, though the robot was not on its way there.

        After a long silence a robot may be almost anywhere, but hardly on that very spot. The
        heading does not count, since some drivers take it from a gyro that has not restarted.
        """
        speed, seconds = abs(self.motion.velocity), end.time - start.time
        if seconds > tuning.RESTART_S:
            speed = max(speed, tuning.UNSEEN_SPEED_M_S)
        radius = self.gate + speed * tuning.JUMP_S  # the first poses after a restart may be lost
        if math.hypot(*end.pose[:2]) > radius:
            return False
        places = start.pose, along_arc(start.pose, *self._likeliest_travel(start.pose, seconds))
        return all(math.hypot(x, y) > radius + self._max_step for x, y, _ in places)

    def _predict(self, start: Pose, seconds: float, until: float) -> tuple[Array, float]:
        """Return the travels that the robot may have made from `start`, in a time up to `until`.

        A travel is the integral of a twist: metres ahead, metres to the left, and radians. The
        second result is the slack: the metres by which a robot may miss all of these, because its
        wheels slip or because its commands are unknown.
        """
        twist, history = self._measured_twist(start), self._history
        if history is None:
            unseen = min(seconds * tuning.UNSEEN_SPEED_M_S, tuning.MAX_UNSEEN_M)
            return seconds * np.array([twist]), seconds * separation(ORIGIN, twist) + unseen
        coasting = min(seconds, history.worst.reaction) * np.array(twist)
        travels = np.vstack([coasting, history.possible_travels(until - seconds, until)])
        return travels, tuning.SLIP * float(np.abs(travels * (1.0, 1.0, tuning.ARM_M)).max())

    def _likeliest_travel(self, start: Pose, seconds: float) -> Pose:
        if self._history is not None:
            return self._history.expected_travel(self.clock.made_at - seconds, self.clock.made_at)
        ahead, left, turn_rate = self._measured_twist(start)
        return seconds * ahead, seconds * left, seconds * turn_rate

    def _measured_twist(self, pose: Pose) -> Pose:
        velocity = self.motion.velocity
        return (*rotate(velocity.real, velocity.imag, -pose[2]), self.motion.turn_rate)

    def _coasting_error(self, start: _Sample, end: _Sample) -> float:
        """Return how far `end` is from where the measured velocity leads from `start`."""
        (x, y, yaw), seconds, motion = start.pose, end.time - start.time, self.motion
        way = seconds * motion.velocity
        return separation((x + way.real, y + way.imag, yaw + seconds * motion.turn_rate), end.pose)

    def _learn_noise(self, error: float) -> None:
        """An error counts as a third of the gate at most, or outliers would pass for noise."""
        self._noise_samples = min(self._noise_samples + 1, tuning.NOISE_WINDOW)
        self.noise += (min(error, self.gate / 3) - self.noise) / self._noise_samples

    @property
    def _largest_gain(self) -> float:
        return (Envelope() if self._history is None else self._history.envelope).gain_factor


def _nearest(motion: Pose, travels: Array) -> float:
    """Return the least separation between a motion and the arcs that these travels make."""
    ahead, left, turn = travels.T
    ends = (ahead + 1j * left) * np.exp(0.5j * turn) * np.sinc(turn / math.tau)
    angles = np.abs((turn - motion[2] + math.pi) % math.tau - math.pi)
    return float(np.maximum(np.abs(ends - complex(*motion[:2])), tuning.ARM_M * angles).min())
