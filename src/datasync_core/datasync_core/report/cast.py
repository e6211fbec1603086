"""Which followers get a line and a colour of their own, and which merge into a grey band."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.record import RunRecord
from datasync_core.summary import Summary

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


@dataclass(frozen=True, eq=False)
class Cast:
    record: RunRecord
    summary: Summary
    t: Array  # seconds, for each row of the record
    ranked: tuple[str, ...]  # every recorded follower, the worst first
    colours: Mapping[str, str]  # the followers that are drawn one by one

    def trusted(self, name: str) -> bool:
        """Whether axes should make room for all of this follower's values."""
        result = self.summary.followers[name]
        if result.synchronized:
            return True
        if result.verdict == "refused" or self.record.tracks[name].fault:
            return False
        if result.final_error is None:
            return True
        start = self.record.tracks[name].y[: len(self.t) // 50 + 1]
        leader = self.record.leader_y[:: len(self.t) // 50 + 1]
        size = np.fmax.reduce(np.abs(np.concatenate([start[:1], leader])), axis=None, initial=1.0)
        return bool(result.final_error < 100 * size)


def make_cast(record: RunRecord, summary: Summary) -> Cast:
    def badness(name: str) -> tuple[bool, bool, bool, float]:
        result = summary.followers[name]
        error = math.inf if result.final_error is None else result.final_error
        stopped = bool(record.tracks[name].fault)
        return not result.synchronized, stopped, result.verdict == "refused", error

    ranked = tuple(sorted(record.tracks, key=badness, reverse=True))
    drawn = record.tracks if len(ranked) <= len(COLOURS) else ranked[: len(COLOURS) // 2]
    t = (record.first_step + np.arange(len(record.leader_y))) * record.fleet.period
    return Cast(record, summary, t.astype(float), ranked, dict(zip(drawn, COLOURS, strict=False)))
