"""Samples made ready for a fit: scaled, with their rows aligned and their faults mended."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.advice import signal_names
from datasync_core.design.identify.noise_free.structure import ExactPlant, exact_plant
from datasync_core.design.identify.noisy.cleaning import clean
from datasync_core.design.identify.noisy.long_model import Reach, find_reach
from datasync_core.design.identify.noisy.plain import noise_weights
from datasync_core.design.identify.noisy.same_row import Answer, acts_in_its_row
from datasync_core.design.identify.table import Scales, Table, choose_scales, tabulate
from datasync_core.design.refusal import RefusalError
from datasync_core.model.fleet import DesignOptions
from datasync_core.model.samples import Samples


@dataclass(frozen=True, eq=False)
class Recording:
    table: Table  # in scaled units, without a constant
    scales: Scales
    weights: Array
    reach: Reach
    exact: ExactPlant | None = None  # if the samples are free of noise
    same_row: Answer = "no"  # if "yes", the table's inputs have been moved up by a row
    outliers: list[int] = field(default_factory=list)
    joins: list[int] = field(default_factory=list)


def usable(samples: Samples, options: DesignOptions) -> Table:
    """The samples as a table, unless nothing can be learned from them."""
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


def prepare(raw: Table, options: DesignOptions) -> Recording:
    """A noise bound is a claim about every sample, so under one nothing is mended."""
    recording = _scaled(raw, options)
    if recording.exact is not None:
        return recording
    same_row = acts_in_its_row(recording.table, recording.weights)
    cleaned = None
    if options.noise_bound is None:
        cleaned = clean(recording.table, recording.weights, recording.reach, same_row != "no")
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


def _scaled(raw: Table, options: DesignOptions) -> Recording:
    scales = choose_scales(raw)
    table = raw.scaled(scales)
    exact = exact_plant(table, options) if options.noise_bound is None else None
    if exact is not None:
        return Recording(table, scales, np.ones((len(table), 1)), Reach(0, 0, 0), exact)
    weights = noise_weights(table)
    # Once a state has grown so far that rounding hides the input, its samples only seem to count.
    telling = weights[:, 0] > 1e-2
    if options.noise_bound is None and 2 * table.signals.shape[1] < telling.sum() < len(table):
        table, weights = table.only(telling), weights[telling]
    return Recording(table, scales, weights, find_reach(table, weights, options.given_delay or 0))
