"""The search for the controller that a verdict gets.

`Trials` yields controllers in the order of preference: the quickest first, then slower or more
cautious ones. `ControllerSearch` takes the first with healthy margins that the verdict trusts, and
shapes its step response. `select` runs that for each kind of internal model, and words refusals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.feedback import RISKY_GROWTH, slowest_time_constant
from datasync_core.design.control.margins import Margins
from datasync_core.design.control.regulation import modes
from datasync_core.design.control.step_response import ShapedStep, Step
from datasync_core.design.control.synthesis import FALLBACKS, ControllerParts, Synthesis, Tuning
from datasync_core.design.control.task import Task
from datasync_core.design.refusal import RefusalError
from datasync_core.model.gains import Controller

Trusted = Callable[[Controller], bool]
InternalModelKind = Literal["full", "leader", "none"]  # "leader" has no constant mode
Fallbacks = Iterable[tuple[float, float]]

_SLOWDOWN_EXPONENT = 0.12  # in the score: 1.5 ** 0.12 is 1.05
_QUICKER_EXPONENT = 1.3  # a quicker loop takes more input, so it counts as more than a slower one
_MODE_EXPONENT = 0.45  # a slower internal model slows only the tail of a response
_MAX_SLOWDOWN = 300  # of a feedback and its internal model together; none slower is tried
_MODE_FACTORS = (1, 2.2, 6, 30)  # factors to try on the internal model's time constant
_MAX_STALLED = 3  # trials without a better score, after which the best margins so far are accepted

DELAY_RESERVE = 1.12  # factor on an asked delay margin, for the model's error
# Overshoot that stays within the settling band on a plant that differs a little.
_SMOOTH_OVERSHOOT = 0.01
_HEALTHY_OVERSHOOT = 0.08  # share of the step; more counts against a trial as thin margins do
_THIN_GAINS = (0.75, 1.35)  # gain margins narrower than these factors get a warning
_MAX_MARGIN_RATIO = 1.25  # the worst margin ratio that an asked settling time may cost
# Factors on the time constant, to try between two fallbacks.
_INTERMEDIATE_FACTORS = (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4)
# Fallbacks to try for an asked settling time.
_NEARBY = ((1, 0), (0.75, 0), (1.3, 0), (1, 1.5), (0.5, 0), (1, 6))

_TOO_TIGHT = (
    "By the model, `input_limits` are too tight to bring the output to the leader's first value "
    "and hold it there."
)


@dataclass(frozen=True, eq=False)
class Trial:
    tuning: Tuning
    parts: ControllerParts
    controller: Controller
    margins: Margins | None
    slowdown: float  # about how many times slower it is than the wanted tuning
    # Above 1 for an overshoot that counts as badly as this margin ratio.
    overshoot_ratio: float = 1.0

    @property
    def margin_ratio(self) -> float:
        """The worse of the ratios for margins and overshoot; 1 if both are healthy."""
        return max(
            1.0, self.overshoot_ratio, 1.0 if self.margins is None else self.margins.margin_ratio
        )

    @property
    def score(self) -> float:
        """Lower is better. 5 % more margin weighs as much as 50 % more settling time."""
        return float(self.margin_ratio * self.slowdown**_SLOWDOWN_EXPONENT)


class Trials:
    """Makes controllers with one kind of internal model. `gains` replace the usual feedbacks."""

    def __init__(
        self,
        synthesis: Synthesis,
        kind: InternalModelKind,
        trusted: Trusted,
        gains: Iterable[Array] | None,
    ) -> None:
        self._synthesis, self._kind, self._trusted, self._gains = synthesis, kind, trusted, gains
        self._verdicts: dict[Controller, bool] = {}

    def around(self, wanted: Tuning, fallbacks: Fallbacks) -> Iterator[Trial]:
        """Yield the trials for the fallbacks from a wanted tuning, the least slowed first."""
        synthesis, kind = self._synthesis, self._kind
        for slowdown, mode_factor, tuning, given in self._variants(wanted, fallbacks):
            plain = given or synthesis.parts(tuning)
            if plain is None or not self._worth_extending(plain):
                continue
            slower = tuning.time_constant * mode_factor
            parts = plain if kind == "none" else synthesis.extended(plain, kind == "full", slower)
            if parts is not None:
                controller = synthesis.assemble(parts)
                yield Trial(tuning, parts, controller, synthesis.margins(controller), slowdown)

    def trusted(self, controller: Controller) -> bool:
        if controller not in self._verdicts:
            self._verdicts[controller] = self._trusted(controller)
        return self._verdicts[controller]

    def _worth_extending(self, plain: ControllerParts) -> bool:
        """Whether to add an internal model. After a failed trial, the feedback must pass alone."""
        return all(self._verdicts.values()) or self.trusted(self._synthesis.assemble(plain))

    def _variants(
        self, wanted: Tuning, fallbacks: Fallbacks
    ) -> list[tuple[float, float, Tuning, ControllerParts | None]]:
        """Return the slowdown, mode factor, tuning and given parts of each trial, in order."""
        feedbacks: list[tuple[float, Tuning, ControllerParts | None]]
        if self._gains is None:
            feedbacks = [
                (
                    max(factor, factor**-_QUICKER_EXPONENT) * (1 + 2 * math.log1p(caution)),
                    replace(wanted, time_constant=wanted.time_constant * factor, caution=caution),
                    None,
                )
                for factor, caution in fallbacks
            ]
        else:
            feedbacks = [(1.0, *self._synthesis.given(G)) for G in self._gains]
        variants = [
            (slowdown * mode_factor**_MODE_EXPONENT, mode_factor, tuning, parts)
            for slowdown, tuning, parts in feedbacks
            for mode_factor in ((1,) if self._kind == "none" else _MODE_FACTORS)
            if mode_factor == 1 or slowdown * mode_factor < _MAX_SLOWDOWN
        ]
        return sorted(variants, key=lambda variant: variant[0])


def healthiest_first(trials: Iterable[Trial], ratio_limit: float = 1.0) -> Iterator[Trial]:
    """Yield the trials within `ratio_limit` as they come, and the others at the end, by score.

    Some plants allow no healthy margins, above all unstable ones. Once more caution stops helping,
    the limit is relaxed to what was reached.
    """
    waiting: list[Trial] = []
    best, stalled = math.inf, 0
    for trial in trials:
        if trial.margin_ratio <= ratio_limit:
            yield trial
            continue
        waiting.append(trial)
        waiting.sort(key=lambda each: each.score)
        stalled = 0 if trial.score < 0.99 * best else stalled + 1
        best = min(best, trial.score)
        if stalled == _MAX_STALLED:
            ratio_limit = max(ratio_limit, 1.1 * waiting[0].margin_ratio)
            yield from (each for each in waiting if each.margin_ratio <= ratio_limit)
            waiting = [each for each in waiting if each.margin_ratio > ratio_limit]
            best = 0.0  # the limit is relaxed only once
    yield from waiting


@dataclass(frozen=True, eq=False)
class Solution:
    trial: Trial
    shape: ShapedStep
    controller: Controller  # the trial's, with the shape's filter


class ControllerSearch:
    def __init__(self, synthesis: Synthesis, trials: Trials) -> None:
        self._synthesis, self._trials = synthesis, trials
        task = synthesis.task
        self._delay = DELAY_RESERVE * (task.options.delay_margin or 0.0) / task.period
        # Given weights are obeyed, and feedthrough answers a step at once whatever the gain.
        self._shapeable = not (task.weighted or task.D.any())
        self.short_of_delay_margin: list[Trial] = []  # those that missed the delay margin

    @cached_property
    def default(self) -> Solution | None:
        """The first trusted controller near the default time constant, with its step shaped."""
        trials = filter(self._has_delay_margin, self._trials.around(self._wanted, FALLBACKS))
        for trial in healthiest_first(map(self._with_overshoot_ratio, trials), self._ratio_limit()):
            if not self._trials.trusted(trial.controller):
                continue
            slowest = self._slowest_healthy(trial)
            for shape in self._default_shapes(slowest):
                if found := self._filtered(slowest, shape):
                    return found
        return None

    def _slowest_healthy(self, trial: Trial) -> Trial:
        """Return the slowest healthy trial between this one and the wanted tuning.

        Without a reference filter the step is as quick as the feedback, which should then be no
        quicker than its margins need. The fallbacks are too far apart to find that.
        """
        wanted = self._wanted
        taken = trial.tuning.time_constant / wanted.time_constant
        if trial.controller.memory is not None or not self._shapeable or taken >= 1:
            return trial
        between = [(factor, 0) for factor in _INTERMEDIATE_FACTORS if factor > 1.01 * taken]
        for each in map(self._with_overshoot_ratio, self._trials.around(wanted, between)):
            if each.tuning.time_constant <= trial.tuning.time_constant or not self._trials.trusted(
                each.controller
            ):
                break  # it was the verdict that asked for a quicker loop
            if each.margin_ratio <= 1 and self._has_delay_margin(each):
                return each
        return trial

    def _default_shapes(self, trial: Trial) -> Iterator[ShapedStep]:
        """Yield the reference filters to try for a trial, the best first."""
        G, time_constant, synthesis = trial.parts.G, trial.tuning.time_constant, self._synthesis
        shape, shaping = self._unfiltered(G, time_constant), synthesis.shaping
        # A law that needs no memory stays the paper's, so it gets no filter unasked.
        if trial.controller.memory is None or shaping is None or not self._shapeable:
            yield shape
            return
        # A feedback that is quick for the sake of stability need not hurry the step.
        wanted, steps = self._damped[0], math.inf
        parts = synthesis.parts(wanted)
        if parts is not None and (time_constant < wanted.time_constant or trial.tuning.caution):
            steps = self._unfiltered(parts.G, wanted.time_constant).step.settling
        # Its gain was not chosen for the limits either, and an unstable plant falls while they act.
        at_risk = (
            shape.step.saturates and synthesis.feedback.curve.growth * time_constant > RISKY_GROWTH
        )
        gentle = (
            shaping.unsaturated(G, time_constant, steps) if at_risk and steps < math.inf else None
        )
        if gentle is not None and not self._overshoots(gentle):
            yield gentle
        if self._overshoots(shape):
            shape = self._smoothed(G, time_constant)
        yield self._slowed(G, time_constant, shape, steps)

    def _slowed(
        self, G: Array, time_constant: float, shape: ShapedStep, steps: float
    ) -> ShapedStep:
        """Return a step that settles in nearly `steps` if `shape` is much quicker; else `shape`."""
        shaping = self._synthesis.shaping
        if shaping is None or not shape.step.settling < 0.76 * steps < math.inf:
            return shape
        slowed = shaping.slowed(G, time_constant, steps)
        return slowed if shape.step.settling < slowed.step.settling <= steps else shape

    @cached_property
    def _damped(self) -> tuple[Tuning, float]:
        """The default tuning with just enough damping, and the overshoot that is left."""
        tuning = Tuning(self._synthesis.feedback.time_constant)
        best, least = tuning, math.inf
        for _ in range(6):
            if (parts := self._synthesis.parts(tuning)) is None:
                break
            shape = self._unfiltered(parts.G, tuning.time_constant)
            overshoot = min(shape.overshoot, 1.0)
            if overshoot < 0.85 * least:
                best, least = tuning, overshoot
            elif self._synthesis.task.limits is None:
                break  # the plant's zeros overshoot, and no gain moves those
            if not self._overshoots(shape):
                break
            # Where the limits have lost the plant, it takes time and not damping.
            lost = overshoot == 1 and self._synthesis.task.limits is not None
            slower, damped = (1.3, 1.0) if lost else (1.0, 1 + math.sqrt(overshoot))
            tuning = Tuning(tuning.time_constant * slower, damping=tuning.damping * damped)
        return best, least

    def _with_overshoot_ratio(self, trial: Trial) -> Trial:
        """Penalise the overshoot of a trial that has no filter, lest it gain margin by ringing."""
        if trial.controller.memory is not None or self._damped[1] > 0.1:
            return trial
        shape = self._unfiltered(trial.parts.G, trial.tuning.time_constant)
        if not self._overshoots(shape):
            return trial
        return replace(
            trial, overshoot_ratio=math.sqrt(min(shape.overshoot, 1.0) / _HEALTHY_OVERSHOOT)
        )

    @cached_property
    def _wanted(self) -> Tuning:
        """The default tuning, slowed as far as an asked delay margin needs."""
        wanted = self._damped[0]
        first = next(self._trials.around(wanted, FALLBACKS), None) if self._delay else None
        if first is None or first.margins is None:
            return wanted
        # A slower loop bears more delay, about in proportion.
        slower = np.clip(
            self._delay / first.margins.delay, 1, 1 + 3 * self._delay / wanted.time_constant
        )
        return replace(wanted, time_constant=wanted.time_constant * float(slower))

    def _overshoots(self, shape: ShapedStep) -> bool:
        return self._shapeable and shape.overshoot > 1.5 * _SMOOTH_OVERSHOOT

    def settling_in(self, steps: float) -> Solution | None:
        """Return a controller predicted to settle in 0.7 to 1 times `steps`, or None."""
        for trial in healthiest_first(self._quick_enough(steps)):
            if trial.margin_ratio > _MAX_MARGIN_RATIO and not self._as_robust_as_default(trial):
                continue
            if self._trials.trusted(trial.controller) and (found := self._shaped_for(trial, steps)):
                return found
        return None if self.default is None else self._shaped_for(self.default.trial, steps)

    def _quick_enough(self, steps: float) -> Iterator[Trial]:
        for trial in self._trials.around(Tuning(self._time_constant_for(steps)), _NEARBY):
            step = self._smoothed(trial.parts.G, trial.tuning.time_constant).step
            if step.settling <= steps and step.overshoot < 0.05 and self._has_delay_margin(trial):
                yield trial

    def _time_constant_for(self, steps: float) -> float:
        """Return the time constant that settles nearest to `steps`; at most the plant's own."""
        synthesis = self._synthesis
        delay, slowest = min(synthesis.model.lags), synthesis.feedback.curve.plant_time_constant
        if synthesis.task.weighted:
            slowest = synthesis.feedback.time_constant
        aim = max(0.88 * steps - delay, 1.0)
        time_constant = min(aim / 5, slowest)
        misses = {time_constant: math.inf}
        for _ in range(6):
            parts = synthesis.parts(Tuning(time_constant))
            if parts is None:
                break
            ratio = max(self._smoothed(parts.G, time_constant).step.settling - delay, 1.0) / aim
            misses[time_constant] = ratio if ratio > 1.08 else 1 - min(ratio, 1 / ratio)
            time_constant = float(
                np.clip(time_constant / np.clip(ratio, 0.3, 3), 0.1, max(slowest, 0.1))
            )
            if 0.9 <= ratio <= 1.08 or time_constant in misses:
                break
        return min(misses, key=misses.__getitem__)

    def _shaped_for(self, trial: Trial, steps: float) -> Solution | None:
        G, time_constant = trial.parts.G, trial.tuning.time_constant
        shape = self._smoothed(G, time_constant)
        if shape.step.settling > steps:
            return None
        return self._filtered(trial, self._slowed(G, time_constant, shape, 0.95 * steps))

    def _filtered(self, trial: Trial, shape: ShapedStep) -> Solution | None:
        if shape.filter is None:
            return Solution(trial, shape, trial.controller)
        # The filter cannot change stability, but a certificate must cover all of the memory.
        controller = self._synthesis.assemble(replace(trial.parts, filter=shape.filter))
        return Solution(trial, shape, controller) if self._trials.trusted(controller) else None

    def _has_delay_margin(self, trial: Trial) -> bool:
        if not self._delay or (trial.margins is not None and trial.margins.delay >= self._delay):
            return True
        self.short_of_delay_margin.append(trial)
        return False

    def _ratio_limit(self) -> float:
        """Return the margin ratio that counts as healthy: 1, or 25 % over that of given weights."""
        synthesis = self._synthesis
        parts = synthesis.parts(Tuning(synthesis.feedback.time_constant))
        if parts is None or not synthesis.task.weighted:
            return 1.0
        margins = synthesis.margins(synthesis.assemble(parts))
        return 1.0 if margins is None else max(1.0, 1.25 * margins.margin_ratio)

    def _as_robust_as_default(self, trial: Trial) -> bool:
        return self.default is None or trial.margin_ratio <= 1.15 * self.default.trial.margin_ratio

    def _unfiltered(self, G: Array, time_constant: float) -> ShapedStep:
        synthesis = self._synthesis
        if synthesis.shaping is not None:
            return synthesis.shaping.shape(G, time_constant)
        # Without a step response, the slowest mode stands in for it.
        lag = slowest_time_constant(synthesis.data.X_next @ G)
        times = np.linspace(0, 6 * lag, 60)
        return ShapedStep(Step(times, 1 - np.exp(-times[:, None] / lag)))

    def _smoothed(self, G: Array, time_constant: float) -> ShapedStep:
        shape, shaping = self._unfiltered(G, time_constant), self._synthesis.shaping
        return (
            shape
            if shaping is None
            else shaping.smoothed(G, time_constant, shape, _SMOOTH_OVERSHOOT)
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    controller: Controller  # in scaled units
    internal_model: InternalModelKind
    details: dict[str, Any]
    advice: tuple[str, ...]


def select(
    synthesis: Synthesis,
    internal_model: bool,
    trusted: Trusted,
    gains: Iterable[Array] | None = None,
) -> Candidate | None:
    """Return the preferred controller that is `trusted`, or None if there is none.

    Raises RefusalError if one is trusted, but misses the asked settling time or delay margin.
    `gains` are right inverses to try in place of the synthesis's own.
    """
    task = synthesis.task
    asked = task.options.settling_time
    for kind in _kinds(task.leader.S, internal_model):
        search = ControllerSearch(synthesis, Trials(synthesis, kind, trusted, gains))
        found = search.default if asked is None else search.settling_in(asked / task.period)
        if found is not None:
            return _candidate(synthesis, found, kind)
        if asked is not None and search.default is not None:
            raise _too_quick(task, search, asked)
        # An internal model that was not asked for gives way to the delay margin.
        if task.options.internal_model or not internal_model:
            _refuse_delay_margin(synthesis, search, trusted)
    return None


def _kinds(S: Array, internal_model: bool) -> list[InternalModelKind]:
    if not internal_model:
        return ["none"]
    with_constant, without = (len(modes(S, constant=constant)) for constant in (True, False))
    return ["full", "leader"] if without < with_constant else ["full"]


def _candidate(synthesis: Synthesis, found: Solution, kind: InternalModelKind) -> Candidate:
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
    if task.weighted and not as_asked and trial.tuning != Tuning(synthesis.feedback.time_constant):
        advice.append(
            "The gain for the given weights is not robust enough for these data, so a more "
            "careful one is used. More data would allow it."
        )
    if (margins := trial.margins) is not None:
        details["margins"] = margins.describe(task.period)
        if margins.gain_low > _THIN_GAINS[0] or margins.gain_high < _THIN_GAINS[1]:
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


def _quickest(search: ControllerSearch, asked: float, period: float) -> float | None:
    """Return the shortest settling time in seconds, to two digits, that the search can meet."""
    low, high = max(asked, period / 2), None
    for _ in range(30):
        middle = two_digits(2 * low if high is None else math.sqrt(low * high), math.ceil)
        if high is not None and high < 1.05 * middle:
            break
        if search.settling_in(middle / period) is None:
            low = middle
        else:
            high = middle
    return high


def _too_quick(task: Task, search: ControllerSearch, asked: float) -> RefusalError:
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


def _refuse_delay_margin(synthesis: Synthesis, search: ControllerSearch, trusted: Trusted) -> None:
    task = synthesis.task
    ranked = sorted(
        search.short_of_delay_margin, key=lambda t: -t.margins.delay if t.margins else 0.0
    )
    best = next((trial for trial in ranked if trusted(trial.controller)), None)
    if best is None:
        return
    if best.margins is None:
        raise RefusalError(
            "delay_margin",
            "The data do not identify the plant, so they cannot show a delay margin.",
            "Record more steps with a varying input, or remove `delay_margin`.",
        )
    largest = two_digits(0.9 * best.margins.delay / DELAY_RESERVE * task.period, math.floor)
    raise RefusalError(
        "delay_margin",
        f"No loop that is sure to be stable survives {task.options.delay_margin:g} s of added "
        f"delay; the most is about {largest:g} s.",
        "Lower `delay_margin`. An unstable plant bears little delay under any controller, and so "
        "does an internal model of a quick leader.",
        largest_delay_margin=largest,
    )


def two_digits(value: float, rounding: Callable[[float], int]) -> float:
    """Return the value rounded to two significant digits, or 0 if it is not positive."""
    if value <= 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{rounding(round(value / 10.0**exponent, 9))}e{exponent}")
