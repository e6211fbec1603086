"""Stops a robot that keeps swinging about its place, as it does when its delay has grown.

Along x and along y, the monitor finds the turning points of the error. The way from one turning
point to the next is a swing. An oscillation is an unbroken run of regular swings that does not die
down, while the place itself does not swing.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from datasync_core.model.fleet import Robot
from datasync_core.model.status import Fault, FaultCode
from datasync_core.safety.monitor import RobotStep
from datasync_core.vehicles import vehicle_for

_MIN_SWING_M = 0.02  # less is noise, or harmless
_WIDE_SWING_M = 0.1  # a narrower swing counts only if the command swings hard too
_HARD_COMMAND = 0.4  # the share of the top speed that the command must then span
_SWING_TIME_S = (0.2, 6.0)  # the shortest and the longest swing of a control loop
_MAX_TIME_RATIO = 3.0  # between two successive swings of one oscillation
_SWINGS, _WIDE_SWINGS = 8, 5  # in a row that make an oscillation
_MIN_DURATION_S = 5.0  # of those swings together
_DYING_RATIO = 0.7  # if the last swings are smaller than the first by this, they are a transient
_MIN_PLACE_SWING_M_S = 0.05  # by which the velocity of a place that swings goes up and down
_MAX_LATENESS_S = 0.1  # of a step; after a longer gap the robot has to catch up


class _TurningPoint(NamedTuple):
    at: float
    value: float


class _Swing(NamedTuple):
    began: float
    size: float  # metres


class _TurningPointFinder:
    """Smooths a signal over `smoothing` seconds, and ignores reversals below `hysteresis`."""

    def __init__(self, hysteresis: float, smoothing: float) -> None:
        self._hysteresis, self._smoothing = hysteresis, smoothing
        self._value, self._at = 0.0, -math.inf
        self._direction = 1  # 1 while the signal rises, and -1 while it falls
        self._extreme = _TurningPoint(-math.inf, -math.inf)  # the furthest in that direction

    def add(self, value: float, at: float) -> _TurningPoint | None:
        """Take a sample. Return a turning point once the signal has clearly left it behind."""
        self._value -= math.expm1((self._at - at) / self._smoothing) * (value - self._value)
        self._at, extreme = at, self._extreme
        beyond_extreme = self._direction * (self._value - extreme.value)
        if -self._hysteresis < beyond_extreme <= 0:
            return None
        self._extreme = _TurningPoint(at, self._value)
        if beyond_extreme > 0:
            return None
        self._direction = -self._direction
        return extreme


class _Axis:
    """Keeps the unbroken run of swings along x or y."""

    def __init__(self, hard_command: float) -> None:
        self._hard_command = hard_command
        self._error = _TurningPointFinder(_MIN_SWING_M, smoothing=0.08)
        self._last_turn = _TurningPoint(-math.inf, 0.0)
        self._commands = (math.inf, -math.inf)  # the least and the most during this swing
        self._swings: deque[_Swing] = deque()
        self._place_velocity = _TurningPointFinder(_MIN_PLACE_SWING_M_S, smoothing=0.3)
        self._place, self._place_at = 0.0, math.inf
        self._place_turned_at: deque[float] = deque(maxlen=100)

    def check(self, position: float, place: float, command: float, now: float) -> Fault | None:
        if now > self._place_at:
            velocity = (place - self._place) / (now - self._place_at)
            if self._place_velocity.add(velocity, now):
                self._place_turned_at.append(now)
        self._place, self._place_at = place, now
        self._commands = min(self._commands[0], command), max(self._commands[1], command)
        if (turn := self._error.add(position - place, now)) is None:
            return None
        self._end_swing(turn)
        self._last_turn, self._commands = turn, (command, command)
        return self._judge(now)

    def _end_swing(self, turn: _TurningPoint) -> None:
        """Add the swing that ends here to the run, or break the run."""
        swings, began = self._swings, self._last_turn.at
        size, seconds = abs(turn.value - self._last_turn.value), turn.at - began
        previous = began - swings[-1].began if swings else seconds
        if not seconds / _MAX_TIME_RATIO < previous < seconds * _MAX_TIME_RATIO:
            swings.clear()
        matters = size > _WIDE_SWING_M or self._commands[1] - self._commands[0] > self._hard_command
        if matters and _SWING_TIME_S[0] <= seconds <= _SWING_TIME_S[1]:
            swings.append(_Swing(began, size))
        else:
            swings.clear()

    def _judge(self, now: float) -> Fault | None:
        swings = self._swings
        wide = all(swing.size > _WIDE_SWING_M for swing in list(swings)[-_WIDE_SWINGS:])
        needed = _WIDE_SWINGS if wide else _SWINGS
        while len(swings) > needed and now - swings[1].began >= _MIN_DURATION_S:
            swings.popleft()
        if len(swings) < needed or now - swings[0].began < _MIN_DURATION_S:
            return None
        first, last = (swings[0].size + swings[1].size) / 2, (swings[-2].size + swings[-1].size) / 2
        # Behind a place that swings, the error swings as often and nothing is wrong.
        place_turns = sum(at > swings[0].began for at in self._place_turned_at)
        if 2 * place_turns >= len(swings) or last < _DYING_RATIO * first:
            return None
        seconds = now - swings[0].began
        return Fault(
            FaultCode.OSCILLATION,
            f"oscillates: it has swung {100 * last:.0f} cm to and fro for {seconds:.0f} s",
            "Its base or network probably answers later than when it learned. Mend that and give "
            "`datasync start`, or raise design.delay_margin",
        )


class OscillationMonitor:
    def __init__(self, robot: Robot, period: float) -> None:
        self._hard_command = _HARD_COMMAND * vehicle_for(robot).top_speed
        self._longest_step = period + _MAX_LATENESS_S
        self._axes: list[_Axis] = []
        self._checked_at = -math.inf

    def restart(self) -> None:
        """A robot that is halted falls behind and catches up, which is no swing of its own."""
        self._checked_at = -math.inf

    def check(self, step: RobotStep) -> Fault | None:
        if step.held or not len(step.place):
            return None
        if step.now - self._checked_at > self._longest_step:
            self._axes = [_Axis(self._hard_command), _Axis(self._hard_command)]
        self._checked_at = step.now
        signals = zip(self._axes, step.x.tolist(), step.place, step.applied.tolist(), strict=False)
        for axis, position, place, command in signals:
            if fault := axis.check(position, place, command, step.now):
                self.restart()
                return fault
        return None
