"""The charts over time: outputs, error and inputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from datasync_core.arrays import Array
from datasync_core.report.cast import Cast
from datasync_core.report.chart import DASHES, DOTS, GREY, INK, Chart, Key, Panel, time_range
from datasync_core.report.series import Band, extent, view
from datasync_core.report.wording import clip, count, number, percent

MOST_CHANNELS = 6
_OFF_SCALE = "Some values run off the scale."


@dataclass(frozen=True, eq=False)
class Bundle:
    """One signal of many followers: those drawn one by one, and the range of the others."""

    cast: Cast
    lines: Mapping[str, Array]
    others: Band
    trusted: Band  # of all followers that the axes must hold

    def draw(self, chart: Chart, rows: int | None = None) -> None:
        t = self.cast.t[:rows]
        chart.band(t, self.others)
        for name, values in self.lines.items():
            chart.signal(t, values[:rows], self.cast.colours[name])

    def signals(self, rows: int | None = None) -> list[Array]:
        return [each[:rows] for each in (*self.lines.values(), self.others.low, self.others.high)]

    def essential(self, rows: int | None = None) -> list[Array]:
        firsts = [values[:1] for values in self.signals()]
        return [self.trusted.low[:rows], self.trusted.high[:rows], *firsts]

    def keys(self) -> list[Key]:
        keys = [Key(clip(name), self.cast.colours[name]) for name in self.lines]
        if self.others.members:
            label = count(self.others.members, "other" if keys else "follower")
            keys.append(Key(f"range of {label}", GREY, "band"))
        return keys


def bundle(cast: Cast, names: Iterable[str], signal: Callable[[str], Array]) -> Bundle:
    """Reads one follower at a time, so memory does not grow with the fleet."""
    lines, others, trusted = {}, Band(len(cast.t)), Band(len(cast.t))
    for name in names:
        values = np.ascontiguousarray(signal(name))
        if name in cast.colours:
            lines[name] = values
        else:
            others.add(values)
        if cast.trusted(name):
            trusted.add(values)
    return Bundle(cast, lines, others, trusted)


def output_panels(cast: Cast) -> list[Panel]:
    outputs = min(cast.record.leader_y.shape[1], MOST_CHANNELS)
    return [panel for index in range(outputs) for panel in _output_panels(cast, index)]


def _output_panels(cast: Cast, index: int) -> list[Panel]:
    """The whole run and, since the transient is a sliver of a long run, its start."""
    record, followers = cast.record, cast.record.fleet.followers
    leader = record.leader_y[:, index]
    outputs = bundle(
        cast,
        record.tracks,
        lambda name: record.tracks[name].y[:, index] - followers[name].offset[index],
    )
    if extent([leader, *outputs.signals()]) is None:
        return []
    title = f"y{index + 1}"
    if all(followers[name].robot for name in record.tracks) and record.leader_y.shape[1] == 2:
        title = f"Position {'xy'[index]} (m)"
    if any(followers[name].offset[index] for name in record.tracks):
        title += " minus formation offset"
    keys = ([] if np.isnan(leader).all() else [Key("leader", INK, "dashed")]) + outputs.keys()

    start = min(max(len(leader) // 8, 50), 300)
    views = [("whole", title, len(leader))]
    if len(leader) > 2 * start:
        views.append(("start", f"{title}, first {start} steps", start))
    panels = []
    for part, heading, rows in views:
        t = cast.t[:rows]
        limits = view([leader[:rows], *outputs.essential(rows)], outputs.signals(rows))
        chart = Chart(time_range(t), limits)
        outputs.draw(chart, rows)
        chart.signal(t, leader[:rows], INK, linestyle=DASHES, linewidth=1.6)
        name = f"output-{index + 1}-{part}"
        note = _OFF_SCALE if chart.overflows else ""
        panels.append(Panel(name, heading, chart.svg(name), tuple(keys), note))
    return panels


def error_panels(cast: Cast) -> list[Panel]:
    """Exponents on a linear axis: unlike a log axis, that has room for zero and for overflow."""
    record = cast.record

    def exponent(name: str) -> Array:
        error = record.tracks[name].y - record.leader_y - record.fleet.followers[name].offset
        largest = np.abs(np.asfortranarray(error)).max(axis=1)
        exponents: Array = np.log10(largest)
        return exponents

    errors = bundle(cast, record.tracks, exponent)
    if extent(errors.signals()) is None:
        return []
    tolerance = math.log10(max(record.fleet.tolerance, 1e-300))
    finite = extent(values[np.isfinite(values)] for values in errors.signals())
    low, high = finite or (tolerance, tolerance)
    usual = extent(values[np.isfinite(values)] for values in errors.essential()) or (low, high)
    top = math.ceil(max(min(high, usual[1] + 6), tolerance) + 0.1)
    # Sixteen digits below the signal lies rounding noise, and beyond that underflow.
    floor = math.floor(min(max(low, min(usual[1], 0) - 17), tolerance - 0.5))
    notes = []
    if any((values < floor).any() for values in errors.signals()):
        notes.append(f"Errors below 1e{floor}, zero included, are drawn at 1e{floor}.")
        for values in errors.signals():
            np.maximum(values, floor, out=values)

    chart = Chart(time_range(cast.t), (floor - 0.03 * (top - floor), top), height=300)
    chart.axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 3, 5, 10]))
    chart.axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: _power_of_ten(power)))
    errors.draw(chart)
    chart.level(tolerance, INK)
    judged = cast.t[-math.ceil(len(cast.t) / 10)]
    chart.axes.axvspan(judged, cast.t[-1], color="#f6efd5", linewidth=0, zorder=0)
    keys = (
        *errors.keys(),
        Key(f"tolerance {number(record.fleet.tolerance)}", INK, "dashed"),
        Key("last tenth, which decides", "#f6efd5", "band"),
    )
    if chart.overflows:
        notes.append(_OFF_SCALE)
    robots = all(record.fleet.followers[name].robot for name in record.tracks)
    title = "Error to the leader (m)" if robots else "Error to the leader"
    return [Panel("error", title, chart.svg("error"), keys, " ".join(notes))]


def _power_of_ten(power: float) -> str:
    whole = round(power)
    return f"{10.0**whole:g}" if -3 <= whole <= 3 else f"1e{whole}".replace("-", "\N{MINUS SIGN}")


def input_panels(cast: Cast) -> list[Panel]:
    """A chart for each input of the plants, and one for the robots' speed."""
    tracks, followers = cast.record.tracks, cast.record.fleet.followers
    robots = [name for name in tracks if followers[name].robot and tracks[name].u.shape[1]]
    plants = [name for name in tracks if not followers[name].robot]
    inputs = min(max((tracks[name].u.shape[1] for name in plants), default=0), MOST_CHANNELS)
    panels = [_speed_panel(cast, robots)] if robots else []
    for index in range(inputs):
        names = [name for name in plants if index < tracks[name].u.shape[1]]
        panels.append(_input_panel(cast, names, index))
    return [panel for panel in panels if panel is not None]


def _input_panel(cast: Cast, names: list[str], index: int) -> Panel | None:
    tracks, followers = cast.record.tracks, cast.record.fleet.followers
    inputs = bundle(cast, names, lambda name: tracks[name].u[:, index])
    limits: dict[float, list[str]] = {}
    saturated: dict[str, float] = {}
    for name in names:
        bounds = followers[name].input_limits
        if bounds is None:
            continue
        u = tracks[name].u[:, index]
        low, high = (
            float(np.broadcast_to(each, tracks[name].u.shape[1])[index]) for each in bounds
        )
        saturated[name] = np.count_nonzero((u <= low) | (u >= high)) / len(u)
        for limit in filter(math.isfinite, (low, high)):
            limits.setdefault(limit, []).append(name)
    note = "No limits are set."
    if saturated:
        worst = max(saturated, key=saturated.__getitem__)
        share = f"{clip(worst)}, for {percent(saturated[worst])} of the steps"
        note = f"Longest at a limit: {share}." if saturated[worst] else "No limit was reached."
    return _limited(inputs, f"input-{index + 1}", f"u{index + 1}", [("limit", limits)], note)


def _speed_panel(cast: Cast, names: list[str]) -> Panel | None:
    tracks, followers = cast.record.tracks, cast.record.fleet.followers
    speeds = bundle(cast, names, lambda name: np.hypot.reduce(tracks[name].u, axis=1))
    straight: dict[float, list[str]] = {}
    turning: dict[float, list[str]] = {}
    for name in names:
        robot = followers[name].robot
        assert robot is not None
        straight.setdefault(robot.max_speed, []).append(name)
        if robot.kind == "diff_drive":
            fastest = math.hypot(robot.max_speed, robot.lookahead * robot.max_turn_rate)
            turning.setdefault(fastest, []).append(name)
    note = "The controlled point lies ahead of the axle, so turning adds to its speed."
    limits = [("max_speed", straight), ("with max_turn_rate too", turning)]
    return _limited(speeds, "speed", "Commanded speed (m/s)", limits, note if turning else "")


def _limited(
    inputs: Bundle,
    name: str,
    title: str,
    limits: list[tuple[str, dict[float, list[str]]]],
    note: str,
) -> Panel | None:
    """`limits` has one or two kinds of limit: a label, and the followers that have each value."""
    if extent(inputs.signals()) is None:
        return None
    drawn = [_limit_lines(inputs.cast, owners) for _, owners in limits]
    levels = np.array([level for lines in drawn for level in lines])
    frame = view(inputs.essential(), [*inputs.signals(), levels])
    chart = Chart(time_range(inputs.cast.t), frame)
    inputs.draw(chart)
    keys, beyond = inputs.keys(), set()
    styles = ((DASHES, "dashed"), (DOTS, "dotted"))
    for (label, _), lines, (dashes, shape) in zip(limits, drawn, styles, strict=False):
        hidden = {
            level for level, colour in lines.items() if not chart.level(level, colour, dashes)
        }
        beyond |= hidden
        if len(hidden) < len(lines):
            keys.append(Key(label, INK, shape))
    if beyond:
        note += f" Limits beyond the scale: {', '.join(map(number, sorted(beyond)))}."
    if chart.overflows:
        note += f" {_OFF_SCALE}"
    return Panel(name, title, chart.svg(name), tuple(keys), note)


def _limit_lines(cast: Cast, owners: Mapping[float, list[str]]) -> dict[float, str]:
    """A limit takes its follower's colour, or black if several share it."""
    lines = {}
    for level, names in owners.items():
        if len(owners) <= 4 or any(name in cast.colours for name in names):
            lines[level] = cast.colours.get(names[0], INK) if len(names) == 1 else INK
    return lines
