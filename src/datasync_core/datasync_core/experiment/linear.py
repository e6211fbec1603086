"""The experiment for a plant of which nothing is known, and which may be unstable."""

from __future__ import annotations

import math
from concurrent.futures import Executor, Future
from functools import cached_property, partial

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.experiment.fit import Fit, fit_episodes
from datasync_core.experiment.recording import Recording, submit
from datasync_core.model.fleet import Follower
from datasync_core.model.samples import Samples

_PRECISION = 1e-3  # relative standard error of the fit at which noisy data suffice
_NOISY_SAMPLES = 25  # per unknown, before that error is believed
_PATIENCE = 10  # samples per unknown, before a direction that was never seen is given up
_LONG = 100  # steps that an episode should last where state is hidden: only the past reveals it
_GROWTH = 10.0  # without a state bound: how far an unstable plant may outgrow its first steps
_FAINTER = (1.0, 1 / 8, 1 / 64)  # a fainter episode lasts longer, and so reaches more states
_HOLD = 0.5  # chance that an input keeps its level, which lifts slow plants above their noise


class LinearExperiment:
    """Random inputs around an optional rough gain; episodes end before the state escapes."""

    def __init__(
        self, follower: Follower, random: np.random.Generator, executor: Executor | None = None
    ) -> None:
        self._executor = executor
        self._fitting: Future[Fit | None] | None = None
        self._follower = follower
        self._options = follower.experiment
        self._random = random
        self._lags = follower.design.input_delay or 0
        self._affine = bool(follower.design.affine)
        self._order = 1  # the highest that a fit has needed
        self._shortest = follower.n + self._lags + 1  # steps for an input to reach every state
        self._recording = Recording()
        self._fit: Fit | None = None
        self._next_fit = 1
        self._blocked = 0  # episodes that could not take a single step
        self._cut_short = 0  # episodes that the bound ended before every state was reached
        self._first_size = 0.0  # of the state, early in any episode
        self._peak = 0.0  # of the state, at any time
        self._level: Array | None = None
        # Under a bound, inputs start faint: nothing says yet how strongly the plant responds.
        self._strength = 1.0 if self._options.state_bound is None else 2.0**-10
        self.enough = False
        self.progress = 0.0

    def observe(self, x: Array, w: Array, applied: Array | None, *, continues: bool) -> None:
        """Take a state, and the input that led to it if it `continues` the episode."""
        recording = self._recording
        if not recording.add(x, w, applied, continues=continues):
            return
        if len(recording.inputs) <= self._lags + self._order + 1 or not self._first_size:
            self._first_size = max(self._first_size, *map(_size, recording.states))
        if self._fitting is None and recording.count >= self._next_fit:
            self._fitting = self._start_fit()
        if self._fitting is not None and self._fitting.done():
            self._adopt(self._fitting.result())
            self._fitting = None
        self._check_budget()

    def next_input(self) -> Array | None:
        """The input to apply now, or None if the episode must end."""
        steps = len(self._recording.inputs)
        u = self._choose(steps) if self._recording.states else None
        if u is None and steps == 0:
            self._blocked += 1
            self._check_budget()
        return u

    def samples(self) -> Samples:
        notes: tuple[str, ...] = ()
        stunted = self._cut_short > 10 and self._fit is not None and not self._fit.complete
        if stunted or self._blocked > self._recording.count:
            notes = (
                "experiment.state_bound left too little room to explore the plant: raise it, "
                "give a rough experiment.gain, or start the plant closer to zero.",
            )
        return Samples(self._recording.episodes(), notes=notes)

    def _check_budget(self) -> None:
        used = (self._recording.count + self._blocked) / self._options.max_samples
        self.enough = self.enough or used >= 1
        self.progress = 1.0 if self.enough else max(self.progress, used)

    def _unknowns(self) -> int:
        m, q = len(self._recording.inputs[0]), len(self._recording.disturbances[0])
        return (self._follower.n + q + m) * self._order + m * self._lags + self._affine

    def _start_fit(self) -> Future[Fit | None]:
        count, unknowns = self._recording.count, self._unknowns()
        watchful = self._options.state_bound is not None and count < 3 * unknowns
        self._next_fit = count + 1 if watchful else max(math.ceil(1.2 * count), 2 * unknowns + 10)
        episodes = self._recording.episodes()
        fit = partial(
            fit_episodes, episodes, lags=self._lags, affine=self._affine, order=self._order
        )
        # The first fits under a state bound choose the very next input. They are small and quick.
        return submit(None if watchful else self._executor, fit)

    def _adopt(self, fit: Fit | None) -> None:
        self._fit = fit
        if fit is None or not fit.inputs_excited:
            return
        self._order, unknowns = max(self._order, fit.order), len(fit.theta)
        if fit.noise_free and self._follower.design.noise_bound is None:
            needed = float(
                unknowns + 10 if fit.complete and fit.order == 1 else _PATIENCE * unknowns
            )
        else:  # the standard error falls with the root of the number of samples
            needed = max(_NOISY_SAMPLES * unknowns, fit.spare * (fit.uncertainty / _PRECISION) ** 2)
        self.enough = self.enough or fit.spare >= needed
        if fit.spare >= unknowns:  # with fewer, any data look free of noise
            self.progress = max(self.progress, min(fit.spare / needed, 0.99))

    def _choose(self, steps: int) -> Array | None:
        x, bound = self._recording.states[-1], self._options.state_bound
        if self._options.episode_length is not None and steps >= self._options.episode_length:
            return None
        if bound is None:
            return None if self._escaping(x, steps) else self._input(x, self._levels(), 1.0)
        self._peak = max(self._peak, min(_size(x), bound))
        if _size(x) > bound:
            return None
        levels = self._levels()
        strength = self._strength * _FAINTER[self._cut_short % len(_FAINTER)]
        for sign, share in ((1, 1.0), (-1, 1.0), (1, 0.25), (-1, 0.25)):
            u = self._input(x, sign * levels, share * strength)
            if self._next_size(u, bound) <= bound:
                if self._response() < bound / 8 and self._recording.count % self._reaction == 0:
                    self._strength = min(1.0, 2 * self._strength)
                return u
        self._cut_short += steps <= (self._shortest if self._order == 1 else _LONG // 3)
        return None

    @property
    def _reaction(self) -> int:
        """The steps to wait for an input's effect, which an unknown delay may put off."""
        delay = self._follower.design.given_delay
        return (2 if delay is None else delay) + self._order

    def _response(self) -> float:
        """About how far one step of excitation at the present strength moves the state."""
        if self._fit is None or not self._fit.inputs_excited:
            return self._peak
        swing = self._strength * self._amplitude
        return _size(np.tile(swing, self._lags + self._fit.order) @ np.abs(self._fit.input_rows))

    def _escaping(self, x: Array, steps: int) -> bool:
        if steps < self._shortest or _size(x) <= _GROWTH * self._first_size:
            return False
        if _size(x) > _GROWTH**4 * self._first_size:
            return True
        if self._order > 1 and steps < _LONG:
            return False
        return self._options.gain is not None or self._fit is None or not self._fit.stable

    def _next_size(self, u: Array, bound: float) -> float:
        """A cautious guess at the size of the state that u leads to."""
        recording, fit = self._recording, self._fit
        x = recording.states[-1]
        if fit is not None and fit.spare >= 2:
            inputs = [*recording.inputs[-self._lags - fit.order :], u]
            z = fit.regressor(recording.states, recording.disturbances, inputs)
            if fit.covers(z):
                doubt = 5 + 50 / fit.spare  # few samples understate the noise
                return _size(np.abs(z @ fit.theta) + doubt * fit.sigma)
        if not recording.inputs:
            return _size(x) if fit is None else min(4 * _size(x), bound)
        # No model yet: allow for twice the latest growth, and for at least a factor of four.
        before = _size(recording.states[-2])
        return _size(x) * min(max(4.0, 2 * _size(x) / before if before else 0.0), 16.0)

    @cached_property
    def _amplitude(self) -> Array:
        follower, asked = self._follower, self._options.amplitude
        if follower.m is None:
            raise InputError(
                f"follower {follower.name}: an experiment must know the number of inputs; "
                "add `inputs`"
            )
        if follower.input_limits is None:
            return np.full(follower.m, asked or 1.0)
        lower, upper = follower.input_limits
        share = 1.0 if self._options.gain is None else 0.3  # the gain needs the rest
        half = (upper - lower) / 2
        room = np.where((lower < 0) & (upper > 0), np.minimum(-lower, upper), half)
        default = np.where(np.isfinite(room), share * room, 1.0)
        amplitude: Array = np.minimum(asked or default, share * half)
        return amplitude

    def _levels(self) -> Array:
        m = len(self._amplitude)
        fresh, chance = self._random.random((2, m))
        level: Array = 2 * fresh - 1
        if self._level is not None and self._recording.count > 2 * self._shortest + 2 * m:
            level = np.where(chance < _HOLD, self._level, level)
        self._level = level
        return level

    def _input(self, x: Array, levels: Array, strength: float) -> Array:
        gain, limits = self._options.gain, self._follower.input_limits
        feedback = 0.0 if gain is None else gain @ x
        swing = strength * self._amplitude
        if limits is None:
            return feedback + swing * levels
        # The excitation keeps its room: an input that sits at a limit teaches nothing.
        centre = np.clip(feedback, limits[0] + swing, limits[1] - swing)
        u: Array = np.clip(centre + swing * levels, *limits)
        return u


def _size(x: Array) -> float:
    return float(np.abs(x).max())
