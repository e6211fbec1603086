"""Controllers in the order of preference: the quickest with healthy margins, then more careful."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from datasync_core.arrays import Array
from datasync_core.design.control.assembly import Parts
from datasync_core.design.control.margins import Margins
from datasync_core.design.control.synthesis import Synthesis, Tuning
from datasync_core.model.gains import Controller

Trusted = Callable[[Controller], bool]
Kind = Literal["full", "leader", "none"]  # of internal model; "leader" has no constant mode
Retreats = Iterable[tuple[float, float]]

_PATIENCE = (1, 2.2, 6, 30)  # factors on the internal model's time constant
_STALL = 3  # trials that bring no better margins, before the best so far is called healthy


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
