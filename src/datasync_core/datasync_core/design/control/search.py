"""Looking for a trusted controller: at the default pace, or for a settling time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.pace import FALLING, time_constant
from datasync_core.design.control.shaping import Shape
from datasync_core.design.control.step import Step
from datasync_core.design.control.synthesis import RETREATS, Synthesis, Tuning
from datasync_core.design.control.trials import Trial, Trials, healthiest_first
from datasync_core.model.gains import Controller

DELAY_RESERVE = 1.12  # on an asked delay margin, for the model's error
_SMOOTH = 0.01  # overshoot that stays within the settling band on a plant that differs a little
_THIN = 1.25  # the thinnest margins that a settling time may cost
_BETWEEN = (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4)  # factors on the pace
_NEARBY = ((1, 0), (0.75, 0), (1.3, 0), (1, 1.5), (0.5, 0), (1, 6))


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
