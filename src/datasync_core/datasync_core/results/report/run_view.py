"""Which followers get a line and a colour of their own, and which merge into a grey band."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.record import RunRecord
from datasync_core.results.summary import Summary, worst_first

# No black or grey: those stand for the leader and for the rest of a large fleet.
COLOURS = (
    "#1f6fc4",
    "#ee7d12",
    "#1a9850",
    "#d42a3c",
    "#8b55c9",
    "#8c564b",
    "#e264b8",
    "#0fb0c4",
    "#a6a017",
    "#1b2f85",
)
_MAX_NAMED_LINES = 5  # with a band behind them, more lines than this are clutter
_DIVERGED_FACTOR = 20  # an output this many times the leader's, or its own first, has diverged

MAX_CHANNELS = 6  # outputs, and inputs


@dataclass(frozen=True, eq=False)
class RunView:
    """A run as the charts need it: its times, and each follower's rank and colour."""

    record: RunRecord
    summary: Summary
    t: Array  # seconds, for each row of the record
    ranked: tuple[str, ...]  # every recorded follower, the worst first
    colours: Mapping[str, str]  # the followers that are drawn one by one
    diverged: frozenset[str]  # those for which axes make no room, lest all others look flat


def make_run_view(record: RunRecord, summary: Summary) -> RunView:
    ranked = tuple(worst_first(record, summary))
    drawn = record.tracks if len(ranked) <= len(COLOURS) else ranked[:_MAX_NAMED_LINES]
    colours = dict(zip(drawn, COLOURS, strict=False))
    t = (record.first_step + np.arange(len(record.leader_y), dtype=float)) * record.fleet.period
    return RunView(record, summary, t, ranked, colours, _diverged(record, summary))


def _diverged(record: RunRecord, summary: Summary) -> frozenset[str]:
    leader = _size(record.leader_y)
    names = set()
    for name, track in record.tracks.items():
        if not summary.followers[name].synchronized and track.y.size:
            first = track.y[np.isnan(track.y[:, 0]).argmin()]
            usual = max(leader, _size(first), _size(record.fleet.followers[name].offset))
            if _size(track.y) > _DIVERGED_FACTOR * usual:
                names.add(name)
    return frozenset(names)


def _size(values: Array) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0.0))
