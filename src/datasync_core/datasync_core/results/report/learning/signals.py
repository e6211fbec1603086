"""A follower's data as charts, and as a table of how much each signal tells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.samples import Samples
from datasync_core.results.report.bundle import MOST_CHANNELS
from datasync_core.results.report.cast import COLOURS
from datasync_core.results.report.chart import ALARM, Chart, Key, Panel
from datasync_core.results.report.series import view
from datasync_core.results.report.wording import clip, number, percent

HEIGHT = 200
HELD_OUT = "#f6efd5"
_ROLES = {"measured": COLOURS[0], "input": COLOURS[1], "disturbance": COLOURS[4]}
_MOST_ROWS = 40
_MOST_MARKS = 200
_MOST_SAMPLES = 20_000  # for the table's regression
_DEPENDENT = 0.02


@dataclass(frozen=True, eq=False)
class Signal:
    """Episodes end to end, with a NaN between them."""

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


def signals_of(samples: Samples, period: float) -> list[Signal]:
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
            signals.append(Signal(name, role, t, column))
    return signals


def signal_panels(
    id: str, signals: Sequence[Signal], held_out: float | None, outliers: Array
) -> list[Panel]:
    """`held_out` is the time from which samples were held out, and `outliers` are times."""
    panels = []
    for role, colour in _ROLES.items():
        for i, signal in enumerate([s for s in signals if s.role == role][:MOST_CHANNELS]):
            end = float(signals[0].t[-2])
            chart = Chart((-0.015 * end, 1.015 * end), view([signal.values]), height=HEIGHT)
            chart.signal(signal.t, signal.values, colour, linewidth=1.1)
            keys = [Key(role, colour)]
            if held_out is not None:
                chart.axes.axvspan(held_out, end, color=HELD_OUT, linewidth=0, zorder=0)
                keys.append(Key("held out", HELD_OUT, "band"))
            if role == "measured" and len(outliers):
                rows = np.searchsorted(signal.t, outliers[:_MOST_MARKS]).clip(0, len(signal.t) - 1)
                marks = np.column_stack([signal.t[rows], signal.values[rows]])
                chart.points(marks, "o", ALARM, markerfacecolor="none")
                keys.append(Key("outlier", ALARM, "ring"))
            name = f"{id}-{role}-{i + 1}"
            panels.append(Panel(name, clip(signal.name, 80), chart.svg(name), tuple(keys)))
    return panels


def signal_rows(samples: Samples, signals: Sequence[Signal]) -> list[SignalRow]:
    """A signal that never moves by itself cannot show what it does to the others."""
    table = np.vstack([np.hstack([e.x[:-1], e.u, e.w]) for e in samples.episodes])
    own = _own_shares(table[:: 1 + len(table) // _MOST_SAMPLES, :_MOST_ROWS])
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
