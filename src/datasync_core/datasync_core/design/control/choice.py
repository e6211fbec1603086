"""The controller that a verdict gets: the most preferred one that it trusts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.internal_model import modes
from datasync_core.design.control.search import DELAY_RESERVE, Found, Search
from datasync_core.design.control.synthesis import Synthesis, Tuning
from datasync_core.design.control.task import Task
from datasync_core.design.control.trials import Kind, Trials, Trusted
from datasync_core.design.refusal import RefusalError
from datasync_core.model.gains import Controller

_TOO_TIGHT = (
    "By the model, `input_limits` are too tight to bring the output to the leader's first value "
    "and hold it there."
)


@dataclass(frozen=True, eq=False)
class Candidate:
    controller: Controller  # in scaled units
    internal_model: Kind
    details: dict[str, Any]
    advice: tuple[str, ...]


def select(
    synthesis: Synthesis,
    internal_model: bool,
    trusted: Trusted,
    gains: Iterable[Array] | None = None,
) -> Candidate | None:
    """None if nothing is `trusted`. Raises RefusalError if something is, but not as asked for.

    `gains` are right inverses to try in place of the synthesis's own.
    """
    task = synthesis.task
    asked = task.options.settling_time
    for kind in _kinds(task.leader.S, internal_model):
        search = Search(synthesis, Trials(synthesis, kind, trusted, gains))
        found = search.default if asked is None else search.settling_in(asked / task.period)
        if found is not None:
            return _candidate(synthesis, found, kind)
        if asked is not None and search.default is not None:
            raise _too_quick(task, search, asked)
        # An internal model that was not asked for gives way to the delay margin.
        if task.options.internal_model or not internal_model:
            _refuse_delay_margin(synthesis, search, trusted)
    return None


def _kinds(S: Array, internal_model: bool) -> list[Kind]:
    if not internal_model:
        return ["none"]
    with_constant, without = (len(modes(S, constant=constant)) for constant in (True, False))
    return ["full", "leader"] if without < with_constant else ["full"]


def _candidate(synthesis: Synthesis, found: Found, kind: Kind) -> Candidate:
    task, trial = synthesis.task, found.trial
    details: dict[str, Any] = {"internal_model": kind != "none"}
    details["feedforward"] = list(synthesis.fed_forward)
    advice = []
    if kind == "leader":
        advice.append(
            "The internal model has no constant mode, because the data show no input that holds "
            "a constant output. A constant disturbance may leave an error."
        )
    as_asked = task.options.settling_time or task.options.delay_margin
    if task.weighted and not as_asked and trial.tuning != Tuning(synthesis.feedback.pace):
        advice.append(
            "The gain for the given weights is not robust enough for these data, so a more "
            "careful one is used. More data would allow it."
        )
    if (margins := trial.margins) is not None:
        details["margins"] = margins.describe(task.period)
        if margins.gain_low > 0.75 or margins.gain_high < 1.35:
            advice.append(
                f"The margins are thin: the loop is stable only for {margins.gain_low:.2f} to "
                f"{min(margins.gain_high, 99):.2f} times the plant's gain. An unstable plant "
                "needs a short period and little delay, and more measured signals help."
            )
    step, S = found.shape.step, task.leader.S
    if synthesis.shaping is not None:
        standing = np.array_equal(S, np.eye(len(S)))
        if task.options.settling_time and standing and not synthesis.shaping.reachable:
            raise RefusalError(
                "settling_time",
                f"No settling time can be met. {_TOO_TIGHT}",
                "Widen `input_limits`, or move the leader or the offset.",
                quickest_settling_time=None,
            )
        if math.isfinite(step.settling):
            details["step"] = step.describe(np.abs(task.step), task.period)
        if not (synthesis.shaping.reachable and math.isfinite(step.settling)):
            advice.append(_TOO_TIGHT)
    return Candidate(found.controller, kind, details, tuple(advice))


def _quickest(search: Search, asked: float, period: float) -> float | None:
    """A settling time that has been tried, so that asking for it succeeds."""
    low, high = max(asked, period / 2), None
    for _ in range(30):
        middle = _two_digits(2 * low if high is None else math.sqrt(low * high), math.ceil)
        if high is not None and high < 1.05 * middle:
            break
        if search.settling_in(middle / period) is None:
            low = middle
        else:
            high = middle
    return high


def _too_quick(task: Task, search: Search, asked: float) -> RefusalError:
    quickest = _quickest(search, asked, task.period)
    reason = f"No loop that is sure to be stable, with healthy margins, settles in {asked:g} s"
    if task.limits is not None:
        reason += f" after a step of {np.abs(task.step).max():.3g} within the input limits"
    if quickest is not None:
        reason += f"; the quickest is {quickest:g} s"
    return RefusalError(
        "settling_time",
        f"{reason}.",
        "Raise `settling_time`, or remove it. A quicker loop takes richer data, a shorter period, "
        "less delay or wider `input_limits`, and some plants allow none.",
        quickest_settling_time=quickest,
    )


def _refuse_delay_margin(synthesis: Synthesis, search: Search, trusted: Trusted) -> None:
    task = synthesis.task
    ranked = sorted(search.too_tight, key=lambda t: -t.margins.delay if t.margins else 0.0)
    best = next((trial for trial in ranked if trusted(trial.controller)), None)
    if best is None:
        return
    if best.margins is None:
        raise RefusalError(
            "delay_margin",
            "The data do not identify the plant, so they cannot show a delay margin.",
            "Record more steps with a varying input, or remove `delay_margin`.",
        )
    largest = _two_digits(0.9 * best.margins.delay / DELAY_RESERVE * task.period, math.floor)
    raise RefusalError(
        "delay_margin",
        f"No loop that is sure to be stable survives {task.options.delay_margin:g} s of added "
        f"delay; the most is about {largest:g} s.",
        "Lower `delay_margin`. An unstable plant bears little delay under any controller, and so "
        "does an internal model of a quick leader.",
        largest_delay_margin=largest,
    )


def _two_digits(value: float, rounding: Callable[[float], int]) -> float:
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{rounding(round(value / 10.0**exponent, 9))}e{exponent}")
