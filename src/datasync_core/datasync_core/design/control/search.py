"""The search for the controller that a verdict gets.

`Trials` yields controllers in the order of preference: the quickest first, then slower or more
cautious ones. `Search` takes the first with healthy margins that the verdict trusts, and shapes its
step response. `select` runs that for each kind of internal model, and words the refusals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.feedback import FALLING, time_constant
from datasync_core.design.control.margins import Margins
from datasync_core.design.control.regulation import modes
from datasync_core.design.control.step_response import Shape, Step
from datasync_core.design.control.synthesis import RETREATS, Parts, Synthesis, Tuning
from datasync_core.design.control.task import Task
from datasync_core.design.refusal import RefusalError
from datasync_core.model.gains import Controller

Trusted = Callable[[Controller], bool]
Kind = Literal["full", "leader", "none"]  # of internal model; "leader" has no constant mode
Retreats = Iterable[tuple[float, float]]

_PATIENCE = (1, 2.2, 6, 30)  # factors on the internal model's time constant
_STALL = 3  # trials that bring no better margins, before the best so far is called healthy

DELAY_RESERVE = 1.12  # on an asked delay margin, for the model's error
_SMOOTH = 0.01  # overshoot that stays within the settling band on a plant that differs a little
_THIN = 1.25  # the thinnest margins that a settling time may cost
_BETWEEN = (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4)  # factors on the pace
_NEARBY = ((1, 0), (0.75, 0), (1.3, 0), (1, 1.5), (0.5, 0), (1, 6))

_TOO_TIGHT = (
    "By the model, `input_limits` are too tight to bring the output to the leader's first value "
    "and hold it there."
)


@dataclass(frozen=True, eq=False)
class Trial:
    tuning: Tuning
    parts: Parts
    controller: Controller
    margins: Margins | None
    sacrifice: float  # 1 for what was wanted; about how many times slower it is
    ringing: float = 1.0  # above 1 for an overshoot that is as bad as margins this thin

    @property
    def thinness(self) -> float:
        return max(1.0, self.ringing, 1.0 if self.margins is None else self.margins.thinness)

    @property
    def demerit(self) -> float:
        """Five percent of margin are worth a loop that is half as slow again."""
        return float(self.thinness * self.sacrifice**0.12)


class Trials:
    """With one kind of internal model. `gains` replace the synthesis's own feedbacks."""

    def __init__(
        self,
        synthesis: Synthesis,
        kind: Kind,
        trusted: Trusted,
        gains: Iterable[Array] | None,
    ) -> None:
        self._synthesis, self._kind, self._trusted, self._gains = synthesis, kind, trusted, gains
        self._verdicts: dict[Controller, bool] = {}

    def around(self, wanted: Tuning, retreats: Retreats) -> Iterator[Trial]:
        """Lazily, by rising sacrifice."""
        synthesis, kind = self._synthesis, self._kind
        for sacrifice, patience, tuning, given in self._ladder(wanted, retreats):
            plain = given or synthesis.parts(tuning)
            if plain is None or not self._hopeful(plain):
                continue
            slower = tuning.pace * patience
            parts = plain if kind == "none" else synthesis.extended(plain, kind == "full", slower)
            if parts is not None:
                controller = synthesis.assemble(parts)
                yield Trial(tuning, parts, controller, synthesis.margins(controller), sacrifice)

    def trusted(self, controller: Controller) -> bool:
        if controller not in self._verdicts:
            self._verdicts[controller] = self._trusted(controller)
        return self._verdicts[controller]

    def _hopeful(self, plain: Parts) -> bool:
        """After a first failure, each feedback must pass by itself before more work goes in."""
        return all(self._verdicts.values()) or self.trusted(self._synthesis.assemble(plain))

    def _ladder(
        self, wanted: Tuning, retreats: Retreats
    ) -> list[tuple[float, float, Tuning, Parts | None]]:
        rungs: list[tuple[float, Tuning, Parts | None]]
        if self._gains is None:
            rungs = [
                (
                    max(factor, factor**-1.3) * (1 + 2 * math.log1p(care)),
                    replace(wanted, pace=wanted.pace * factor, caution=care),
                    None,
                )
                for factor, care in retreats
            ]
        else:
            rungs = [(1.0, *self._synthesis.given(G)) for G in self._gains]
        ladder = [
            (sacrifice * patience**0.45, patience, tuning, parts)
            for sacrifice, tuning, parts in rungs
            for patience in ((1,) if self._kind == "none" else _PATIENCE)
            if patience == 1 or sacrifice * patience < 300
        ]
        return sorted(ladder, key=lambda rung: rung[0])


def healthiest_first(trials: Iterable[Trial], bar: float = 1.0) -> Iterator[Trial]:
    """Those no thinner than `bar` as they come, and the others at the end.

    Some plants allow no healthy margins, above all unstable ones. When more care stops helping,
    the bar comes down to what was reached.
    """
    waiting: list[Trial] = []
    best, stalled = math.inf, 0
    for trial in trials:
        if trial.thinness <= bar:
            yield trial
            continue
        waiting.append(trial)
        waiting.sort(key=lambda each: each.demerit)
        stalled = 0 if trial.demerit < 0.99 * best else stalled + 1
        best = min(best, trial.demerit)
        if stalled == _STALL:
            bar = max(bar, 1.1 * waiting[0].thinness)
            yield from (each for each in waiting if each.thinness <= bar)
            waiting = [each for each in waiting if each.thinness > bar]
            best = 0.0  # the bar comes down once
    yield from waiting


@dataclass(frozen=True, eq=False)
class Found:
    trial: Trial
    shape: Shape
    controller: Controller  # the trial's, with the shape's filter


class Search:
    def __init__(self, synthesis: Synthesis, trials: Trials) -> None:
        self._synthesis, self._trials = synthesis, trials
        task = synthesis.task
        self._delay = DELAY_RESERVE * (task.options.delay_margin or 0.0) / task.period
        # Given weights are obeyed, and feedthrough answers a step at once whatever the gain.
        self._shapeable = not (task.weighted or task.D.any())
        self.too_tight: list[Trial] = []  # those that missed the delay margin

    @cached_property
    def default(self) -> Found | None:
        trials = filter(self._bears_delay, self._trials.around(self._wanted, RETREATS))
        for trial in healthiest_first(map(self._rated, trials), self._bar()):
            if not self._trials.trusted(trial.controller):
                continue
            eased = self._eased(trial)
            for shape in self._default_shapes(eased):
                if found := self._filtered(eased, shape):
                    return found
        return None

    def _eased(self, trial: Trial) -> Trial:
        """A law without a filter shows its pace, so it is no quicker than its margins need.

        The rungs are far apart, and which is the first healthy one depends on the sample rate.
        """
        wanted = self._wanted
        taken = trial.tuning.pace / wanted.pace
        if trial.controller.memory is not None or not self._shapeable or taken >= 1:
            return trial
        between = [(factor, 0) for factor in _BETWEEN if factor > 1.01 * taken]
        for each in map(self._rated, self._trials.around(wanted, between)):
            if each.tuning.pace <= trial.tuning.pace or not self._trials.trusted(each.controller):
                break  # it was the verdict that asked for a quicker loop
            if each.thinness <= 1 and self._bears_delay(each):
                return each
        return trial

    def _default_shapes(self, trial: Trial) -> Iterator[Shape]:
        """The best first."""
        G, pace, synthesis = trial.parts.G, trial.tuning.pace, self._synthesis
        shape, shaping = self._unfiltered(G, pace), synthesis.shaping
        # A law that needs no memory stays the paper's, so it gets no filter unasked.
        if trial.controller.memory is None or shaping is None or not self._shapeable:
            yield shape
            return
        # A feedback that is quick for the sake of stability need not hurry the step.
        wanted, steps = self._calm[0], math.inf
        parts = synthesis.parts(wanted)
        if parts is not None and (pace < wanted.pace or trial.tuning.caution):
            steps = self._unfiltered(parts.G, wanted.pace).step.settling
        # Its gain was not chosen for the limits either, and an unstable plant falls while they act.
        at_risk = shape.step.saturates and synthesis.feedback.curve.growth * pace > FALLING
        gentle = shaping.unsaturated(G, pace, steps) if at_risk and steps < math.inf else None
        if gentle is not None and not self._overshoots(gentle):
            yield gentle
        if self._overshoots(shape):
            shape = self._smoothed(G, pace)
        yield self._slowed(G, pace, shape, steps)

    def _slowed(self, G: Array, pace: float, shape: Shape, steps: float) -> Shape:
        """To settle in nearly so many steps, if `shape` is much quicker."""
        shaping = self._synthesis.shaping
        if shaping is None or not shape.step.settling < 0.76 * steps < math.inf:
            return shape
        slowed = shaping.slowed(G, pace, steps)
        return slowed if shape.step.settling < slowed.step.settling <= steps else shape

    @cached_property
    def _calm(self) -> tuple[Tuning, float]:
        """The default pace with just enough damping, and the overshoot that is left."""
        tuning = Tuning(self._synthesis.feedback.pace)
        best, least = tuning, math.inf
        for _ in range(6):
            if (parts := self._synthesis.parts(tuning)) is None:
                break
            shape = self._unfiltered(parts.G, tuning.pace)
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
            tuning = Tuning(tuning.pace * slower, damping=tuning.damping * damped)
        return best, least

    def _rated(self, trial: Trial) -> Trial:
        """Without a filter, margins must not be bought by leaving a resonance undamped."""
        if trial.controller.memory is not None or self._calm[1] > 0.1:
            return trial
        shape = self._unfiltered(trial.parts.G, trial.tuning.pace)
        if not self._overshoots(shape):
            return trial
        return replace(trial, ringing=math.sqrt(min(shape.overshoot, 1.0) / 0.08))

    @cached_property
    def _wanted(self) -> Tuning:
        """The default, with more time for a delay margin."""
        wanted = self._calm[0]
        first = next(self._trials.around(wanted, RETREATS), None) if self._delay else None
        if first is None or first.margins is None:
            return wanted
        # A slower loop bears more delay, about in proportion.
        slower = np.clip(self._delay / first.margins.delay, 1, 1 + 3 * self._delay / wanted.pace)
        return replace(wanted, pace=wanted.pace * float(slower))

    def _overshoots(self, shape: Shape) -> bool:
        return self._shapeable and shape.overshoot > 1.5 * _SMOOTH

    def settling_in(self, steps: float) -> Found | None:
        """Predicted to settle in 0.7 to 1 times `steps`."""
        for trial in healthiest_first(self._quick_enough(steps)):
            if trial.thinness > _THIN and not self._no_thinner_than_default(trial):
                continue
            if self._trials.trusted(trial.controller) and (found := self._timed(trial, steps)):
                return found
        return None if self.default is None else self._timed(self.default.trial, steps)

    def _quick_enough(self, steps: float) -> Iterator[Trial]:
        for trial in self._trials.around(Tuning(self._pace_for(steps)), _NEARBY):
            step = self._smoothed(trial.parts.G, trial.tuning.pace).step
            if step.settling <= steps and step.overshoot < 0.05 and self._bears_delay(trial):
                yield trial

    def _pace_for(self, steps: float) -> float:
        """The pace that comes nearest. Beyond the plant's own, the filter does the slowing."""
        synthesis = self._synthesis
        delay, slowest = min(synthesis.model.lags), synthesis.feedback.curve.own
        if synthesis.task.weighted:
            slowest = synthesis.feedback.pace
        aim = max(0.88 * steps - delay, 1.0)
        pace = min(aim / 5, slowest)
        misses = {pace: math.inf}
        for _ in range(6):
            parts = synthesis.parts(Tuning(pace))
            if parts is None:
                break
            ratio = max(self._smoothed(parts.G, pace).step.settling - delay, 1.0) / aim
            misses[pace] = ratio if ratio > 1.08 else 1 - min(ratio, 1 / ratio)
            pace = float(np.clip(pace / np.clip(ratio, 0.3, 3), 0.1, max(slowest, 0.1)))
            if 0.9 <= ratio <= 1.08 or pace in misses:
                break
        return min(misses, key=misses.__getitem__)

    def _timed(self, trial: Trial, steps: float) -> Found | None:
        G, pace = trial.parts.G, trial.tuning.pace
        shape = self._smoothed(G, pace)
        if shape.step.settling > steps:
            return None
        return self._filtered(trial, self._slowed(G, pace, shape, 0.95 * steps))

    def _filtered(self, trial: Trial, shape: Shape) -> Found | None:
        if shape.filter is None:
            return Found(trial, shape, trial.controller)
        # The filter cannot change stability, but a certificate must cover all of the memory.
        controller = self._synthesis.assemble(replace(trial.parts, filter=shape.filter))
        return Found(trial, shape, controller) if self._trials.trusted(controller) else None

    def _bears_delay(self, trial: Trial) -> bool:
        if not self._delay or (trial.margins is not None and trial.margins.delay >= self._delay):
            return True
        self.too_tight.append(trial)
        return False

    def _bar(self) -> float:
        """Given weights set the margins, which the internal model may then thin a little."""
        synthesis = self._synthesis
        parts = synthesis.parts(Tuning(synthesis.feedback.pace))
        if parts is None or not synthesis.task.weighted:
            return 1.0
        margins = synthesis.margins(synthesis.assemble(parts))
        return 1.0 if margins is None else max(1.0, 1.25 * margins.thinness)

    def _no_thinner_than_default(self, trial: Trial) -> bool:
        return self.default is None or trial.thinness <= 1.15 * self.default.trial.thinness

    def _unfiltered(self, G: Array, pace: float) -> Shape:
        synthesis = self._synthesis
        if synthesis.shaping is not None:
            return synthesis.shaping.shape(G, pace)
        # Without a step response, the slowest mode stands in for it.
        lag = time_constant(synthesis.data.X_next @ G)
        times = np.linspace(0, 6 * lag, 60)
        return Shape(Step(times, 1 - np.exp(-times[:, None] / lag)))

    def _smoothed(self, G: Array, pace: float) -> Shape:
        shape, shaping = self._unfiltered(G, pace), self._synthesis.shaping
        return shape if shaping is None else shaping.smoothed(G, pace, shape, _SMOOTH)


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
