"""What a robot has learned about itself: how its motion answers its commands."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from datasync_core.model.fleet import Follower

_MIN_LAG_S = 0.01  # no motor is quicker, whatever a fit says


@dataclass(frozen=True)
class Channel:
    """One part of the twist: rate' = (gain * command(t - delay) - rate) / lag.

    The delay runs from sending a twist to seeing it in the pose, so it includes the sensor's.
    """

    gain: float
    lag: float  # seconds
    delay: float  # seconds

    @property
    def reaction(self) -> float:
        """Seconds by which the motion trails its command. Times the rate, the way to a stop."""
        return self.delay + self.lag

    def step(self, t: float) -> tuple[float, float]:
        """The rate and the way gone, `t` seconds after the command steps from 0 to 1."""
        t -= self.delay
        if t <= 0:
            return 0.0, 0.0
        reached = -math.expm1(-t / self.lag) if self.lag else 1.0
        return self.gain * reached, self.gain * (t - self.lag * reached)


@dataclass(frozen=True)
class BaseResponse:
    """A holonomic base is never turned, so its `turn` is the channel of its sideways speed."""

    speed: Channel
    turn: Channel
    position_noise: float = 0.0  # metres; standard deviation of the measured controlled point

    @property
    def reaction(self) -> float:
        """That of the slower channel."""
        return max(self.speed.reaction, self.turn.reaction)

    def to_details(self) -> dict[str, Any]:
        """The plain JSON that a design keeps in `details["base"]`."""
        return asdict(self)


@dataclass(frozen=True)
class Envelope:
    """How much worse than its learned response a base may become and still be driven safely.

    The controller is tuned to bear the extra delay, the safety limiter stops in time for every base
    within all three bounds, and the pose estimator takes the motion of such a base for plausible.
    """

    gain_factor: float = 1.15  # a fresh battery, or the error of the fit
    lag_factor: float = 1.25  # a payload, or the error of the fit
    # Seconds by which a command may show later than it did in the experiment, for all causes
    # together: Wi-Fi, drivers, a step that is missed, or a stop that is left to the watchdog.
    extra_delay: float = 0.4

    @classmethod
    def of(cls, follower: Follower) -> Envelope:
        """Return a robot's envelope, whose extra delay the user can set as design.delay_margin."""
        given = follower.design.delay_margin
        return cls() if given is None else cls(extra_delay=given)

    def worst(self, response: BaseResponse) -> Channel:
        """Return the channel that goes furthest after a command to stop, of all in the envelope."""
        speed, turn = response.speed, response.turn
        return Channel(
            self.gain_factor * max(1.0, speed.gain, turn.gain),
            self.lag_factor * max(speed.lag, turn.lag, _MIN_LAG_S),
            self.extra_delay + max(speed.delay, turn.delay),
        )


# Before learning: slower than any base that is fit to follow a leader.
CAUTIOUS = BaseResponse(Channel(1.0, 0.5, 0.3), Channel(1.0, 0.5, 0.3), position_noise=0.005)


def learned_response(details: Mapping[str, Any]) -> BaseResponse | None:
    """The response in a design's details. None if they hold none that makes sense."""
    try:
        base = details["base"]
        speed, turn = (
            Channel(*(float(base[name][key]) for key in ("gain", "lag", "delay")))
            for name in ("speed", "turn")
        )
        noise = float(base["position_noise"])
    except (KeyError, OverflowError, TypeError, ValueError):
        return None
    sizes = (speed.lag, speed.delay, turn.lag, turn.delay, noise)
    if all(0 <= size < math.inf for size in sizes) and all(
        0 < channel.gain < math.inf for channel in (speed, turn)
    ):
        return BaseResponse(speed, turn, noise)
    return None
