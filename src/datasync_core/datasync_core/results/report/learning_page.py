"""The page of `learn --report`: for each design its data, what was found in them, and its step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from datasync_core.design.robot.identify import body_runs, clean_motion
from datasync_core.learning import follower_samples
from datasync_core.model.fleet import Fleet, Follower, Robot
from datasync_core.model.gains import Design, Gains
from datasync_core.model.samples import Samples, names_of
from datasync_core.results.report.chart import (
    ALARM,
    GREY,
    INK,
    Chart,
    Panel,
    axis_limits,
    chart_style,
    decimate,
)
from datasync_core.results.report.run_view import COLOURS, MAX_CHANNELS
from datasync_core.results.report.step_charts import design_step_panels, figures
from datasync_core.results.report.wording import (
    PROMISES,
    cards,
    clip,
    fill,
    listing,
    number,
    percent,
    seconds,
    verdict_counts,
)
from datasync_core.text import count
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import learned_response

_MAX_SECTIONS = 40
_MAX_CHART_CHARACTERS = 3_500_000  # characters of charts; the section that passes this is the last

HEIGHT = 200
_ROLES = {"measured": COLOURS[0], "input": COLOURS[1], "disturbance": COLOURS[4]}
_MAX_ROWS = 40
_MAX_MARKS = 200
_MAX_SAMPLES = 20_000  # for the table's regression
_DEPENDENT = 0.02  # share of its own variation below which an input follows from the other signals

_MAX_PREDICTED = 600  # more would hide the difference between two lines
_MEMORY = 20.0  # seconds after which a base has forgotten a command

SignalRow = dict[str, str]  # the cells of one signal in the table of learning.html


def render_learning_page(fleet: Fleet, gains: Gains) -> str:
    sharing: dict[int, list[str]] = {}
    for name, design in gains.followers.items():
        sharing.setdefault(id(design), []).append(name)
    refusals_first = sorted(
        sharing.values(), key=lambda names: gains.followers[names[0]].verdict != "refused"
    )
    sections: list[dict[str, Any]] = []
    rest, room = dict(gains.followers), _MAX_CHART_CHARACTERS
    # Data that were refused may overflow or be constant.
    with chart_style(), np.errstate(all="ignore"):
        for names in refusals_first[:_MAX_SECTIONS]:
            section = _section(f"f{len(sections) + 1}", fleet, names, gains.followers[names[0]])
            sections.append(section)
            for name in names:
                del rest[name]
            room -= sum(len(each.svg) for key in ("data", "prediction") for each in section[key])
            if room < 0:
                break
    refused = [name for name, design in gains.followers.items() if design.verdict == "refused"]
    return fill(
        "learning.html",
        fleet=fleet,
        followers=len(gains.followers),
        refused=refused,
        verdicts=verdict_counts(gains),
        promises=PROMISES,
        sections=sections,
        rest=len(rest),
        cards=cards(replace(gains, followers=rest)),
    )


def _section(id: str, fleet: Fleet, names: list[str], design: Design) -> dict[str, Any]:
    """Return what the page shows of one design, which followers with the same data may share."""
    follower, period = fleet.followers[names[0]], fleet.period
    samples = follower_samples(fleet, follower)
    origin = "a simulated experiment"
    if follower.data is not None:
        origin = listing([path.name for path in follower.data.paths], 5)
    section = {
        "id": id,
        "names": listing(names),
        "design": design,
        "source": f"{count(samples.count, 'sample')} ({seconds(samples.count * period)}) in "
        f"{count(len(samples.episodes), 'episode')}, from {origin}",
        "found": found_facts(design, follower, period),
        "figures": figures(design.details),
    }
    if not samples.count:
        return section | {"table": [], "data": [], "prediction": [], "step": []}
    recorded = signals_of(samples, period)
    forecasts = held_out_signals(samples, follower, period)
    # A signal that stands still is predicted perfectly, and that would say nothing.
    forecasts = [each for each in forecasts if np.ptp(each.measured) > 0]
    held_out = min((float(each.t[0]) for each in forecasts), default=None)
    outliers = period * (1.0 + np.array(design.details.get("found", {}).get("outliers", ())))
    return section | {
        "table": signal_rows(samples, recorded),
        "data": signal_panels(id, recorded, held_out, outliers),
        "prediction": prediction_panels(id, forecasts),
        "step": design_step_panels(f"{id}-step", design),
    }


def found_facts(design: Design, follower: Follower, period: float) -> list[tuple[str, str]]:
    """Return a label and a text for each thing that the design found in the data."""
    if follower.robot is not None and (base := _base_facts(design, follower.robot)):
        return base
    if (found := design.details.get("found")) is None:
        return []
    delay = "none"
    if longest := max(design.details["lags"]):
        steps = count(longest, "step")
        delay = steps if longest == found["delay"] else f"{found['delay']} to {steps}"
        delay += f" ({seconds(longest * period)})"
    hidden = found["hidden_states"]
    listed = [
        ("Delay", delay),
        ("Constant offset", "yes, allowed for" if found["offset"] else "none"),
        ("Hidden states", f"{hidden}, estimated by an observer" if hidden else "none"),
        ("Outliers", f"{len(found['outliers']):,}, set aside" if found["outliers"] else "none"),
    ]
    if found["joins"]:
        listed.append(("Joined runs", f"split at {count(len(found['joins']), 'place')}"))
    if found["same_row"]:
        listed.append(("Timing", "each row's input has already acted on that row"))
    if found["search_limit"]:
        listed.append(("Search", found["search_limit"]))
    return listed


def _base_facts(design: Design, robot: Robot) -> list[tuple[str, str]]:
    response = learned_response(design.details)
    if response is None:
        return []
    listed = []
    shares = design.details["unexplained"]
    channels = zip(
        vehicle_for(robot).channel_names, (response.speed, response.turn), shares, strict=True
    )
    for name, each, share in channels:
        text = f"gain {each.gain:.2f}, lag {each.lag:.2f} s, delay {each.delay:.2f} s"
        listed.append((name.capitalize(), f"{text}; {percent(share)} unexplained"))
    listed.append(("Position noise", f"{number(round(1000 * response.position_noise, 2))} mm"))
    for label, key in (("Outliers", "outliers"), ("Jumps of the pose", "jumps")):
        amount = design.details[key]
        listed.append((label, f"{amount:,}, set aside" if amount else "none"))
    return listed


@dataclass(frozen=True, eq=False)
class DataSeries:
    """One recorded signal: its episodes end to end, with a NaN between them."""

    name: str
    role: str
    t: Array
    values: Array


def signals_of(samples: Samples, period: float) -> list[DataSeries]:
    starts = np.cumsum([0, *(len(episode.u) for episode in samples.episodes)])
    signals = []
    for letter, role in zip("xuw", _ROLES, strict=True):
        parts = [getattr(episode, letter) for episode in samples.episodes]
        steps = [start + np.arange(len(p) + 1) for start, p in zip(starts, parts, strict=False)]
        values = np.vstack([np.pad(p, ((0, 1), (0, 0)), constant_values=np.nan) for p in parts])
        t = period * np.concatenate(steps)
        for name, column in zip(names_of(samples, letter), values.T, strict=True):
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
            chart.line(*decimate(signal.t, signal.values), colour, label=role, linewidth=1.1)
            if held_out is not None:
                chart.highlight(held_out, end, "held out")
            if role == "measured" and len(outliers):
                rows = np.searchsorted(signal.t, outliers[:_MAX_MARKS]).clip(0, len(signal.t) - 1)
                marks = np.column_stack([signal.t[rows], signal.values[rows]])
                chart.points(marks, ALARM, "ring", "outlier", markerfacecolor="none")
            panels.append(chart.panel(f"{id}-{role}-{i + 1}", clip(signal.name, 80)))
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
        row = {"name": clip(signal.name), "role": signal.role, "remark": remark}
        row |= {"least": number(float(levels[0])), "greatest": number(float(levels[-1]))}
        rows.append(row | {"levels": f"{len(levels):,}", "own": percent(share)})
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
    how = f"Predicted {count(found.horizon, 'step')} ahead."
    t = period * (found.index + 1.0)
    return [
        HeldOutSignal(name, how, t, found.measured[:, i], found.predicted[:, i])
        for i, name in enumerate(names_of(samples, "x")[:MAX_CHANNELS])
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
    t, measured = forecast.t[:_MAX_PREDICTED], forecast.measured[:_MAX_PREDICTED]
    commanded = [] if forecast.commanded is None else [forecast.commanded[: len(t)]]
    chart = Chart((t[0], t[-1]), axis_limits([measured, *commanded]), height=HEIGHT)
    for values in commanded:
        chart.line(t, values, GREY, label="commanded")
    chart.line(t, measured, COLOURS[0], label="measured", linewidth=2.0)
    chart.line(t, forecast.predicted[: len(t)], INK, "dashed", "predicted")
    cut = f"The first {_MAX_PREDICTED} are drawn." if len(t) < len(forecast.t) else ""
    return chart.panel(id, title, forecast.how, cut)


def _difference(id: str, title: str, forecast: HeldOutSignal) -> Panel:
    error = forecast.measured - forecast.predicted
    chart = Chart((forecast.t[0], forecast.t[-1]), axis_limits([error], [0.0]), height=HEIGHT)
    chart.level(0.0, GREY, "line")
    chart.line(*decimate(forecast.t, error), COLOURS[3], linewidth=1.1)
    rms, spread = float(np.sqrt(np.mean(error**2))), float(forecast.measured.std())
    note = f"RMS {number(rms)}"
    if 0 < spread < np.inf and rms < 100 * spread:
        note += f": {percent(rms / spread)} of the signal's standard deviation there"
    return chart.panel(id, f"{title}, measured less predicted", f"{note}.")
