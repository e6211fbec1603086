"""The safety limiter, which has the last word on each twist.

It is a function of its input alone, and has no tuning of its own. Bags store that input, so a
replay recomputes the limiter whatever has become of the planner and of the allowances since.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from datasync_core.avoidance.obstacles import Bound
from datasync_core.avoidance.stopping_region import StoppingRegion, stopping_region
from datasync_core.model.geometry import STILL, Twist
from datasync_core.vehicles.history import Travel, after_driving
from datasync_core.vehicles.vehicle import Vehicle

# Bags store this with each input. Raise it with any change to what `limit` returns for an input.
VERSION = 1


class LimiterInput(NamedTuple):
    """The fields are those of the message LimiterStep."""

    wanted: Twist  # within the robot's speed limits
    previous: Twist  # from which the acceleration limits count
    heading: float
    pending: Travel  # what the base was commanded, and its pose does not show yet
    gain: float  # the highest that the base may have
    hold: float  # seconds for which the base may keep a twist before it is sent zero
    horizon: float  # `hold`, and the seconds that slowing down within the limits adds
    tolerance: float  # metres by which a bound may be passed
    max_travel: float  # metres from here, in any direction: what is left of the beacons' promises
    bounds: Sequence[Bound]


class LimiterOutput(NamedTuple):
    twist: Twist
    share: float  # of the wanted speed that there is room for
    cause: Bound | None  # the bound that set the share; None if `max_travel` did, or nothing
    vetoed: bool  # even the slowed twist did not fit, so `twist` is zero


def limit(given: LimiterInput, vehicle: Vehicle, period: float) -> LimiterOutput:
    """Return the twist to send, in two stages.

    The first slows the robot early, so that it can keep to its acceleration limits. The second is
    the guarantee: a twist passes only if the base can keep it for `hold` seconds and still stop
    within all bounds. Otherwise the base gets zero. The twist before passed the same test, so that
    stop ends within the bounds which held then.
    """
    share, cause = _share_of_speed(given, vehicle)
    vx, vy, wz = given.wanted
    twist = vehicle.accelerated(given.previous, (share * vx, share * vy, wz), period)
    if twist == STILL or _stops_in_time(given, vehicle, twist):
        return LimiterOutput(twist, share, cause, vetoed=False)
    return LimiterOutput(STILL, share, cause, vetoed=True)


def to_fields(given: LimiterInput, sent: Twist) -> dict[str, Any]:
    """Return the fields of the LimiterStep message that records an input and its result."""
    bounds = [number for bound in given.bounds for number in bound[:3]]
    return given._asdict() | {"version": VERSION, "bounds": bounds, "sent": sent}


def from_message(step: Any) -> LimiterInput:
    """Return the input that a LimiterStep message of this `VERSION` records."""
    return LimiterInput(
        wanted=tuple(step.wanted.tolist()),
        previous=tuple(step.previous.tolist()),
        heading=step.heading,
        pending=Travel(*step.pending.tolist()),
        gain=step.gain,
        hold=step.hold,
        horizon=step.horizon,
        tolerance=step.tolerance,
        max_travel=step.max_travel,
        bounds=[Bound(nx, ny, slack, "") for nx, ny, slack in step.bounds.reshape(-1, 3).tolist()],
    )


def _share_of_speed(given: LimiterInput, vehicle: Vehicle) -> tuple[float, Bound | None]:
    """Return how much of the wanted speed fits over the horizon. The turn rate is left alone."""
    driving = _region(given, vehicle, given.wanted, given.horizon)
    turning = _region(given, vehicle, (0.0, 0.0, given.wanted[2]), given.horizon)
    share, cause = _share(turning.extent, driving.extent, given.max_travel), None
    for bound in given.bounds:
        direction = math.atan2(bound.ny, bound.nx)
        if (needed := driving.along(direction)) > bound.slack:
            fits = _share(turning.along(direction), needed, bound.slack)
            if fits < share:
                share, cause = fits, bound
    return share, cause


def _share(at_rest: float, at_full_speed: float, available: float) -> float:
    """Interpolate between the metres that a robot needs at no speed and at the wanted speed."""
    if at_full_speed <= max(available, at_rest + 1e-6):
        return 1.0
    return max(0.0, available - at_rest) / (at_full_speed - at_rest)


def _stops_in_time(given: LimiterInput, vehicle: Vehicle, twist: Twist) -> bool:
    region = _region(given, vehicle, twist, given.hold)
    if not given.max_travel and math.hypot(twist[0], twist[1]) > 1e-9:
        return False  # the tolerance is no licence to creep
    # A robot that is beyond a bound already may move, as long as it goes no further that way.
    return region.extent <= given.max_travel + given.tolerance and all(
        region.along(math.atan2(ny, nx)) <= max(0.0, slack) + given.tolerance
        for nx, ny, slack, _ in given.bounds
    )


def _region(given: LimiterInput, vehicle: Vehicle, twist: Twist, seconds: float) -> StoppingRegion:
    """Return the stopping region if the base gets this twist for so long, and then zero."""
    travel = after_driving(given.pending, twist, seconds)
    return stopping_region(given.heading, travel, given.gain, moves_sideways=vehicle.moves_sideways)
