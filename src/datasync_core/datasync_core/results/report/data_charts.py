"""A follower's data as charts and a table, and their last quarter beside its prediction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.identify.advice import held_out_prediction
from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.channel import (
    ChannelData,
    ChannelRun,
    pulse_response,
    summed,
    window,
)
from datasync_core.design.robot.segments import body_runs, clean_motion
from datasync_core.model.fleet import Follower, Robot
from datasync_core.model.samples import Samples
from datasync_core.results.report.chart import (
    ALARM,
    DASHES,
    GREY,
    INK,
    Chart,
    LegendEntry,
    Panel,
    axis_limits,
)
from datasync_core.results.report.run_view import COLOURS, MAX_CHANNELS
from datasync_core.results.report.wording import clip, count, number, percent
from datasync_core.vehicles import vehicle_for

HEIGHT = 200
HELD_OUT = "#f6efd5"
_ROLES = {"measured": COLOURS[0], "input": COLOURS[1], "disturbance": COLOURS[4]}
_MAX_ROWS = 40
_MAX_MARKS = 200
_MAX_SAMPLES = 20_000  # for the table's regression
_DEPENDENT = 0.02  # share of its own variation below which an input follows from the other signals

_MAX_PREDICTED = 600  # more would hide the difference between two lines
_MEMORY = 20.0  # seconds after which a base has forgotten a command


@dataclass(frozen=True, eq=False)
class DataSeries:
    """One recorded signal: its episodes end to end, with a NaN between them."""

    name: str
    role: str
    t: Array
    values: Array


@dataclass(frozen=True)
class SignalRow:
    name: str
    role: str
    least: str
    greatest: str
    levels: str
    own: str
    remark: str  # empty unless the signal tells nothing


def signals_of(samples: Samples, period: float) -> list[DataSeries]:
    starts = np.cumsum([0, *(len(episode.u) for episode in samples.episodes)])
    given = (samples.state_names, samples.input_names, samples.disturbance_names)
    signals = []
    for letter, role, names in zip("xuw", _ROLES, given, strict=True):
        parts = [getattr(episode, letter) for episode in samples.episodes]
        steps = [start + np.arange(len(p) + 1) for start, p in zip(starts, parts, strict=False)]
        values = np.vstack([np.pad(p, ((0, 1), (0, 0)), constant_values=np.nan) for p in parts])
        t = period * np.concatenate(steps)
        for i, column in enumerate(values.T):
            name = names[i] if i < len(names) else f"{letter}{i + 1}"
            signals.append(DataSeries(name, role, t, column))
    return signals


def signal_panels(
    id: str, signals: Sequence[DataSeries], held_out: float | None, outliers: Array
) -> list[Panel]:
    """`held_out` is the time from which samples were held out, and `outliers` are times."""
    panels = []
    for role, colour in _ROLES.items():
        for i, signal in enumerate([s for s in signals if s.role == role][:MAX_CHANNELS]):
            end = float(signals[0].t[-2])
            chart = Chart((-0.015 * end, 1.015 * end), axis_limits([signal.values]), height=HEIGHT)
            chart.signal(signal.t, signal.values, colour, linewidth=1.1)
            keys = [LegendEntry(role, colour)]
            if held_out is not None:
                chart.axes.axvspan(held_out, end, color=HELD_OUT, linewidth=0, zorder=0)
                keys.append(LegendEntry("held out", HELD_OUT, "band"))
            if role == "measured" and len(outliers):
                rows = np.searchsorted(signal.t, outliers[:_MAX_MARKS]).clip(0, len(signal.t) - 1)
                marks = np.column_stack([signal.t[rows], signal.values[rows]])
                chart.points(marks, "o", ALARM, markerfacecolor="none")
                keys.append(LegendEntry("outlier", ALARM, "ring"))
            name = f"{id}-{role}-{i + 1}"
            panels.append(Panel(name, clip(signal.name, 80), chart.svg(name), tuple(keys)))
    return panels


def signal_rows(samples: Samples, signals: Sequence[DataSeries]) -> list[SignalRow]:
    """Return each signal's range and levels, and how much it varies independently of the others."""
    table = np.vstack([np.hstack([e.x[:-1], e.u, e.w]) for e in samples.episodes])
    own = _own_shares(table[:: 1 + len(table) // _MAX_SAMPLES, :_MAX_ROWS])
    rows = []
    for signal, share in zip(signals, own, strict=False):
        levels = np.unique(signal.values[~np.isnan(signal.values)])
        if not len(levels):
            continue
        remark = ""
        if len(levels) == 1:
            remark = "never changes"
        elif share < _DEPENDENT and signal.role != "measured":
            remark = "follows from the other signals"
        least, greatest = number(float(levels[0])), number(float(levels[-1]))
        counted = f"{len(levels):,}"
        name = clip(signal.name)
        rows.append(SignalRow(name, signal.role, least, greatest, counted, percent(share), remark))
    return rows


def _own_shares(table: Array) -> list[float]:
    """Of each column's variation, the RMS share that the others at the same step do not explain."""
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 2:
        return [0.0] * table.shape[1]
    centred = np.where(np.ptp(table, axis=0) > 0, table - table.mean(axis=0), 0.0)
    scaled = centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    shares = []
    for i, column in enumerate(triangle.T):
        others = np.delete(triangle, i, axis=1)
        rest = column - others @ np.linalg.lstsq(others, column, rcond=None)[0]
        size = float(np.linalg.norm(column))
        shares.append(round(float(np.linalg.norm(rest)) / size, 6) if size else 0.0)
    return shares


@dataclass(frozen=True, eq=False)
class HeldOutSignal:
    name: str
    how: str
    t: Array
    measured: Array
    predicted: Array
    commanded: Array | None = None


def held_out_signals(samples: Samples, follower: Follower, period: float) -> list[HeldOutSignal]:
    """Return the signals' last quarters with their predictions; none if the data give no model."""
    try:
        if follower.robot is not None and follower.design.noise_bound is None:
            return _of_robot(samples, follower.robot, period)
        return _of_plant(samples, follower, period)
    except (RefusalError, LinAlgError):
        return []


def _of_plant(samples: Samples, follower: Follower, period: float) -> list[HeldOutSignal]:
    found = held_out_prediction(samples, follower)
    if found is None or len(found.index) < 2:
        return []
    names = samples.state_names or [f"x{i + 1}" for i in range(follower.n)]
    how = f"Predicted {count(found.horizon, 'step')} ahead."
    t = period * (found.index + 1.0)
    return [
        HeldOutSignal(name, how, t, found.measured[:, i], found.predicted[:, i])
        for i, name in enumerate(names[:MAX_CHANNELS])
    ]


def _of_robot(samples: Samples, robot: Robot, period: float) -> list[HeldOutSignal]:
    if not all(np.isfinite(e.x).all() and np.isfinite(e.u).all() for e in samples.episodes):
        return []
    channels = body_runs(clean_motion(samples, period), robot, period)
    # The second channel is the controlled point's sideways speed, which a turn causes.
    units = ("m/s", 1.0), ("rad/s", robot.lookahead) if robot.lookahead else ("m/s", 1.0)
    found = []
    for name, runs, (unit, lever) in zip(
        vehicle_for(robot).channel_names, channels, units, strict=True
    ):
        rates = _held_out_rates(runs, period) / lever
        t = np.linspace(samples.count - len(rates) + 1, samples.count, len(rates)) * period
        how = "Predicted from the commands alone; all are means over a quarter of a second."
        found.append(
            HeldOutSignal(f"{name} ({unit})", how, t, rates[:, 0], rates[:, 1], rates[:, 2])
        )
    return found


def _held_out_rates(runs: list[ChannelRun], period: float) -> Array:
    """Columns of the measured, the predicted and the commanded rate."""
    left = cut = 3 * sum(len(displacement) for _, displacement, _ in runs) // 4
    fitted = []
    for command, displacement, from_rest in runs:
        if left > 0:
            fitted.append((command[:left], displacement[:left], from_rest))
        left -= len(displacement)
    pulse = pulse_response(ChannelData(fitted, period).fit(), period, round(_MEMORY / period) + 1)
    parts = []
    for command, displacement, from_rest in runs:
        before = np.full(len(pulse) - 1, 0.0 if from_rest else command[0])
        expected = np.convolve(np.concatenate([before, command]), pulse, "valid")
        parts.append(np.column_stack([displacement / period, expected / period, command]))
    return summed(np.vstack(parts), window(period))[cut - window(period) :] / window(period)


def prediction_panels(id: str, found: list[HeldOutSignal]) -> list[Panel]:
    """For each signal the two lines, and their difference."""
    made = []
    for i, each in enumerate(found):
        name, title = f"{id}-prediction-{i + 1}", clip(each.name, 80)
        made += [_comparison(name, title, each), _difference(f"{name}-error", title, each)]
    return made


def _comparison(id: str, title: str, forecast: HeldOutSignal) -> Panel:
    lines: list[tuple[LegendEntry, Array | None, dict[str, Any]]] = [
        (LegendEntry("commanded", GREY), forecast.commanded, {}),
        (LegendEntry("measured", COLOURS[0]), forecast.measured, {"linewidth": 2.0}),
        (LegendEntry("predicted", INK, "dashed"), forecast.predicted, {"linestyle": DASHES}),
    ]
    shown = [(key, y[:_MAX_PREDICTED], style) for key, y, style in lines if y is not None]
    t = forecast.t[:_MAX_PREDICTED]
    scale = axis_limits([y for key, y, _ in shown if key.label != "predicted"])
    chart = Chart((t[0], t[-1]), scale, height=HEIGHT)
    for key, y, style in shown:
        chart.line(t, y, key.colour, **style)
    note = forecast.how
    if len(t) < len(forecast.t):
        note += f" The first {_MAX_PREDICTED} are drawn."
    return Panel(id, title, chart.svg(id), tuple(key for key, _, _ in shown), note)


def _difference(id: str, title: str, forecast: HeldOutSignal) -> Panel:
    error = forecast.measured - forecast.predicted
    chart = Chart((forecast.t[0], forecast.t[-1]), axis_limits([error], [0.0]), height=HEIGHT)
    chart.level(0.0, GREY, "solid")
    chart.signal(forecast.t, error, COLOURS[3], linewidth=1.1)
    rms, spread = float(np.sqrt(np.mean(error**2))), float(forecast.measured.std())
    note = f"RMS {number(rms)}"
    if 0 < spread < np.inf and rms < 100 * spread:
        note += f": {percent(rms / spread)} of the signal's standard deviation there"
    return Panel(id, f"{title}, measured less predicted", chart.svg(id), note=f"{note}.")
