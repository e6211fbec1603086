"""The models that noisy samples do not contradict: to design for, and to test loops on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from datasync_core.design.identify.long_model import (
    MAX_DELAY,
    LongModel,
    differing_halves,
    find_input_ages,
    fit_long,
    noise_weights,
    plain_fit,
    supported_model,
)
from datasync_core.design.identify.models import (
    CIRCLE,
    CONSTANT,
    Arx,
    Nominal,
    Term,
    chi_squared_quantile,
    past,
    whitener,
)
from datasync_core.design.identify.preparation import (
    Fitted,
    PreparedData,
    contradicted_delay,
    contradicted_offset,
)
from datasync_core.design.identify.subspace import Subspace, as_measured
from datasync_core.design.refusal import RefusalError
from datasync_core.model.fleet import DesignOptions
from datasync_core.text import count

# Numbers of hidden states to try; a late sensor adds one for each step.
HIDDEN = (*range(1, 11), 12, 15, 19, 24, 30, 38, 46, 56)
# Real machines are never quite linear: an error of this share contradicts nothing.
_TOLERATED_ERROR = 0.2
_OUTSIDE = CIRCLE * (1 + 1e-7)  # an integrator's pole lies on the circle
_SIGNIFICANT = 3.7  # standard deviations at which a misfit or an offset is real: 1 in 10,000
_OVERRULING = 4.5  # the same for an offset that contradicts the user's `affine: false`
_MAX_NOMINAL = 3  # nominal models, before the data are called too poor


@dataclass(frozen=True, eq=False)
class RatedModel:
    nominal: Nominal
    misfit: float  # its distance from the long model; up to 1 is within chance
    gross_misfit: float  # the same for the part of that distance beyond the tolerated error
    corrected: bool = False


class _ModelSearch:
    """Finds models whose response to the input is, at every frequency, within chance of the long's.

    The noise plays no part, so its colour adds no states.
    """

    def __init__(self, long: LongModel, options: DesignOptions, affine: bool) -> None:
        given, self._may_hide = options.given_delay, options.noise_bound is None
        self._long, self._affine = long, affine
        arx = long.arx
        self._equation = whitener(arx.noise) @ arx.equation(_OUTSIDE)
        self._uncertainty = np.linalg.qr(arx.along(arx.spread, _OUTSIDE), mode="r")
        # Whitening by an estimated covariance, and the estimate's own error, both add a little.
        estimate = (arx.spare + 9) / max(arx.spare - arx.n - 1, 1)
        self._limit = chi_squared_quantile(arx.n * arx.m, _SIGNIFICANT) * estimate
        # The first steps of a response may drown in noise, so the delay may well be shorter.
        near = {0, *range(max(long.delay - 3, 0), min(long.delay + 1, long.oldest) + 1)}
        self._delays = sorted(near if long.delay else {0}) if given is None else [given]
        self._spread_delay = given is None

    def uncontradicted(self) -> Iterator[RatedModel]:
        """Yield the models that the long one allows, simplest first; or else the nearest."""
        tried = []
        for options in self._by_complexity():
            best = min(options, key=lambda option: option.misfit)
            if options[0].misfit <= 1 and options[0].nominal.model.lags == (0,):
                best = options[0]  # a delay must be shown
            tried.append(best)
            if best.misfit <= 1:
                yield best
        least = min(option.misfit for option in tried)
        if least > 1:
            yield from (option for option in tried if option.misfit <= 1.5 * least)

    def _by_complexity(self) -> Iterator[list[RatedModel]]:
        """Yield, for each structure from the simplest on, its models at every plausible delay."""
        long, affine = self._long, self._affine
        table, weights = long.window.table.with_constant(affine), long.window.weights
        plain = {delay: plain_fit(table, (delay,), weights) for delay in self._delays}
        yield [self._rate(Nominal(model)) for model in plain.values()]

        n = long.arx.n
        subspaces = {delay: found for delay in self._delays if (found := self._subspace(delay))}
        observed = {d: s.realise(n, affine) for d, s in subspaces.items() if s.largest >= n}
        # Sensor noise pulls least squares towards a faster plant, but not these.
        corrected = [as_measured(nominal, plain[d], affine) for d, nominal in observed.items()]
        if any(corrected):
            yield [replace(self._rate(each), corrected=True) for each in corrected if each]
        if observed and self._may_hide:
            yield [self._rate(nominal) for nominal in observed.values()]
        pairs = [(d, d + 1) for d in self._delays if d < long.oldest and self._spread_delay]
        if pairs:
            yield [self._rate(Nominal(plain_fit(table, lags, weights))) for lags in pairs]
        for order in (n + hidden for hidden in HIDDEN if self._may_hide):
            able = [subspace for subspace in subspaces.values() if subspace.largest >= order]
            if able:
                yield [self._rate(subspace.realise(order, affine)) for subspace in able]

    def _subspace(self, delay: int) -> Subspace | None:
        long, window = self._long, self._long.window
        order = min(long.order - 1, long.oldest - delay)
        if order < 1:
            return None
        last = max(delay + order, min(long.useful_inputs, long.oldest))
        arx = window.fit([CONSTANT, *past(window.table, order, range(delay, last))])
        return Subspace(window, arx, delay, noisy=True)

    def _rate(self, nominal: Nominal) -> RatedModel:
        m = self._long.arx.m
        response = nominal.response(_OUTSIDE, m)
        pairs = np.hstack([response, np.broadcast_to(np.eye(m), (len(response), m, m))])
        unit = np.linalg.inv(np.linalg.qr(self._uncertainty @ pairs, mode="r"))
        misses = np.linalg.norm(self._equation @ pairs @ unit, axis=(1, 2))
        sizes = np.linalg.norm(self._equation[:, :, -m:] @ unit, axis=(1, 2))
        beyond = np.maximum(misses - _TOLERATED_ERROR * sizes, 0)
        misfit, gross_misfit = (float(part.max() ** 2 / self._limit) for part in (misses, beyond))
        return RatedModel(nominal, misfit, gross_misfit)


class NoisyModels:
    def __init__(self, recording: PreparedData, options: DesignOptions) -> None:
        self.recording, self._options = recording, options
        table, weights, given = recording.table, recording.weights, options.given_delay
        self._residuals = supported_model(table, weights, recording.input_ages, given or 0)
        self.long = long = None if self._residuals is None else self._residuals.long
        self.affine = bool(options.affine)
        if long is None:
            plain = plain_fit(table.with_constant(self.affine), (given or 0,), weights)
            uncontradicted = iter([RatedModel(Nominal(plain), 0.0, 0.0)])
        else:
            if options.affine is None:
                self.affine = long.offset > chi_squared_quantile(long.arx.n, _SIGNIFICANT)
            uncontradicted = _ModelSearch(long, options, self.affine).uncontradicted()
        self._first, self._others = next(uncontradicted), uncontradicted
        self.simplest = self._fitted(self._first)

    def nominal(self) -> Iterator[Fitted]:
        """Yield the models to design for, the simplest first. This can be iterated only once."""
        options = islice(chain([self._first], self._others), _MAX_NOMINAL)
        return (self._fitted(option) for option in options if option.gross_misfit <= 1)

    def best_terms(self) -> Sequence[Term]:
        if self.long is not None:
            return self.long.best_terms()
        return Arx.of(self._first.nominal.model, self.recording.table.u.shape[1], self.affine).terms

    @cached_property
    def long_models(self) -> list[Arx]:
        """The long model, if there is one. Its uncertainty covers every simpler model that fits."""
        if self.long is None or self._residuals is None:
            return []
        arx = self.long.arx
        return [replace(arx, spread=self._residuals.uncertainty_factor() * arx.spread)]

    @cached_property
    def rival(self) -> list[Arx]:
        """The long model with inputs moved up a row, if the data leave their timing open."""
        if self.recording.same_row != "perhaps" or self.long is None:
            return []
        table = self.recording.table.with_next_input()
        weights = noise_weights(table)
        long = fit_long(table, weights, find_input_ages(table, weights, 0), 0)
        return [] if long is None else [long.arx]

    @cached_property
    def halves(self) -> list[Arx]:
        """A model of each half of the samples if they differ; otherwise none."""
        return [] if self.long is None else differing_halves(self.long)

    def require_consistency(self) -> None:
        """Refuse if the residuals contradict every model that may be used."""
        long, options = self.long, self._options
        if long is None:
            return
        self._require_no_late_input()
        if options.affine is False and long.offset > chi_squared_quantile(long.arx.n, _OVERRULING):
            raise contradicted_offset()
        if self._first.gross_misfit <= 1:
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
        if self._first.gross_misfit > 1:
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
        input_ages = find_input_ages(recording.table, recording.weights, age)
        advice = "Record longer episodes, or use a longer period."
        if input_ages.first > recording.input_ages.searched:
            age = input_ages.first
            advice = f"Set `input_delay: {age}`, or use a longer period."
        limit = min(recording.input_ages.searched, max(MAX_DELAY, self._options.given_delay or 0))
        raise RefusalError(
            "residuals",
            f"The residuals contradict the model: they follow the input of {age} steps before. "
            f"The search for a delay ended at its limit of {count(limit, 'step')}.",
            advice,
            late_input=age,
        )

    def _fitted(self, option: RatedModel) -> Fitted:
        searched, limit = self.recording.input_ages.searched, None
        if self._options.noise_bound is not None:
            limit = None  # a proof is about the model that was found, whatever else may fit
        elif self.long is None or self.long.order == 1:
            limit = "The samples are too few to search for hidden states."
        elif option.nominal.hidden == HIDDEN[-1]:
            limit = "The search for hidden states ended at its limit."
        elif self._options.given_delay is None and searched < MAX_DELAY:
            limit = f"These episodes limit the search for a delay to {count(searched, 'step')}."
        return Fitted(
            self.recording, option.nominal, self.affine, self._options, option.corrected, limit
        )
