"""Rows that are already steps: recognising them, and cutting them into episodes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.model.samples import Episode

Mask = NDArray[np.bool_]

JITTER = 0.1  # periods by which a stamp may be off and still count as on time


def step_links(t: Array, period: float, within: Mask | None = None) -> Mask | None:
    """Which stamps are one period before the next; None unless that is the rule in this log.

    `within` marks the neighbours that belong to one recording. A skipped sample or a gap is an
    exception to the rule and merely breaks a link, so that nothing is made up to fill it.
    """
    steps = np.diff(t) / period
    forward = steps > 0 if within is None else within & (steps > 0)
    slack = max(JITTER, _resolution(t, period) / period) + 1e-6
    links: Mask = forward & (np.abs(steps - 1) <= max(slack, 0.25))
    on_time = (np.abs(steps - np.rint(steps)) <= slack) & (steps > 0.5) | (steps > 2.5)
    if not links.any() or links.sum() < 0.5 * forward.sum() or on_time[forward].mean() < 0.8:
        return None
    # Jitter averages out. A log at a slightly different rate does not.
    rate_error = abs(steps[links].mean() - 1) - 2 * steps[links].std() / np.sqrt(links.sum())
    return links if rate_error <= 0.02 else None


def _resolution(t: Array, period: float) -> float:
    """The decimal place to which stamps were rounded, if that hides where steps fall."""
    place = 10.0 ** np.floor(np.log10(0.45 * period))
    counts = t[np.isfinite(t)] / place
    rounded = np.all(np.abs(counts - np.rint(counts)) < 1e-3)
    return float(place) if rounded and abs(period / place - round(period / place)) > 1e-6 else 0.0


def split_episodes(x: Array, u: Array, w: Array, links: Mask) -> tuple[Episode, ...]:
    """The runs of linked rows with nothing missing. u[k] and w[k] take x[k] to x[k + 1]."""
    known = np.asarray(np.isfinite(x).all(axis=1))
    driven = np.isfinite(u[: len(links)]).all(axis=1) & np.isfinite(w[: len(links)]).all(axis=1)
    usable = np.concatenate([[False], links & known[:-1] & known[1:] & driven, [False]])
    runs = np.flatnonzero(np.diff(usable)).reshape(-1, 2)
    return tuple(Episode(x[a : b + 1], u[a:b], w[a:b]) for a, b in runs)


def unwrapped(angle: Array) -> Array:
    known = np.isfinite(angle)
    result = angle.copy()
    result[known] = np.unwrap(angle[known])
    return result


def side_by_side(columns: list[Array], rows: int) -> Array:
    return np.column_stack(columns) if columns else np.empty((rows, 0))
