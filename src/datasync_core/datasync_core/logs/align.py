"""A log's rows, or signals with stamps of their own, to samples one period apart.

Rows that are steps already are taken as they stand. All else is resampled: states are read off at
ticks, as recorded where a stamp falls on the tick and otherwise interpolated. Inputs and
disturbances hold until their next value, and a step gets their mean over it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.fleet import DataSource, Safety
from datasync_core.model.samples import Episode, Samples
from datasync_core.text import quoted

JITTER = 0.1  # periods by which a stamp may be off and still count as on time

MAX_STEPS = 10_000_000
_SAME_TIME = 1e-3  # periods; covers the rounding of stamps that count seconds since 1970

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Signal:
    """`values[k]` was seen at `t[k]`. The signals of one recording share their origin of time."""

    name: str
    t: Array  # seconds, never decreasing
    values: Array  # one number for each time; NaN where there is none


class SlowDataError(InputError):
    """States were recorded too rarely for the fleet's period."""

    interval = 0.0  # seconds between them


def rounded(seconds: float) -> float:
    """Return the seconds to two significant digits, as a user would type a period."""
    return float(f"{seconds:.2g}")


def setting(period: float) -> str:
    """Return the keys to write in the fleet file for this period."""
    timeout = max(Safety.timeout, 3 * period)
    return f"`period: {period:g}` and `safety.timeout: {timeout:.3g}`"


def step_links(t: Array, period: float, within: Mask | None = None) -> Mask | None:
    """Return a mask of the stamps that are one period before the next; None unless most are.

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
    """Return the seconds to which stamps were rounded if that shifts steps, or else 0."""
    place = 10.0 ** np.floor(np.log10(0.45 * period))
    counts = t[np.isfinite(t)] / place
    rounded = np.all(np.abs(counts - np.rint(counts)) < 1e-3)
    return float(place) if rounded and abs(period / place - round(period / place)) > 1e-6 else 0.0


def split_episodes(x: Array, u: Array, w: Array, links: Mask) -> tuple[Episode, ...]:
    """Return the runs of linked rows that lack nothing. u[k] and w[k] take x[k] to x[k + 1]."""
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


def align(
    states: Sequence[Signal],
    inputs: Sequence[Signal],
    disturbances: Sequence[Signal],
    period: float,
    *,
    angles: Collection[str] = (),
    max_gap: float | None = None,
    max_hold: float | None = None,
) -> Samples:
    """Return episodes over the times at which every signal is known; there may be none.

    `angles` names the states to unwrap. A state that is silent for over `max_gap` seconds ends
    an episode (default: 2.5 of its usual intervals, and at least a period), as do a NaN and a
    command that is older than `max_hold` (default: commands hold for ever).
    """
    states = [_last_of_each_burst(_last_of_each_stamp(signal), period) for signal in states]
    states = [replace(s, values=unwrapped(s.values)) if s.name in angles else s for s in states]
    held = [_last_of_each_stamp(signal) for signal in (*inputs, *disturbances)]
    nothing = Samples(
        (),
        state_names=tuple(signal.name for signal in states),
        input_names=tuple(signal.name for signal in inputs),
        disturbance_names=tuple(signal.name for signal in disturbances),
    )
    if any(len(s.t) < 2 for s in states) or any(len(s.t) == 0 for s in held):
        return nothing
    slowest = max(states, key=lambda signal: _interval(signal.t))
    notes = _check_rate(slowest, period)
    spans = _spans(states, period, max_gap, begin=max((s.t[0] for s in held), default=-np.inf))
    if stamped := _ticks_at_stamps([*states, *held[: len(inputs)]], period, spans):
        (ticks, links), slack = stamped, JITTER * period
    else:
        (ticks, links), slack = _even_ticks(spans, period, held[0]), _SAME_TIME * period
    if len(ticks) < 2:
        return nothing
    x = np.column_stack([_at(signal, ticks, period) for signal in states])
    means = np.column_stack([_mean(s, ticks, slack, period, max_hold) for s in held])
    episodes = split_episodes(x, means[:, : len(inputs)], means[:, len(inputs) :], links)
    return replace(nothing, episodes=episodes, notes=notes, interval=_interval(slowest.t))


def _last_of_each_stamp(signal: Signal) -> Signal:
    last = np.diff(signal.t, append=np.inf) > 0
    values = np.where(np.isfinite(signal.values), signal.values, np.nan)
    return Signal(signal.name, signal.t[last], values[last])


def _last_of_each_burst(state: Signal, period: float) -> Signal:
    """Keep only the last of states that waited in a buffer and then came at once."""
    pause = np.diff(state.t, append=np.inf) > 10 * _interval(state.t)
    within = np.diff(state.t)[~pause[:-1]].sum()
    if pause.sum() < 10 or within > 0.1 * min(np.ptp(state.t), period * pause.sum()):
        return state
    return Signal(state.name, state.t[pause], state.values[pause])


def _interval(t: Array) -> float:
    return float(np.median(np.diff(t))) if len(t) > 1 else np.inf


def _check_rate(state: Signal, period: float) -> tuple[str, ...]:
    interval = _interval(state.t)
    fact = f"{quoted(state.name)} is recorded every {interval:.4g} s and the period is {period:g} s"
    fitting = setting(rounded(interval))
    if interval > 2.2 * period:
        error = SlowDataError(f"{fact}, so most samples would be made up; give {fitting}")
        error.interval = interval
        raise error
    if interval > 1.25 * period:
        return (f"{fact}: some samples are only interpolated, and none with {fitting}",)
    return ()


def _spans(states: Sequence[Signal], period: float, max_gap: float | None, begin: float) -> Array:
    """Rows of (first, last) times between which no state has a gap."""
    firsts, lasts = [], []
    for signal in states:
        limit = max_gap or max(2.5 * _interval(signal.t), period)
        gaps = np.flatnonzero(np.diff(signal.t) > limit * (1 + 1e-6))
        firsts.append(signal.t[np.concatenate([[0], gaps + 1])])
        lasts.append(signal.t[np.concatenate([gaps, [-1]])])
    # Sweep through time, counting the states that are within a run of their own.
    times = np.concatenate([*firsts, *lasts])
    order = np.argsort(times, kind="stable")
    covered = np.cumsum(np.where(order < len(times) // 2, 1, -1))
    full = np.flatnonzero(covered == len(states))
    spans = np.column_stack([np.maximum(times[order[full]], begin), times[order[full + 1]]])
    return spans[spans[:, 1] > spans[:, 0]]


def _ticks_at_stamps(
    candidates: Sequence[Signal], period: float, spans: Array
) -> tuple[Array, Mask] | None:
    """Return ticks and links from the first signal that comes once a period, if any does."""
    for signal in candidates:
        links = step_links(signal.t, period)
        if links is None or len(spans) == 0:
            continue
        span = np.searchsorted(spans[:, 0] - JITTER * period, signal.t, side="right") - 1
        inside = (span >= 0) & (signal.t <= spans[span, 1])
        links &= inside[:-1] & inside[1:] & (span[:-1] == span[1:])
        # Commands that come only in bursts would leave out the times when they are held.
        if links.sum() * period >= 0.5 * np.diff(spans).sum():
            return signal.t, links
    return None


def _even_ticks(spans: Array, period: float, command: Signal) -> tuple[Array, Mask]:
    """Return ticks one period apart within each span, and which are linked to the next."""
    if np.diff(spans).sum() / period > MAX_STEPS:
        raise InputError(
            f"the data span more than the limit of {MAX_STEPS:,} periods; check the time stamps"
        )
    changes = _changes(command.t, command.values)[0]
    ticks, links = [np.empty(0)], [np.empty(0, dtype=bool)]
    for first, last in spans:
        # Commands that change only at whole periods show where the steps begin.
        inner = changes[np.searchsorted(changes, first, "right") : np.searchsorted(changes, last)]
        steps = (inner - inner[:1]) / period
        if len(inner) > 2 and np.all(np.abs(steps - np.rint(steps)) < _SAME_TIME):
            first = inner[0] - np.floor((inner[0] - first) / period + _SAME_TIME) * period
        count = int((last - first) / period + _SAME_TIME)
        ticks.append(first + period * np.arange(count + 1))
        links.append(np.arange(count + 1) < count)
    return np.concatenate(ticks), np.concatenate(links)[:-1]


def _nearest(grid: Array, times: Array) -> NDArray[np.intp]:
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, times)


def _at(state: Signal, ticks: Array, period: float) -> Array:
    nearest = _nearest(state.t, ticks)
    recorded = np.abs(state.t[nearest] - ticks) <= _SAME_TIME * period
    return np.where(recorded, state.values[nearest], np.interp(ticks, state.t, state.values))


def _changes(t: Array, values: Array) -> tuple[Array, Array]:
    new = np.concatenate([[True], values[1:] != values[:-1]])
    return t[new], values[new]


def _mean(held: Signal, ticks: Array, slack: float, period: float, max_hold: float | None) -> Array:
    """Return a held signal's mean from each tick to the next; exact where it is constant."""
    t, values = held.t, held.values
    if max_hold is not None:
        stale = np.flatnonzero(np.diff(t, append=np.inf) > max_hold)
        t, values = (
            np.insert(t, stale + 1, t[stale] + max_hold),
            np.insert(values, stale + 1, np.nan),
        )
    if _interval(held.t) < 0.75 * period:
        slack = _SAME_TIME * period
    t, values = _changes(t, values)
    # A command that is logged a moment after the state belongs to that state's step.
    nearest = ticks[_nearest(ticks, t)]
    t = np.where(np.abs(nearest - t) <= slack, nearest, t)
    unknown = np.isnan(values)
    filled = np.where(unknown, 0.0, values)
    first = np.searchsorted(t, ticks, side="right") - 1
    last = np.searchsorted(t, ticks[1:], side="left") - 1
    area = np.concatenate([[0.0], np.cumsum(filled[:-1] * np.diff(t))])
    area = area[first] + filled[first] * (ticks - t[first])
    first = first[:-1]
    mean = np.diff(area) / np.maximum(np.diff(ticks), _SAME_TIME * period)
    unknowns = np.concatenate([[0], np.cumsum(unknown)])
    known = (first >= 0) & (unknowns[last + 1] == unknowns[first])
    return np.where(known, np.where(first == last, values[first], mean), np.nan)


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array  # n states, m inputs, then the disturbances; NaN for an empty cell
    links: Mask  # whether a row and the next belong to one recording
    names: tuple[str, ...]
    n: int
    m: int
    angles: tuple[int, ...] = ()  # the columns to unwrap

    @property
    def parts(self) -> tuple[slice, slice, slice]:
        return slice(self.n), slice(self.n, self.n + self.m), slice(self.n + self.m, None)

    def samples(self, episodes: tuple[Episode, ...], notes: list[str]) -> Samples:
        x, u, w = (self.names[part] for part in self.parts)
        return Samples(episodes, x, u, w, tuple(dict.fromkeys(notes)))


@dataclass(frozen=True, eq=False)
class Stamps:
    t: Array  # seconds, for each row
    error: Callable[[int, str], InputError]  # names the place of a row in its file


def episodes_of(rows: Rows, stamps: Stamps | None, source: DataSource, period: float) -> Samples:
    """Return the rows as samples. Raises InputError if there is not one whole step."""
    t = None if stamps is None else stamps.t
    bounds = np.flatnonzero(ends_of_runs(rows.links, t)) + 1
    for i in rows.angles:
        parts = np.split(rows.values[:, i], bounds)
        rows.values[:, i] = np.concatenate([unwrapped(part) for part in parts])
    if stamps is None or not source.resample:
        samples = _as_steps(rows)
    else:
        samples = _by_stamps(rows, stamps, source, period)
    if not samples.episodes:
        raise InputError(
            "there is no whole step: that needs a row with every state and input, and the states "
            f"one period ({period:g} s) later{_units_hint(t, period)}"
        )
    return samples


def ends_of_runs(links: Mask, t: Array | None) -> Mask:
    """Return a mask of the rows after which another recording begins."""
    return ~links if t is None else ~links | (np.diff(t) < 0)


def _units_hint(t: Array | None, period: float) -> str:
    if t is None or (span := np.nanmax(t) - np.nanmin(t)) >= 2 * period:
        return ""
    return f"; the stamps span {span:.3g} s, so check 'time_unit' under 'data'"


def _as_steps(rows: Rows) -> Samples:
    x, u, w = (rows.values[:, part] for part in rows.parts)
    episodes = split_episodes(x, u, w, rows.links)
    steps = int(rows.links.sum())
    lost = steps - sum(len(episode.u) for episode in episodes)
    notes = [f"{lost} of {steps} steps are left out for missing cells"] if lost else []
    return rows.samples(episodes, notes)


def _by_stamps(rows: Rows, stamps: Stamps, source: DataSource, period: float) -> Samples:
    t, error = stamps.t, stamps.error
    steps = np.diff(t)[rows.links]
    repeats = np.count_nonzero(steps == 0) > 0.3 * len(steps)
    if repeats and not _several_rates(rows):
        raise error(
            int(np.flatnonzero(np.diff(t) == 0)[0]) + 1,
            "stamps repeat, so they are too coarse to tell the rows' times; save more digits, "
            "or give 'resample: false' under 'data' if the rows are one period apart",
        )
    notes = []
    if np.count_nonzero(steps < 0) > 0.9 * np.count_nonzero(np.abs(steps) > 0):
        rows, t = replace(rows, values=rows.values[::-1], links=rows.links[::-1]), t[::-1]
        stamps = Stamps(t, lambda row, cause: error(len(t) - 1 - row, cause))
        notes.append("the rows are read from the bottom up, in the order of their stamps")
    links = None if _several_rates(rows) else step_links(t, period, rows.links)
    if links is None:
        samples = _resampled(rows, stamps, source, period)
    else:
        if odd := np.count_nonzero(rows.links & ~links):
            notes.append(f"episodes are split at {odd} rows that are not one period apart")
        samples = _as_steps(replace(rows, links=links))
    return replace(samples, notes=(*notes, *samples.notes))


def _several_rates(rows: Rows) -> bool:
    """Whether cells are empty because each column was logged at times of its own."""
    filled = np.isfinite(rows.values)
    return bool(filled.mean(axis=0).min() < 0.45 or np.mean(filled.all(axis=1)) < 0.05)


def _resampled(rows: Rows, stamps: Stamps, source: DataSource, period: float) -> Samples:
    t = stamps.t
    stamped = np.flatnonzero(np.isfinite(t))
    same = np.diff(np.concatenate([[0], np.cumsum(~rows.links)])[stamped]) == 0
    back = same & (np.diff(t[stamped]) < 0)
    if back.sum() > max(0.3 * len(stamped), 1):
        row = int(stamped[back.argmax() + 1])
        raise stamps.error(row, "time goes back again and again; sort the rows")
    notes = [f"{len(stamped)} rows are resampled to the period of {period:g} s"]
    if several_rates := _several_rates(rows):
        notes.append("through empty cells, inputs are held and states are interpolated")
    episodes: list[Episode] = []
    interval = 0.0
    for piece in np.split(stamped, np.flatnonzero(back | ~same) + 1):
        signals = [_signal(rows, i, t, piece, several_rates) for i in range(len(rows.names))]
        x, u, w = (signals[part] for part in rows.parts)
        try:
            found = align(x, u, w, period, max_gap=source.max_gap, max_hold=source.max_hold)
        except InputError as error:
            if len(piece) < min(10, len(stamped) / 2) and episodes:
                continue  # a stray stamp says nothing about the rate of the log
            placed = stamps.error(
                int(piece[0]),
                f"{error.cause}. If the stamps are not seconds give 'time_unit' under 'data', "
                "and if they count steps give 'resample: false'",
            )
            vars(error).update(vars(placed))  # a SlowDataError must stay one
            raise
        episodes += found.episodes
        notes += found.notes
        interval = max(interval, found.interval or 0.0)
    return replace(rows.samples(tuple(episodes), notes), interval=interval or None)


def _signal(rows: Rows, i: int, t: Array, piece: NDArray[np.intp], skip_empty: bool) -> Signal:
    if skip_empty:
        piece = piece[np.isfinite(rows.values[piece, i])]
    return Signal(rows.names[i], t[piece], rows.values[piece, i])
