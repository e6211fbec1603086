"""Which followers get a line and a colour of their own, and which merge into a grey band."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.record import RunRecord
from datasync_core.results.report.chart import GREY, Band, Chart, LegendEntry, Range, extent
from datasync_core.results.report.wording import clip, count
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
OFF_SCALE = "Some values run off the scale."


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


@dataclass(frozen=True, eq=False)
class FleetSignal:
    """One signal of many followers: a line for each that has a colour, and a band for the rest."""

    t: Array
    lines: Mapping[str, Array]  # the followers that are drawn one by one
    colours: Mapping[str, str]
    others: Band
    bounded: Band  # of all followers that did not diverge

    def signals(self) -> list[Array]:
        every = (*self.lines.values(), self.others.low, self.others.high)
        return [values[: len(self.t)] for values in every]

    def essential(self) -> list[Array]:
        """Return the values that the axes must hold: of a diverged follower, only its first."""
        bounded = [self.bounded.low[: len(self.t)], self.bounded.high[: len(self.t)]]
        if extent(bounded) is None:
            return self.signals()
        return bounded + [values[:1] for values in self.signals()]

    @property
    def empty(self) -> bool:
        return extent(self.signals()) is None

    @property
    def span(self) -> Range:
        first, last = float(self.t[0]), float(self.t[-1])
        margin = 0.015 * (last - first) or 1.0  # or the first step would hide behind the axis
        return first - margin, last + margin

    def draw(self, chart: Chart) -> None:
        chart.band(self.t, self.others)
        for name, values in self.lines.items():
            chart.signal(self.t, values[: len(self.t)], self.colours[name])

    def keys(self) -> list[LegendEntry]:
        keys = [LegendEntry(clip(name), self.colours[name]) for name in self.lines]
        if self.others.members:
            label = count(self.others.members, "other" if keys else "follower")
            keys.append(LegendEntry(f"range of {label}", GREY, "band"))
        return keys

    def whole_and_start(self, name: str, title: str) -> list[tuple[str, str, FleetSignal]]:
        """Return the id, title and signal of the whole run and, for a long run, of its start."""
        rows = min(max(len(self.t) // 8, 50), 300)
        start = FleetSignal(self.t[:rows], self.lines, self.colours, self.others, self.bounded)
        whole = [(name, title, self)]
        if len(self.t) <= 2 * rows or start.empty:
            return whole
        return [*whole, (f"{name}-start", f"{title}, first {rows} steps", start)]


def gather(run: RunView, names: Iterable[str], signal: Callable[[str], Array]) -> FleetSignal:
    """Return one signal of these followers. It reads one at a time, to keep memory small."""
    lines, others, bounded = {}, Band(len(run.t)), Band(len(run.t))
    for name in names:
        values = np.ascontiguousarray(signal(name))
        if name in run.colours:
            lines[name] = values
        else:
            others.add(values)
        if name not in run.diverged:
            bounded.add(values)
    in_order = {name: lines[name] for name in run.colours if name in lines}
    return FleetSignal(run.t, in_order, run.colours, others, bounded)
