"""The twists that a base was sent, and the travel that they cause by its learned response."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.geometry import STILL, Pose, Twist
from datasync_core.vehicles.response import CAUTIOUS, BaseResponse, Envelope
from datasync_core.vehicles.vehicle import Vehicle

_MEMORY = 5.0  # seconds of twists
_NEVER_S = 1e6  # how long ago the first twist, which is zero, is taken to have been sent
_IDLE = 1.0  # seconds without a command after which a robot stands
_DELAYS = np.linspace(0.0, 1.0, 8)  # the shares of the longest delay that are tried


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
            while sent[1].at < now - _MEMORY:  # so a long stop keeps the twists before it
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

    def expected_travel(self, since: float, until: float) -> Pose:
        """Return the integral of the base's twist between two times, by its learned response."""
        channels, travel, before = self.vehicle.channels(self.response), [0.0, 0.0, 0.0], STILL
        for at, twist, _, _ in self._sent:
            for part, channel in enumerate(channels):
                way = channel.step(until - at)[1] - channel.step(since - at)[1]
                travel[part] += (twist[part] - before[part]) * way
            before = twist
        return travel[0], travel[1], travel[2]

    def possible_travels(self, since: float, until: float) -> Array:
        """Return that integral for bases from the quickest to the slowest, with a row for each.

        They have the learned gain, and a lag counts as so much more delay. The slowest is the
        worst in the envelope.
        """
        table = np.array([(sent.at, *sent.twist) for sent in self._sent])
        delays = self.worst.reaction * _DELAYS
        # For how long each twist was in force between the two times, had it come after each delay.
        held = np.diff((np.append(table[:, 0], math.inf) + delays[:, None]).clip(since, until))
        gains = [channel.gain for channel in self.vehicle.channels(self.response)]
        travels: Array = held @ table[:, 1:] * gains
        return travels
