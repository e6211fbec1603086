"""The models that noisy samples leave standing: those to design for, and those to judge on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

from datasync_core.design.identify.arx import Arx, Term, beyond_chance
from datasync_core.design.identify.findings import (
    Fitted,
    contradicted_delay,
    contradicted_offset,
    counted,
)
from datasync_core.design.identify.noisy.choice import HIDDEN, Choice, Option
from datasync_core.design.identify.noisy.long_model import MAX_DELAY, find_reach, fit_long
from datasync_core.design.identify.noisy.plain import noise_weights, plain_fit
from datasync_core.design.identify.noisy.residuals import differing_halves, supported_model
from datasync_core.design.identify.nominal import Nominal
from datasync_core.design.identify.recording import Recording
from datasync_core.design.refusal import RefusalError
from datasync_core.model.fleet import DesignOptions

_TRIED = 3  # nominal models, before the data are called too poor


class NoisyModels:
    def __init__(self, recording: Recording, options: DesignOptions) -> None:
        self.recording, self._options = recording, options
        table, weights, given = recording.table, recording.weights, options.given_delay
        long, residuals = supported_model(table, weights, recording.reach, given or 0) or (
            None,
            None,
        )
        self.long, self._residuals = long, residuals
        self.affine = bool(options.affine)
        if long is None:
            plain = plain_fit(table.with_constant(self.affine), (given or 0,), weights)
            standing = iter([Option(Nominal(plain), 0.0, 0.0)])
        else:
            if options.affine is None:
                self.affine = long.offset > beyond_chance(long.arx.n, 3.7)
            standing = Choice(long, options, self.affine).standing()
        self._first, self._others = next(standing), standing
        self.simplest = self._fitted(self._first)

    def nominal(self) -> Iterator[Fitted]:
        """The simplest first. This can be walked once."""
        options = islice(chain([self._first], self._others), _TRIED)
        return (self._fitted(option) for option in options if option.gross <= 1)

    def best_terms(self) -> Sequence[Term]:
        if self.long is not None:
            return self.long.best_terms()
        return Arx.of(self._first.nominal.model, self.recording.table.u.shape[1], self.affine).terms

    @cached_property
    def judging(self) -> list[Arx]:
        """The long model, whose uncertainty holds every simpler one that stands."""
        if self.long is None or self._residuals is None:
            return []
        arx = self.long.arx
        return [replace(arx, spread=self._residuals.widening() * arx.spread)]

    @cached_property
    def rival(self) -> list[Arx]:
        """The long model for the other reading of the rows, where the data leave both open."""
        if self.recording.same_row != "perhaps" or self.long is None:
            return []
        table = self.recording.table.with_next_input()
        weights = noise_weights(table)
        long = fit_long(table, weights, find_reach(table, weights, 0), 0)
        return [] if long is None else [long.arx]

    @cached_property
    def halves(self) -> list[Arx]:
        return [] if self.long is None else differing_halves(self.long)

    def require_consistency(self) -> None:
        """Refuse if the residuals contradict every model that may be used."""
        long, options = self.long, self._options
        if long is None:
            return
        self._require_no_late_input()
        if options.affine is False and long.offset > beyond_chance(long.arx.n, 4.5):
            raise contradicted_offset()
        if self._first.gross <= 1:
            return
        if options.given_delay is not None and options.given_delay != long.delay:
            raise contradicted_delay(options.given_delay, long.delay)
        raise RefusalError(
            "residuals",
            "The residuals contradict every model that was tried: the search ended at its limit "
            "without one that answers the input as the data do.",
            "Record longer episodes with richer inputs, in a range where the plant is linear, or "
            "measure more of its states.",
        )

    def require_whole_state(self) -> None:
        """Refuse if no model whose state is measured comes near the data."""
        self._require_no_late_input()
        if self._first.gross > 1:
            raise RefusalError(
                "hidden_state",
                "The data show hidden states, or a delay other than the one set. A noise bound "
                "proves stability only for a plant whose whole state is measured.",
                "Remove `noise_bound` for an estimate with an observer, or measure every state.",
            )

    def _require_no_late_input(self) -> None:
        age = None if self._residuals is None else self._residuals.late_input()
        if age is None:
            return
        recording = self.recording
        reach = find_reach(recording.table, recording.weights, age)
        advice = "Record longer episodes, or use a longer period."
        if reach.first > recording.reach.searched:
            age, advice = reach.first, f"Set `input_delay: {reach.first}`, or use a longer period."
        limit = min(recording.reach.searched, max(MAX_DELAY, self._options.given_delay or 0))
        raise RefusalError(
            "residuals",
            f"The residuals contradict the model: they follow the input of {age} steps before. "
            f"The search for a delay ended at its limit of {counted(limit, 'step')}.",
            advice,
            late_input=age,
        )

    def _fitted(self, option: Option) -> Fitted:
        searched, limit = self.recording.reach.searched, None
        if self._options.noise_bound is not None:
            limit = None  # a proof is about the model that was found, whatever else may fit
        elif self.long is None or self.long.order == 1:
            limit = "The samples are too few to search for hidden states."
        elif option.nominal.hidden == HIDDEN[-1]:
            limit = "The search for hidden states ended at its limit."
        elif self._options.given_delay is None and searched < MAX_DELAY:
            limit = f"These episodes limit the search for a delay to {counted(searched, 'step')}."
        return Fitted(
            self.recording, option.nominal, self.affine, self._options, option.corrected, limit
        )
