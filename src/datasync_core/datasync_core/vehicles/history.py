"""What a base can have done, given the twists that it was sent and what it has learned."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import ORIGIN, STILL, Pose, Twist, along_arc
from datasync_core.vehicles.response import CAUTIOUS, BaseResponse, Envelope
from datasync_core.vehicles.vehicle import Vehicle

# Seconds that a healthy base may answer later than it did: a busy network, or a lost stop that
# leaves the rest to the base's own timeout.
EXTRA_DELAY = 0.5
EXTRA_GAIN = 1.5
SKID = 0.1  # metres for each radian turned: a skid-steer's slip, or markers beside the axle
_MEMORY = 5.0  # seconds of twists
_NEVER_S = 1e6  # how long ago the first twist, which is zero, is taken to have been sent
_IDLE = 1.0  # seconds without a command after which a robot stands
_LAGS, _LONGEST_DELAY = (0.05, 0.2, 0.5), 0.6  # seconds, of all bases that are fit to follow

_Seconds = Array | float  # for each part of the twist, or for all


@dataclass(frozen=True, eq=False)
class Reach:
    """The least, the most and the likeliest integral of each part of the twist."""

    low: Array
    high: Array
    likely: Pose = ORIGIN  # as the motion that it amounts to

    def including(self, way: Array) -> Reach:
        return Reach(np.minimum(self.low, way), np.maximum(self.high, way), self.likely)

    def exceeded_by(self, motion: Pose) -> tuple[float, float]:
        """By how many metres and radians."""
        low, high = self.low, self.high
        turn = max(-low[2], high[2])
        # Whatever it turned on the way has carried some of its travel into the other direction.
        travel = float(np.maximum(-low[:2], high[:2]).sum())
        slip = SKID * min(turn, math.pi)
        across = travel * math.sin(min(turn, math.pi / 2))
        back = travel if turn > math.pi / 2 else 0.0
        ahead = _beyond(motion[0], low[0] - slip - back, high[0] + slip + back)
        left = _beyond(motion[1], low[1] - slip - across, high[1] + slip + across)
        middle, half = (low[2] + high[2]) / 2, (high[2] - low[2]) / 2
        angle = abs(math.remainder(motion[2] - middle, math.tau)) - half
        return math.hypot(ahead, left), max(0.0, float(angle))


def _beyond(value: float, low: float, high: float) -> float:
    return max(0.0, low - value, value - high)


def free_reach(robot: Robot, seconds: float) -> Reach:
    """Of a robot whose commands are unknown."""
    top = np.array([robot.max_speed, robot.max_speed, robot.max_turn_rate])
    return Reach(-EXTRA_GAIN * seconds * top, EXTRA_GAIN * seconds * top)


class Travel(NamedTuple):
    """Twists, integrated over time in the base's own frame.

    The last three parts are never negative and so cannot cancel. That is why a bound that is
    computed for the slowest and strongest base holds for every quicker or weaker one too.
    """

    forward: float  # metres, like the next two
    left: float
    length: float  # of the path, whatever its direction
    turn_left: float  # radians, like the next
    turn_right: float


NO_TRAVEL = Travel(0.0, 0.0, 0.0, 0.0, 0.0)


def after_driving(travel: Travel, twist: Twist, seconds: float) -> Travel:
    """Return the travel with that of a twist added, which is held for so many seconds."""
    vx, vy, wz = twist
    return Travel(
        travel[0] + seconds * vx,
        travel[1] + seconds * vy,
        travel[2] + seconds * math.hypot(vx, vy),
        travel[3] + seconds * max(0.0, wz),
        travel[4] + seconds * max(0.0, -wz),
    )


class _Sent(NamedTuple):
    at: float
    twist: Twist
    commanded: Travel  # by all twists before this one
    lagging: Travel  # the part of that which the slowest motors have yet to carry out


class CommandHistory:
    """The twists that went to a base, on the robot's own clock. A twist holds until the next."""

    def __init__(self, vehicle: Vehicle, envelope: Envelope) -> None:
        self.vehicle, self.envelope = vehicle, envelope
        self._sent = deque([_Sent(-_NEVER_S, STILL, NO_TRAVEL, NO_TRAVEL)])
        self.sent_at = -math.inf  # when the base last got a twist, even the same again
        self.driven_at = -math.inf  # when we last gave a command, other than a stop
        self._moved_at = -math.inf  # when anybody last did
        self.learn(None)

    def learn(self, response: BaseResponse | None) -> None:
        """Take the base's learned response, or None for a cautious guess."""
        self.learned, self.response = response, response or CAUTIOUS
        self.worst = self.envelope.worst(self.response)

    @property
    def twist(self) -> Twist:
        return self._sent[-1].twist

    def idle(self, now: float) -> bool:
        return now - self._moved_at > _IDLE

    def note(self, twist: Twist, now: float, *, driving: bool = False) -> None:
        """Take a twist that went to the base. `driving` says that it is a command of our own."""
        sent = self._sent
        if now < self.sent_at:  # simulated time has started again
            commanded = self.travel_commanded(self.sent_at)
            sent.clear()
            sent.append(_Sent(-_NEVER_S, STILL, commanded, NO_TRAVEL))
        if not math.isfinite(sum(twist)):
            twist = STILL
        elif not self.vehicle.moves_sideways:
            twist = (twist[0], 0.0, twist[2])
        if twist != sent[-1].twist:
            sent.append(_Sent(now, twist, *self._travel(sent[-1], now)))
        while len(sent) > 1 and sent[1].at < now - _MEMORY:
            sent.popleft()
        self.sent_at = now
        if driving:
            self.driven_at = now
        if driving or twist != STILL:
            self._moved_at = now

    def travel_commanded(self, until: float) -> Travel:
        """Return all travel that was ever commanded, if the last twist ends at `until`."""
        last = self._sent[-1]
        return after_driving(last.commanded, last.twist, max(0.0, until - last.at))

    def travel_shown(self, measured_at: float) -> Travel:
        """Return how much of that a pose surely shows, for any base within the envelope."""
        reached_motors = max(measured_at - self.worst.delay, self._sent[0].at)
        in_force = next(each for each in reversed(self._sent) if each.at <= reached_motors)
        commanded, lagging = self._travel(in_force, reached_motors)
        return Travel(*[all_ - rest for all_, rest in zip(commanded, lagging, strict=True)])

    def _travel(self, sent: _Sent, until: float) -> tuple[Travel, Travel]:
        """Carry `commanded` and `lagging` on, from the start of a twist to a time during it."""
        seconds, lag = until - sent.at, self.worst.lag
        kept = math.exp(-seconds / lag)
        decayed = Travel(*[kept * part for part in sent.lagging])
        lagging = after_driving(decayed, sent.twist, lag * (1 - kept))
        return after_driving(sent.commanded, sent.twist, seconds), lagging

    def fastest_since(self, since: float) -> float:
        """The highest speed that the controlled point has been given since then."""
        fastest = 0.0
        for sent in reversed(self._sent):
            fastest = max(fastest, math.hypot(*self.vehicle.point_velocity(sent.twist, 0.0)))
            if sent.at <= since:
                break
        return fastest

    def twists(self) -> tuple[Array, Array]:
        """The times at which the twist changed, and a row for each."""
        table = np.array([(sent.at, *sent.twist) for sent in self._sent])
        return table[:, 0], table[:, 1:]

    def reach(self, since: float, until: float, late: float) -> Reach:
        """Between two measurements, which may have been made up to `late` seconds later."""
        way, (_, lag, delay) = self._way_between(since, until), self._channels()
        delays = np.linspace(-late, delay.max() + EXTRA_DELAY, 6)
        ways = EXTRA_GAIN * np.array([way(each, d) for each in (0 * lag, lag) for d in delays])
        low, high = ways.min(axis=0, initial=0.0), ways.max(axis=0, initial=0.0)
        return Reach(low, high, along_arc(ORIGIN, *way(lag, delay).tolist()))

    def motions(self, since: float, until: float, late: float) -> list[Pose]:
        """Likewise, what bases from the quickest to the most sluggish would have done."""
        way, delays = self._way_between(since, until), np.linspace(-late, _LONGEST_DELAY, 9)
        return [along_arc(ORIGIN, *way(lag, d).tolist()) for lag in _LAGS for d in delays]

    def _channels(self) -> Array:
        """Rows of gain, lag and delay, with a column for each part of the twist."""
        channels = self.vehicle.channels(self.response)
        return np.array([(c.gain, c.lag, c.delay) for c in channels]).T

    def _way_between(self, since: float, until: float) -> Callable[[_Seconds, _Seconds], Array]:
        """The integral of each part of the base's twist, for a lag and a delay."""
        times, twists = self.twists()
        steps = self._channels()[0] * np.diff(twists, axis=0, prepend=0.0)

        def way(lag: _Seconds, delay: _Seconds) -> Array:
            age = np.maximum(0.0, np.subtract.outer([since, until], times)[..., None] - delay)
            gone = age + lag * np.expm1(-age / np.maximum(lag, 1e-9))
            result: Array = (steps * (gone[1] - gone[0])).sum(axis=0)
            return result

        return way
