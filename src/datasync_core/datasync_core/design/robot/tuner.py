"""The choice of a robot's controller: the quickest that keeps its margins and is trusted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.closed_loop import (
    OperatingPoint,
    bisect_limit,
    delay_margin,
    is_stable,
    step_response,
)
from datasync_core.design.robot.law import LawParameters, RobotLaw, velocity_modes
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Controller
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import Channel, Envelope

_GAIN_MARGINS = (0.4, 2.1)  # factors on the base's gain at which the loop must stay stable
# Factor on the delay margin, so that the reported one is not just short of it.
_DELAY_RESERVE = 1.02
# 1/s; a bandwidth is the rate at which the model's error fades
_MIN_BANDWIDTH, _DEFAULT_BANDWIDTH, _MAX_BANDWIDTH = 0.1, 4.0, 20.0
_SLOW_OBSERVER = 0.4  # times the bandwidth; a slower one would leave a tail wherever the model errs
_FAST_OBSERVER = 6.0  # 1/s; a faster one roughens the commands
_ADAPTATION = 0.25  # of the rate at which feedback removes a push; more would overshoot
_AIM = 0.9  # share of an asked settling time to aim at


class Tuner:
    """Tunes the law. The margins must hold at all of `points`, of which the first is at rest."""

    def __init__(self, follower: Follower, leader: Leader, points: list[OperatingPoint]) -> None:
        self._options, self._points = follower.design, points
        self._robot, response = points[0].robot, points[0].response
        speed, turn = response.speed, response.turn
        # The heading predictor gives a base's turn the gain of its speed.
        gain = speed.gain if self._robot.lookahead else (speed.gain + turn.gain) / 2
        self._channel = Channel(gain, (speed.lag + turn.lag) / 2, (speed.delay + turn.delay) / 2)
        wanted = self._options.internal_model is not False
        modes = velocity_modes(leader, self._robot) if wanted else []
        self._law = RobotLaw(self._channel, points[0].period, leader, follower.offset, modes)
        self._delays = self._required_delays()

    def choose(self, trusted: Callable[[Controller], bool]) -> Controller | None:
        """None if no controller is trusted. Raises RefusalError if the options ask too much."""

        def fit(controller: Controller) -> bool:
            return self._keeps_margins(controller) and trusted(controller)

        asked = self._options.settling_time
        bandwidth = (
            self._default_bandwidth() if asked is None else self._bandwidth_for(_AIM * asked)
        )
        if not fit(self._controller(bandwidth)):
            if not self._keeps_margins(self._controller(_MIN_BANDWIDTH)):
                raise self._no_margin()
            if (quickest := self._quickest(fit, bandwidth)) is None:
                return None
            if asked is not None and self._settling_time(quickest) > asked:
                raise self._too_quick(asked, quickest)
            return quickest
        # Trust costs most to test and seldom decides, so it is first left out of the search.
        for holds in (self._keeps_margins, fit):
            controller = self._with_best_observer(holds, bandwidth)
            if trusted(controller):
                break
        if asked is not None and self._settling_time(controller) > asked:
            raise self._too_quick(asked, controller)
        return controller

    def _with_best_observer(
        self, holds: Callable[[Controller], bool], bandwidth: float
    ) -> Controller:
        def at(log_observer: float) -> Controller:
            return self._controller(bandwidth, math.exp(log_observer))

        slow = _SLOW_OBSERVER * bandwidth
        span = math.log(slow), math.log(max(slow, min(_FAST_OBSERVER, 6 * bandwidth)))
        return at(bisect_limit(lambda each: holds(at(each)), *span, rounds=5))

    def _quickest(self, holds: Callable[[Controller], bool], too_fast: float) -> Controller | None:
        def at(log_bandwidth: float) -> Controller:
            return self._controller(math.exp(log_bandwidth))

        for good in np.linspace(math.log(too_fast), math.log(_MIN_BANDWIDTH), 6)[1:]:
            if holds(at(good)):
                return at(bisect_limit(lambda each: holds(at(each)), good, math.log(too_fast), 6))
        return None

    def _controller(self, bandwidth: float, observer: float | None = None) -> Controller:
        observer = observer or _SLOW_OBSERVER * bandwidth
        adaptation = _ADAPTATION * bandwidth * observer / (bandwidth + observer)
        pause = max(self._robot.max_speed, 0.3)
        return self._law.controller(
            LawParameters(*self._weights(bandwidth), observer, adaptation, pause)
        )

    def _weights(self, bandwidth: float) -> tuple[float, float]:
        """Return LQR weights that put a pole at the bandwidth, and the lag's if that is slower."""
        gain, lag = self._channel.gain, self._channel.lag
        if (given := self._given_weights()) is not None:
            return (bandwidth / gain) ** 2, (bandwidth / gain) ** 2 * given[1] / given[0]
        # Hurrying the lag takes a command backwards to brake with.
        speed_up = max(1.0, bandwidth * lag) if self._robot.reverse else 1.0
        return (bandwidth * speed_up / gain) ** 2, (
            (bandwidth * lag) ** 2 + speed_up**2 - 1
        ) / gain**2

    def _given_weights(self) -> tuple[float, float] | None:
        """Return the user's weights on position and velocity, each the mean of x and y; or None."""
        Q, R = self._options.state_weight, self._options.input_weight
        if Q is None and R is None:
            return None
        weights = np.ones(4) if Q is None else np.diag(Q)
        weights = weights / (1.0 if R is None else np.diag(R).mean())
        return max(float(weights[:2].mean()), _MIN_BANDWIDTH**2), float(weights[2:].mean())

    def _default_bandwidth(self) -> float:
        if (given := self._given_weights()) is not None:
            return min(self._channel.gain * math.sqrt(given[0]), _MAX_BANDWIDTH)
        robot = self._robot
        # Any faster, and the base could not brake from its top speed as the model expects.
        braking = 1.6 * vehicle_for(robot).braking_rate
        return min(
            _DEFAULT_BANDWIDTH, braking, 1.5 / (self._channel.reaction + self._points[0].period)
        )

    def _bandwidth_for(self, seconds: float) -> float:
        def too_slow(log_bandwidth: float) -> bool:
            bandwidth = math.exp(log_bandwidth)
            return self._settling_time(self._controller(bandwidth, bandwidth)) > seconds

        return math.exp(bisect_limit(too_slow, math.log(1 / seconds), math.log(_MAX_BANDWIDTH), 10))

    def _settling_time(self, controller: Controller) -> float:
        rest = self._points[0]
        return step_response(rest, controller).settling * rest.period

    def _required_delays(self) -> list[float]:
        """Return each point's delay margin in seconds. A default is lowered to what is feasible."""
        if self._options.delay_margin is not None:
            return [self._options.delay_margin] * len(self._points)
        gentlest = self._controller(_MIN_BANDWIDTH)
        return [
            min(
                Envelope.extra_delay,
                0.6 * delay_margin(point, gentlest, 2 * Envelope.extra_delay),
            )
            for point in self._points
        ]

    def _keeps_margins(self, controller: Controller) -> bool:
        for point, delay in reversed(list(zip(self._points, self._delays, strict=True))):
            changes = [replace(point, gain=gain) for gain in _GAIN_MARGINS]
            changes = [replace(point, delay=_DELAY_RESERVE * delay), point, *changes]
            if not all(is_stable(changed, controller) for changed in changes):
                return False
        return True

    def _no_margin(self) -> RefusalError:
        gentlest = self._controller(_MIN_BANDWIDTH)
        most = min(delay_margin(point, gentlest) for point in self._points) / _DELAY_RESERVE
        asked, advice = self._options.delay_margin, "Slow the leader, or raise robot.lookahead."
        if asked is None or asked <= most:
            reason = "At the leader's speed this base would swing, whatever the controller."
            return RefusalError("margins", reason, advice)
        most = math.floor(100 * most) / 100
        return RefusalError(
            "delay_margin",
            f"No controller keeps a delay margin of {asked:g} s; the most is {most:g} s.",
            f"Lower design.delay_margin. {advice}",
            largest_delay_margin=most,
        )

    def _too_quick(self, asked: float, quickest: Controller) -> RefusalError:
        seconds = math.ceil(10.5 * min(self._settling_time(quickest), 1e6)) / 10
        return RefusalError(
            "settling_time",
            f"A settling time of {asked:g} s is too short: the quickest that the data support, "
            f"with these margins, is {seconds:g} s.",
            f"Set design.settling_time to {seconds:g} or more, or lower design.delay_margin.",
            quickest_settling_time=seconds,
        )
