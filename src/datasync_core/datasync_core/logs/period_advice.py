"""Finding a period at which a follower's recorded data give a controller, by trying it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from datasync_core.errors import InputError
from datasync_core.fleet.load import with_period
from datasync_core.logs.align import SlowDataError, rounded, setting
from datasync_core.logs.load import load_samples
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples

Learn = Callable[[Fleet, Follower, Samples], Design]

_MULTIPLES = (1, 2, 4)  # of the shortest period that needs no interpolation


def name_working_period(
    error: SlowDataError, fleet: Fleet, followers: Sequence[Follower], learn: Learn
) -> None:
    """Reword the first follower's error to name a period that suits all their data."""
    follower, named = followers[0], rounded(error.interval)
    shortest = named
    for other in followers[1:]:
        try:
            load_samples(other, shortest)
        except SlowDataError as slower:
            shortest = rounded(slower.interval)
        except InputError:
            continue  # its turn will come
    found = _accepted(fleet, follower, [shortest * k for k in _MULTIPLES], learn)
    if found is None:
        advice = f"{_changes(fleet, shortest)} to read them; learning needs more or richer data too"
    else:
        advice = f"{_changes(fleet, found[0])}, with which these data give `{found[1]}`"
    error.cause = error.cause.replace(setting(named), advice)


def with_period_advice(
    design: Design, fleet: Fleet, follower: Follower, samples: Samples, learn: Learn
) -> Design:
    """Return the design; a refusal with advice on a longer period that would avoid it."""
    if design.verdict != "refused" or samples.interval is None:
        return design
    shortest = max(fleet.period, rounded(samples.interval))
    periods = [shortest * k for k in _MULTIPLES if shortest * k > 1.1 * fleet.period]
    if (found := _accepted(fleet, follower, periods, learn)) is None:
        return design
    advice = f"No new recording is needed: {_changes(fleet, found[0])} give `{found[1]}`."
    return replace(design, advice=(advice, *design.advice))


def _accepted(
    fleet: Fleet, follower: Follower, periods: Sequence[float], learn: Learn
) -> tuple[float, str] | None:
    """The first period at which the data are not refused, and the verdict."""
    for period in (float(f"{each:g}") for each in periods):  # as the user will type it
        try:
            trial = with_period(fleet, period)
            same = replace(trial.followers.get(follower.name, follower), data=follower.data)
            verdict = learn(trial, same, load_samples(same, period)).verdict
        except InputError:
            continue
        if verdict != "refused":
            return period, verdict
    return None


def _changes(fleet: Fleet, period: float) -> str:
    """Return the keys to set for this period. Timeouts that the file omits follow by themselves."""
    text = setting(period)
    for name, periods in (("timeout", 20), ("coast", 60)):
        if getattr(fleet.network, name) <= period and name in fleet.text:
            text += f", `network.{name}: {periods * period:g}`"
    return text
