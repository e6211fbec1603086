"""Samples made ready for a fit, and what was found in them on the way to a nominal model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.long_model import InputAges, find_input_ages, noise_weights
from datasync_core.design.identify.models import Nominal
from datasync_core.design.identify.noise_free import ExactPlant, exact_plant
from datasync_core.design.identify.outliers import clean
from datasync_core.design.identify.same_row import Answer, acts_in_its_row
from datasync_core.design.identify.transitions import (
    Scales,
    Transitions,
    choose_scales,
    signal_names,
    tabulate,
)
from datasync_core.design.refusal import RefusalError
from datasync_core.model.fleet import DesignOptions
from datasync_core.model.samples import Samples
from datasync_core.text import count


@dataclass(frozen=True, eq=False)
class PreparedData:
    table: Transitions  # in scaled units, without a constant
    scales: Scales
    weights: Array
    input_ages: InputAges
    exact: ExactPlant | None = None  # if the samples are free of noise
    same_row: Answer = "no"  # if "yes", the table's inputs have been moved up by a row
    outliers: list[int] = field(default_factory=list)
    joins: list[int] = field(default_factory=list)


def usable(samples: Samples, options: DesignOptions) -> Transitions:
    """Return the samples as a table. Raises RefusalError if nothing can be learned from them."""
    delay = options.given_delay or 0
    if not any(len(episode.u) > delay for episode in samples.episodes):
        raise RefusalError(
            "samples",
            f"There are no samples: no episode has more than {delay + 1} consecutive states."
            if delay
            else "There are no samples: no episode has two consecutive states.",
            "Record the states and inputs over consecutive steps.",
        )
    table = tabulate(samples)
    if not all(np.isfinite(part).all() for part in (table.x, table.u, table.w, table.x_next)):
        raise RefusalError(
            "samples",
            "The samples hold values that are infinite or not a number.",
            "Check the sensors. Give an unstable plant shorter episodes.",
        )
    frozen = (table.x == table.x_next).all(axis=0)
    if frozen.any():
        names = ", ".join(np.array(signal_names(samples).x)[frozen])
        raise RefusalError(
            "stabilisation",
            f"The data are not informative for stabilisation: {names} never "
            f"{'changes' if frozen.sum() == 1 else 'change'}.",
            "Check that the sensor works and the actuator is on, and record again with an input "
            "large enough to move the plant.",
        )
    return table


def prepare(raw: Transitions, options: DesignOptions) -> PreparedData:
    """Scale the samples, mend outliers and joins, and align each input with its effect.

    A noise bound is a claim about every sample, so under one nothing is mended.
    """
    recording = _scaled(raw, options)
    if recording.exact is not None:
        return recording
    same_row = acts_in_its_row(recording.table, recording.weights)
    cleaned = None
    if options.noise_bound is None:
        cleaned = clean(recording.table, recording.weights, recording.input_ages, same_row != "no")
    if cleaned is not None:
        raw = cleaned.table.scaled(recording.scales.inverse())
        recording = _scaled(raw, options)
        # At a join both x and u jump, which ties them together too.
        same_row = "no" if recording.exact else acts_in_its_row(recording.table, recording.weights)
    if same_row == "yes":
        recording = _scaled(raw.with_next_input(), options)
    if cleaned is not None:
        recording = replace(recording, outliers=cleaned.outliers, joins=cleaned.joins)
    return replace(recording, same_row=same_row)


def _scaled(raw: Transitions, options: DesignOptions) -> PreparedData:
    scales = choose_scales(raw)
    table = raw.scaled(scales)
    exact = exact_plant(table, options) if options.noise_bound is None else None
    if exact is not None:
        return PreparedData(table, scales, np.ones((len(table), 1)), InputAges(0, 0, 0), exact)
    weights = noise_weights(table)
    # Once a state has grown so far that rounding hides the input, its samples only seem to count.
    informative = weights[:, 0] > 1e-2
    if options.noise_bound is None and 2 * table.signals.shape[1] < informative.sum() < len(table):
        table, weights = table.only(informative), weights[informative]
    return PreparedData(
        table, scales, weights, find_input_ages(table, weights, options.given_delay or 0)
    )


@dataclass(frozen=True, eq=False)
class Fitted:
    """A nominal model, with all that it took to explain the recording."""

    recording: PreparedData
    nominal: Nominal
    affine: bool
    options: DesignOptions
    corrected: bool = False  # whether it is a plain fit, rid of the bias of sensor noise
    limit: str | None = None  # where the search for it had to stop short

    def details(self) -> dict[str, Any]:
        recording, lags = self.recording, self.nominal.model.lags
        found = {
            "delay": min(lags),
            "offset": self.affine,
            "hidden_states": self.nominal.hidden,
            "outliers": recording.outliers,
            "joins": recording.joins,
            "same_row": recording.same_row == "yes",
            "search_limit": self.limit,
        }
        model = self.nominal.describe(recording.scales.with_constant(self.affine), self.affine)
        return {"input_delay": min(lags), "lags": list(lags), "model": model, "found": found}

    def describe_findings(self) -> str:
        """Return sentences to append to a verdict's reason, on what the user did not set."""
        recording, lags, hidden = self.recording, self.nominal.model.lags, self.nominal.hidden
        found = []
        if self.affine and not self.options.affine:
            found.append("a constant offset")
        if len(lags) > 1:
            found.append(f"a delay of {min(lags)} to {max(lags)} steps")
        elif lags[0] and self.options.given_delay is None:
            found.append(f"a delay of {count(lags[0], 'step')}")
        if hidden:
            found.append(f"{count(hidden, 'hidden state')}, for which an observer runs")
        if recording.same_row == "yes":
            found.append("an input that acts within its own row")
        if recording.outliers:
            found.append(count(len(recording.outliers), "outlier"))
        if recording.joins:
            found.append(f"{count(len(recording.joins), 'place')} where runs were joined")
        text = f" Found in the data and allowed for: {'; '.join(found)}." if found else ""
        return text + (f" {self.limit}" if self.limit else "")


def require_options(fitted: Fitted) -> None:
    """Refuse a model that needs what the user has ruled out."""
    given, delay = fitted.options.given_delay, min(fitted.nominal.model.lags)
    if fitted.affine and fitted.options.affine is False:
        raise contradicted_offset()
    if given is not None and fitted.recording.same_row == "yes":
        raise contradicted_delay(given, None)
    if given is not None and delay != given:
        raise contradicted_delay(given, delay)


def contradicted_offset() -> RefusalError:
    return RefusalError(
        "residuals",
        "The residuals contradict `affine: false`: the data show a constant offset.",
        "Remove `affine`, so that the data decide.",
    )


def contradicted_delay(given: int, found: int | None) -> RefusalError:
    """`found` is None for an input that acts within its own row."""
    shown = "an input that acts within its own row"
    if found is not None:
        shown = f"a delay of {count(found, 'step')}"
    return RefusalError(
        "residuals",
        f"The residuals contradict `input_delay: {given}`: the data show {shown}.",
        "Remove `input_delay`, so that the data decide.",
    )
