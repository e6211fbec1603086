"""The charts over time: outputs against the leader, their error, and inputs against limits."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.model.fleet import Robot
from datasync_core.model.record import RunRecord
from datasync_core.results.report.chart import (
    GREY,
    INK,
    Band,
    Chart,
    LegendEntry,
    Panel,
    Range,
    axis_limits,
    bins,
    decimate,
    extent,
)
from datasync_core.results.report.run_view import MAX_CHANNELS, RunView
from datasync_core.results.report.wording import clip, number, percent
from datasync_core.text import count

_MEDIAN = "#4d5662"

_FEW_LIMITS = 4
_OFF_SCALE = "Some values run off the scale."

LimitOwners = dict[float, list[str]]  # for each value of a limit, the followers that have it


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
            chart.line(
                *decimate(self.t, values[: len(self.t)]), self.colours[name], label=clip(name)
            )
        if self.others.members:
            label = count(self.others.members, "other" if self.lines else "follower")
            chart.key(f"range of {label}", GREY, "band")

    def whole_and_start(self, name: str, title: str) -> list[tuple[str, str, FleetSignal]]:
        """Return the id, title and signal of the whole run and, for a long run, of its start."""
        rows = min(max(len(self.t) // 8, 50), 300)
        start = replace(self, t=self.t[:rows])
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


def output_panels(run: RunView) -> list[Panel]:
    outputs = min(run.record.leader_y.shape[1], MAX_CHANNELS)
    return [panel for index in range(outputs) for panel in _output_panels(run, index)]


def _output_panels(run: RunView, index: int) -> list[Panel]:
    record, followers = run.record, run.record.fleet.followers

    def less_offset(name: str) -> Array:
        offset = followers[name].offset
        if record.broadcasts is not None:
            offset = record.place(name) - record.leader_y
        return record.tracks[name].y[:, index] - offset[..., index]

    outputs = gather(run, record.tracks, less_offset)
    leader_known = not np.isnan(record.leader_y[:, index]).all()
    if outputs.empty and not leader_known:
        return []
    title = f"{'xy'[index]} (m)" if _positions(record) else f"y{index + 1}"
    if record.fleet.steering or any(followers[name].offset[index] for name in record.tracks):
        title += " minus offset"

    panels = []
    for name, heading, part in outputs.whole_and_start(f"output-{index + 1}", title):
        leader = record.leader_y[: len(part.t), index]
        chart = Chart(part.span, axis_limits([leader, *part.essential()]))
        chart.key("leader" * leader_known, INK, "dashed")
        part.draw(chart)
        chart.line(*decimate(part.t, leader), INK, "dashed", linewidth=1.6)
        panels.append(chart.panel(name, heading, _OFF_SCALE * chart.overflows))
    return panels


def error_panels(run: RunView) -> list[Panel]:
    """Return the error's chart. It draws exponents, as a log axis has no room for 0 or overflow."""
    record = run.record
    # Peaks alone: an error that oscillates dips towards zero, and would paint over the others.
    starts, middles = bins(run.t)
    peaks = {name: _peak_exponents(record, name, starts) for name in record.tracks}
    errors = gather(replace(run, t=middles), peaks, lambda name: peaks[name].astype(float))
    if errors.empty:
        return []
    tolerance = math.log10(max(record.fleet.tolerance, 1e-300))
    floor, top = _decades(errors, tolerance)
    notes = ["Each point is the peak of several steps."] if len(middles) < len(run.t) else []
    if any((values < floor).any() for values in errors.signals()):
        notes.append(f"Errors below 1e{floor}, zero included, are drawn at 1e{floor}.")
        for values in errors.signals():
            np.maximum(values, floor, out=values)

    chart = Chart(errors.span, (floor - 0.03 * (top - floor), top), height=300)
    chart.axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 3, 5, 10]))
    chart.axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    errors.draw(chart)
    if errors.others.members:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # at some times no error may be known
            median = np.nanquantile(list(peaks.values()), 0.5, axis=0, method="higher")
        chart.line(middles, np.maximum(median, floor), _MEDIAN, label="median of all", linewidth=2)
    chart.level(tolerance, INK, label=f"tolerance {number(record.fleet.tolerance)}")
    chart.highlight(run.t[-math.ceil(len(run.t) / 10)], run.t[-1], "last tenth")
    title = "Error to the target (m)" if _positions(record) else "Error to the target"
    return [chart.panel("error", title, *notes, _OFF_SCALE * chart.overflows)]


def _peak_exponents(record: RunRecord, name: str, starts: NDArray[np.intp]) -> NDArray[np.float32]:
    # Column by column in memory: numpy reduces a short last axis many times more slowly.
    error = np.subtract(record.tracks[name].y, record.place(name), order="F")
    peaks: Array = np.fmax.reduceat(np.abs(error).max(axis=1), starts)
    return np.log10(peaks).astype(np.float32)


def _decades(errors: FleetSignal, tolerance: float) -> tuple[int, int]:
    """Return the exponents at the ends of the error's axis, which always hold the tolerance."""
    low, high = extent(each[np.isfinite(each)] for each in errors.signals()) or (tolerance,) * 2
    _, usual = extent(each[np.isfinite(each)] for each in errors.essential()) or (low, high)
    # Sixteen digits below the signal there is only rounding, and then underflow.
    floor = min(max(low, min(usual, 0) - 17), tolerance - 0.5)
    top = max(min(high, usual + 3), tolerance) + 0.1
    return math.floor(floor), math.ceil(top)


def _power_of_ten(power: float, _position: int) -> str:
    whole = round(power)
    return f"{10.0**whole:g}" if -3 <= whole <= 3 else f"1e{whole}".replace("-", "\N{MINUS SIGN}")


def _positions(record: RunRecord) -> bool:
    """Whether every output is a robot's position, so that its unit is known."""
    return all(record.fleet.followers[name].robot for name in record.tracks)


def input_panels(run: RunView) -> list[Panel]:
    """Return the charts of the robots' speed, then of each input of the other followers."""
    followers = run.record.fleet.followers
    sizes = {name: track.u.shape[1] for name, track in run.record.tracks.items()}
    robots = {name: robot for name, m in sizes.items() if m and (robot := followers[name].robot)}
    panels = _speed_panels(run, robots)
    for index in range(MAX_CHANNELS):
        names = [name for name, m in sizes.items() if index < m and name not in robots]
        panels += _input_panels(run, names, index)
    return panels


def _input_panels(run: RunView, names: Sequence[str], index: int) -> list[Panel]:
    tracks, followers = run.record.tracks, run.record.fleet.followers
    owners: LimitOwners = {}
    saturated: dict[str, int] = {}
    for name in names:
        if (bounds := followers[name].input_limits) is not None:
            # One value may stand for every input.
            low, high = (float(np.take(each, index, mode="clip")) for each in bounds)
            u = tracks[name].u[:, index]
            saturated[name] = int(np.count_nonzero((u <= low) | (u >= high)))
            for limit in filter(math.isfinite, (low, high)):
                owners.setdefault(limit, []).append(name)
    note = "No limit was reached." if owners else "No limits are set."
    if any(saturated.values()):
        worst = max(saturated, key=saturated.__getitem__)
        share = percent(saturated[worst] / len(run.t))
        note = f"Longest at a limit: {clip(worst)}, for {share} of the steps."
    inputs = gather(run, names, lambda name: tracks[name].u[:, index])
    limits = {LegendEntry("limit", INK, "dashed"): owners}
    return _limit_panels(inputs, f"input-{index + 1}", f"u{index + 1}", limits, note)


def _speed_panels(run: RunView, robots: Mapping[str, Robot]) -> list[Panel]:
    straight: LimitOwners = {}
    turning: LimitOwners = {}
    for name, robot in robots.items():
        straight.setdefault(robot.max_speed, []).append(name)
        if robot.lookahead:
            fastest = math.hypot(robot.max_speed, robot.lookahead * robot.max_turn_rate)
            turning.setdefault(fastest, []).append(name)
    speeds = gather(run, robots, lambda name: np.hypot(*run.record.tracks[name].u.T))
    limits = {
        LegendEntry("max_speed", INK, "dashed"): straight,
        LegendEntry("limit when turning", INK, "dotted"): turning,
    }
    note = "The controlled point lies ahead of the axle, so turning adds to its speed."
    return _limit_panels(speeds, "speed", "Commanded speed (m/s)", limits, note if turning else "")


def _limit_panels(
    inputs: FleetSignal, name: str, title: str, limits: Mapping[LegendEntry, LimitOwners], note: str
) -> list[Panel]:
    if inputs.empty:
        return []
    lines = {key: _limit_colours(owners, inputs.colours) for key, owners in limits.items()}
    levels = [level for colours in lines.values() for level in colours]
    panels = []
    for part_name, heading, part in inputs.whole_and_start(name, title):
        chart = Chart(part.span, axis_limits(part.essential(), [0.0, *levels]))
        part.draw(chart)
        beyond = set()
        for key, colours in lines.items():
            for level, colour in colours.items():
                if chart.level(level, colour, key.shape):
                    chart.key(key.label, INK, key.shape)
                else:
                    beyond.add(level)
        notes = [note] if part is inputs else []
        if beyond:
            notes.append(f"Limits beyond the scale: {', '.join(map(number, sorted(beyond)))}.")
        panels.append(chart.panel(part_name, heading, *notes, _OFF_SCALE * chart.overflows))
    return panels


def _limit_colours(owners: LimitOwners, colours: Mapping[str, str]) -> dict[float, str]:
    """Return each limit's colour: its follower's, or black if several share it.

    Among many limits, only those of the coloured followers are drawn.
    """
    if len(owners) > _FEW_LIMITS:
        owners = {level: [n for n in names if n in colours] for level, names in owners.items()}
    return {
        level: colours.get(names[0], INK) if len(names) == 1 else INK
        for level, names in owners.items()
        if names
    }
