"""Which simple models the long one leaves standing.

A model is contradicted if at some frequency its response to the input is further from the long
model's than chance allows. The noise plays no part, so its colour adds no states.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.design.identify.arx import CIRCLE, CONSTANT, beyond_chance, past, whitener
from datasync_core.design.identify.noisy.long_model import LongModel
from datasync_core.design.identify.noisy.plain import plain_fit
from datasync_core.design.identify.nominal import Nominal
from datasync_core.design.identify.subspace import Subspace, as_measured
from datasync_core.model.fleet import DesignOptions

HIDDEN = (*range(1, 11), 12, 15, 19, 24, 30, 38, 46, 56)  # a late sensor adds one for each step
_TOLERATED = 0.2  # real machines are never quite linear: an error of this share contradicts nothing
_OUTSIDE = CIRCLE * (1 + 1e-7)  # an integrator's pole lies on the circle


@dataclass(frozen=True, eq=False)
class Option:
    nominal: Nominal
    misfit: float  # up to 1, chance explains its distance from the long model
    gross: float  # the same for what lies beyond a tolerated share
    corrected: bool = False


class Choice:
    def __init__(self, long: LongModel, options: DesignOptions, affine: bool) -> None:
        given, self._may_hide = options.given_delay, options.noise_bound is None
        self._long, self._affine = long, affine
        arx = long.arx
        self._equation = whitener(arx.noise) @ arx.equation(_OUTSIDE)
        self._doubt = np.linalg.qr(arx.along(arx.spread, _OUTSIDE), mode="r")
        # Whitening by an estimated covariance, and the estimate's own error, both add a little.
        estimate = (arx.spare + 9) / max(arx.spare - arx.n - 1, 1)
        self._limit = beyond_chance(arx.n * arx.m, 3.7) * estimate
        # The first steps of a response may drown in noise, so the delay may well be shorter.
        near = {0, *range(max(long.delay - 3, 0), min(long.delay + 1, long.oldest) + 1)}
        self._delays = sorted(near if long.delay else {0}) if given is None else [given]
        self._spread_delay = given is None

    def standing(self) -> Iterator[Option]:
        """The simplest first. If none stands, the one that comes nearest."""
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

    def _by_complexity(self) -> Iterator[list[Option]]:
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
        last = max(delay + order, min(long.reach, long.oldest))
        arx = window.fit([CONSTANT, *past(window.table, order, range(delay, last))])
        return Subspace(window, arx, delay, noisy=True)

    def _rate(self, nominal: Nominal) -> Option:
        m = self._long.arx.m
        response = nominal.response(_OUTSIDE, m)
        pairs = np.hstack([response, np.broadcast_to(np.eye(m), (len(response), m, m))])
        unit = np.linalg.inv(np.linalg.qr(self._doubt @ pairs, mode="r"))
        misses = np.linalg.norm(self._equation @ pairs @ unit, axis=(1, 2))
        sizes = np.linalg.norm(self._equation[:, :, -m:] @ unit, axis=(1, 2))
        beyond = np.maximum(misses - _TOLERATED * sizes, 0)
        misfit, gross = (float(part.max() ** 2 / self._limit) for part in (misses, beyond))
        return Option(nominal, misfit, gross)
