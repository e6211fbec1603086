"""Where a base may still get to, if it is sent nothing but zero from now on."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from datasync_core.model.geometry import STILL, Twist
from datasync_core.vehicles.response import BaseResponse

# How much worse than it has learned a base may be.
GAIN_FACTOR = 1.15
LAG_FACTOR = 1.25
EXTRA_DELAY = 0.05  # seconds

# vx, vy, the speed, and the turn rates to the left and to the right. The last three are never
# negative and so cannot cancel, which makes the sums below hold for a quicker or weaker base too.
Parts = tuple[float, ...]
_NONE: Parts = (0.0,) * 5
_QUARTER = math.pi / 2


class StoppingRegion(NamedTuple):
    """Where the base's centre may go: a fan ahead of it and one behind, widened to both sides."""

    ahead: float = 0.0  # metres, like the next two
    behind: float = 0.0
    aside: float = 0.0
    spread: float = 0.0  # radians to each side of the heading
    heading: float = 0.0  # in the fleet's frame

    def along(self, direction: float) -> float:
        """How far it reaches in a direction."""
        ahead, behind, aside, spread, heading = self
        off = abs(math.remainder(direction - heading, math.tau))
        way = aside * min(1.0, math.sin(off) + spread) if aside else 0.0
        if off - spread < _QUARTER:
            way += ahead * math.cos(off - spread) if off > spread else ahead
        if behind and (off := math.pi - off) - spread < _QUARTER:
            way += behind * math.cos(off - spread) if off > spread else behind
        return way

    @property
    def extent(self) -> float:
        return self.ahead + self.behind + self.aside


@dataclass
class StoppingModel:
    """Follows the twists that were sent. What has not shown in the pose yet is still to come."""

    holonomic: bool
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

    def sweep(
        self, heading: float, to_come: Parts, twist: Twist = STILL, seconds: float = 0.0
    ) -> StoppingRegion:
        """With one more twist, held for so long."""
        gain = self.gain
        x, y, way, to_left, to_right = [
            gain * (so_far + seconds * part)
            for so_far, part in zip(to_come, _parts(twist), strict=True)
        ]
        aside = 0.0
        if self.holonomic:
            # A path of this length between these ends stays within an ellipse.
            heading, x = heading + math.atan2(y, x), math.hypot(x, y)
            aside = math.sqrt(max(0.0, way * way - x * x)) / 2
        ahead, behind = max(0.0, way + x) / 2, max(0.0, way - x) / 2
        # Any of the way may be gone after any of the turn.
        spread = (to_left + to_right) / 2
        return StoppingRegion(ahead, behind, aside, spread, heading + (to_left - to_right) / 2)


def _parts(twist: Twist) -> Parts:
    vx, vy, wz = twist
    return (
        (vx, vy, math.hypot(vx, vy), wz, 0.0) if wz > 0 else (vx, vy, math.hypot(vx, vy), 0.0, -wz)
    )
