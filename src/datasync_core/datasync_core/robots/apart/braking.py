"""Where a base may still get to, if it is sent nothing but zero from now on."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from datasync_core.robots.kinematics import Twist
from datasync_core.robots.limits import STILL
from datasync_core.robots.response import BaseResponse

# How much worse than it has learned a base may be.
GAIN_FACTOR = 1.15
LAG_FACTOR = 1.25
EXTRA_DELAY = 0.05  # seconds

# Forward, backward, left, right, anticlockwise and clockwise, none negative. Kept apart, they
# cannot cancel, so the sums below hold for every base that is quicker or weaker as well.
Parts = tuple[float, ...]
_NONE: Parts = (0.0,) * 6


class Sweep(NamedTuple):
    """A box about the base's centre, in its own frame, that the centre will not leave."""

    ahead: float = 0.0
    behind: float = 0.0
    left: float = 0.0
    right: float = 0.0

    def along(self, nx: float, ny: float) -> float:
        """How far the box reaches along a unit vector of the base's frame."""
        forward = nx * self.ahead if nx > 0 else -nx * self.behind
        return forward + (ny * self.left if ny > 0 else -ny * self.right)

    @property
    def extent(self) -> float:
        return math.hypot(max(self.ahead, self.behind), max(self.left, self.right))


@dataclass
class Braking:
    """Follows the twists that were sent. What has not shown in the pose yet is still to come."""

    gain: float = 1.0
    lag: float = 0.0
    delay: float = 0.0
    sent: list[tuple[float, Parts]] = field(default_factory=list)  # each holds until the next
    rate: Parts = _NONE  # of the motors, when the first of `sent` reaches them

    def assume(self, response: BaseResponse) -> None:
        speed, turn = response.speed, response.turn
        self.gain = GAIN_FACTOR * max(1.0, speed.gain, turn.gain)
        self.lag = LAG_FACTOR * max(speed.lag, turn.lag, 0.01)
        self.delay = EXTRA_DELAY + max(speed.delay, turn.delay)

    def send(self, twist: Twist, now: float) -> None:
        parts = _parts(twist)
        if parts != _NONE or (self.sent and self.sent[-1][1] != _NONE):
            self.sent.append((now, parts))

    def measured(self, at: float) -> None:
        """Forget the twists that the pose of this time has answered."""
        until, sent = at - self.delay, self.sent
        while sent and sent[0][0] < until:
            start, parts = sent[0]
            if len(sent) > 1 and sent[1][0] <= until:
                end = sent[1][0]
                del sent[0]
            else:
                end = until
                sent[0] = (until, parts)
            kept = math.exp((start - end) / self.lag)
            self.rate = tuple([p + (r - p) * kept for r, p in zip(self.rate, parts, strict=True)])

    def to_come(self, until: float) -> Parts:
        """The commanded motion that the last pose does not show, if the last twist ends then."""
        lag = self.lag
        total = [lag * rate for rate in self.rate]
        for start, parts in reversed(self.sent):
            if start < until:
                for i, part in enumerate(parts):
                    if part:
                        total[i] += part * (until - start)
                until = start
        return tuple(total)

    def sweep(self, to_come: Parts, twist: Twist = STILL, seconds: float = 0.0) -> Sweep:
        """With one more twist, held for so long."""
        gain = self.gain
        ahead, behind, left, right, to_left, to_right = [
            gain * (way + seconds * part) for way, part in zip(to_come, _parts(twist), strict=True)
        ]
        if to_left + to_right < 1e-6:
            return Sweep(ahead, behind, left, right)
        if max(to_left, to_right) > math.pi / 2:
            way = ahead + behind + left + right
            return Sweep(way, way, way, way)
        # All of the way may be gone after all of the turn.
        sin_left, sin_right = math.sin(to_left), math.sin(to_right)
        return Sweep(
            ahead + left * sin_right + right * sin_left,
            behind + left * sin_left + right * sin_right,
            left + ahead * sin_left + behind * sin_right,
            right + ahead * sin_right + behind * sin_left,
        )


def _parts(twist: Twist) -> Parts:
    vx, vy, wz = twist
    x = (vx, 0.0) if vx > 0 else (0.0, -vx)
    y = (vy, 0.0) if vy > 0 else (0.0, -vy)
    return x + y + ((wz, 0.0) if wz > 0 else (0.0, -wz))
