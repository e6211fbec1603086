"""Whether a run synchronised, and how well."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from datasync_core.model.record import Encounter, RunRecord, closest_encounter
from datasync_core.text import listed


@dataclass(frozen=True)
class FollowerSummary:
    """One follower's errors, y less its place, over the run's last tenth; None without rows."""

    verdict: str  # empty if no gains ever came
    synchronized: bool
    final_error: float | None  # the largest entry
    rms_error: float | None  # of the error's length
    settled_at: int | None  # the step from which the error stays within the tolerance
    missed_steps: int
    problem: str  # why it is not synchronised; empty if it is


@dataclass(frozen=True)
class Summary:
    synchronized: bool
    tolerance: float
    steps: int
    interrupted: bool
    warnings: tuple[str, ...]
    followers: Mapping[str, FollowerSummary]
    on_learned_model: tuple[str, ...] = ()  # for these the run is no independent test
    least_gap: float | None = None  # metres between two bodies; negative for an overlap
    closest: Encounter | None = None  # who, when and where that was
    notes: tuple[str, ...] = ()  # on how far the figures can be trusted

    @property
    def overlap(self) -> str:
        """Which bodies overlapped; empty if none did."""
        if self.closest is None or self.closest.gap >= 0:
            return ""
        (a, b), step = self.closest.bodies, self.closest.step
        when = "before the first step" if step is None else f"at step {step}"
        return f"{a} and {b} overlapped by {-self.closest.gap:.3f} m {when}"


def summarize(record: RunRecord) -> Summary:
    with np.errstate(over="ignore", invalid="ignore"):
        followers = {name: _follower_summary(record, name) for name in record.tracks}
    all_follow = bool(followers) and all(each.synchronized for each in followers.values())
    closest = closest_encounter(record)
    no_overlap = closest is None or closest.gap >= 0
    return Summary(
        synchronized=all_follow and no_overlap and not record.interrupted,
        tolerance=record.fleet.tolerance,
        steps=len(record.leader_y),
        interrupted=record.interrupted,
        warnings=record.warnings,
        followers=followers,
        on_learned_model=record.on_learned_model,
        least_gap=None if closest is None else closest.gap,
        closest=closest,
        notes=_notes(record),
    )


def _notes(record: RunRecord) -> tuple[str, ...]:
    on_odometry = [name for name, track in record.tracks.items() if track.dead_reckoning]
    if not on_odometry:
        return ()
    figures = "errors" if record.simulated else "errors and gaps"
    return (
        f"The positions of {listed(on_odometry)} come from odometry alone, which drifts: these "
        f"{figures} are the robots' own belief. Motion capture or robot.correction would check it.",
    )


def worst_first(record: RunRecord, summary: Summary) -> list[str]:
    def severity(name: str) -> tuple[bool, bool, bool, float]:
        result = summary.followers[name]
        error = math.inf if result.final_error is None else result.final_error
        stopped = bool(record.tracks[name].fault)
        return not result.synchronized, stopped, result.verdict == "refused", error

    return sorted(record.tracks, key=severity, reverse=True)


def _follower_summary(record: RunRecord, name: str) -> FollowerSummary:
    track, design = record.tracks[name], record.gains.followers.get(name)
    tolerance = record.fleet.tolerance
    errors = track.y - record.place(name)
    # An overflow is a very large error, not a missing row, and JSON has no infinity.
    largest = np.minimum(np.abs(errors).max(axis=1), np.finfo(float).max)
    tenth = math.ceil(len(errors) / 10)
    start = len(errors) - tenth
    known = ~np.isnan(largest[start:])
    final = rms = None
    if known.any():
        final = float(largest[start:][known].max())
        rms = math.sqrt(np.square(errors[start:][known]).sum() / known.sum())
        rms = rms if math.isfinite(rms) else final

    if design is not None and design.verdict == "refused":
        problem = f"refused: {design.reason}"
    elif track.fault:
        problem = track.fault
    elif record.halted and (final is None or final > tolerance):
        problem = f"halted by {record.halted}"
    elif final is None or 2 * known.sum() < tenth:
        problem = f"only {known.sum()} of the last {tenth} steps were recorded"
    elif final > tolerance:
        problem = f"the error is above the tolerance of {tolerance:g}"
        if track.notice:
            problem += f": {track.notice}"
        elif final < 0.95 * np.nanmax(largest[max(0, start - tenth) : start], initial=0.0):
            problem += ", but still falling: try more steps"
    else:
        problem = ""

    settled_at = None
    if not problem:
        beyond = np.flatnonzero(largest > tolerance)
        first = int(beyond[-1]) + 1 if beyond.size else 0
        settled_at = record.first_step + first + int(np.isnan(largest[first:]).argmin())
    verdict = "" if design is None else design.verdict
    return FollowerSummary(
        verdict, not problem, final, rms, settled_at, int(track.missed_steps), problem
    )
