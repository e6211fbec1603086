"""Whether a robot keeps swinging about its place."""

from __future__ import annotations

import math
from collections import deque

from datasync_core.model.fleet import Robot
from datasync_core.model.status import Fault, FaultCode
from datasync_core.safety.monitor import RobotStep
from datasync_core.vehicles import vehicle_for

_LEAST = 0.02  # metres from one turning point of the error to the next
_WIDE = 0.1  # metres of a swing that counts however gentle its commands
_SWING_TIME = (0.2, 6.0)  # seconds, one way
_SWINGS, _WIDE_SWINGS = 8, 5
_LASTING = 5.0  # seconds
_DYING = 0.7  # of the first swings' size; last swings below this are a transient
_UNSTEADY = 0.05  # m/s by which the speed of a place that swings goes up and down
_IRREGULAR = 3.0  # times as long as the swing before, or as short
_PAUSE = 0.1  # seconds by which a step may be late


class _TurningPoints:
    """Of a smoothed signal, ignoring wiggles below `least`."""

    def __init__(self, least: float, smoothing: float) -> None:
        self._least, self._smoothing = least, smoothing
        self._value, self._at = 0.0, -math.inf
        self._direction = 1
        self._extreme = (-math.inf, -math.inf)

    def add(self, value: float, at: float) -> tuple[float, float] | None:
        """The time and the value of a turning point, once the signal has left it behind."""
        self._value -= math.expm1((self._at - at) / self._smoothing) * (value - self._value)
        self._at, extreme = at, self._extreme
        onward = self._direction * (self._value - extreme[1])
        if -self._least < onward <= 0:
            return None
        self._extreme = at, self._value
        if onward > 0:
            return None
        self._direction = -self._direction
        return extreme


class _Axis:
    """Keeps the unbroken run of swings along x or y."""

    def __init__(self, violent: float) -> None:
        self._violent = violent
        self._error = _TurningPoints(_LEAST, smoothing=0.08)
        self._place_speed = _TurningPoints(_UNSTEADY, smoothing=0.3)
        self._place: tuple[float, float] | None = None  # when, and where
        self._turn = (-math.inf, 0.0)  # the error's last
        self._commands = (math.inf, -math.inf)  # their range during this swing
        self._swings: deque[tuple[float, float]] = deque()  # when each began, and its size
        self._place_turns: deque[float] = deque(maxlen=100)

    def complaint(self, point: float, place: float, command: float, now: float) -> str:
        if self._place is not None and now > self._place[0]:
            speed = (place - self._place[1]) / (now - self._place[0])
            if self._place_speed.add(speed, now):
                self._place_turns.append(now)
        self._place = now, place
        self._commands = low, high = (
            min(self._commands[0], command),
            max(self._commands[1], command),
        )
        if (turn := self._error.add(point - place, now)) is None:
            return ""
        began, size = self._turn[0], abs(turn[1] - self._turn[1])
        took = turn[0] - began
        if self._swings and not took / _IRREGULAR < began - self._swings[-1][0] < took * _IRREGULAR:
            self._swings.clear()
        quick = _SWING_TIME[0] <= took <= _SWING_TIME[1]
        if quick and (high - low > self._violent or size > _WIDE):
            self._swings.append((began, size))
        else:
            self._swings.clear()
        self._turn, self._commands = turn, (command, command)
        return self._verdict(now)

    def _verdict(self, now: float) -> str:
        swings = self._swings
        wide = all(size > _WIDE for _, size in list(swings)[-_WIDE_SWINGS:])
        needed = _WIDE_SWINGS if wide else _SWINGS
        while len(swings) > needed and now - swings[1][0] >= _LASTING:
            swings.popleft()
        if len(swings) < needed or now - swings[0][0] < _LASTING:
            return ""
        first, last = swings[0][1] + swings[1][1], swings[-2][1] + swings[-1][1]
        # Behind a place that swings, the error swings as often and nothing is wrong.
        led = 2 * sum(at > swings[0][0] for at in self._place_turns) >= len(swings)
        if led or last < _DYING * first:
            return ""
        return (
            f"oscillates: it has swung {50 * last:.0f} cm to and fro for "
            f"{now - swings[0][0]:.0f} s. Its base or network probably answers later than when it "
            "learned. Mend that and give `datasync start`, or raise design.delay_margin"
        )


class Oscillation:
    def __init__(self, robot: Robot, period: float) -> None:
        self._violent = 0.4 * vehicle_for(robot).top_speed
        self._pause = _PAUSE + period
        self._axes: list[_Axis] = []
        self._at = -math.inf

    def restart(self) -> None:
        """A robot that is halted falls behind and catches up, which is no swing of its own."""
        self._at = -math.inf

    def check(self, step: RobotStep) -> Fault | None:
        if step.held or not len(step.place):
            return None
        if step.now - self._at > self._pause:
            self._axes = [_Axis(self._violent), _Axis(self._violent)]
        self._at = step.now
        signals = zip(self._axes, step.x.tolist(), step.place, step.applied.tolist(), strict=False)
        for axis, point, wanted, command in signals:
            if fault := axis.complaint(point, wanted, command, step.now):
                self.restart()
                return Fault(FaultCode.OSCILLATION, *fault.split(". ", 1))
        return None
