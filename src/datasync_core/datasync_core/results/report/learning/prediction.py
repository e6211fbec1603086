"""The last quarter of the data, beside what a fit to the rest makes of it."""

from __future__ import annotations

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
from datasync_core.results.report.bundle import MOST_CHANNELS
from datasync_core.results.report.cast import COLOURS
from datasync_core.results.report.chart import DASHES, GREY, INK, Chart, Key, Panel
from datasync_core.results.report.learning.signals import HEIGHT
from datasync_core.results.report.series import view
from datasync_core.results.report.wording import clip, count, number, percent
from datasync_core.vehicles import vehicle_for

_MOST_STEPS = 600  # more would hide the difference between two lines
_MEMORY = 20.0  # seconds after which a base has forgotten a command


@dataclass(frozen=True, eq=False)
class Forecast:
    name: str
    how: str
    t: Array
    measured: Array
    predicted: Array
    commanded: Array | None = None


def forecasts(samples: Samples, follower: Follower, period: float) -> list[Forecast]:
    """None of them if the data give no model."""
    try:
        if follower.robot is not None and follower.design.noise_bound is None:
            return _of_robot(samples, follower.robot, period)
        return _of_plant(samples, follower, period)
    except (RefusalError, LinAlgError):
        return []


def _of_plant(samples: Samples, follower: Follower, period: float) -> list[Forecast]:
    found = held_out_prediction(samples, follower)
    if found is None or len(found.index) < 2:
        return []
    names = samples.state_names or [f"x{i + 1}" for i in range(follower.n)]
    how = f"Predicted {count(found.horizon, 'step')} ahead."
    t = period * (found.index + 1.0)
    return [
        Forecast(name, how, t, found.measured[:, i], found.predicted[:, i])
        for i, name in enumerate(names[:MOST_CHANNELS])
    ]


def _of_robot(samples: Samples, robot: Robot, period: float) -> list[Forecast]:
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
        found.append(Forecast(f"{name} ({unit})", how, t, rates[:, 0], rates[:, 1], rates[:, 2]))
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


def panels(id: str, found: list[Forecast]) -> list[Panel]:
    """For each signal the two lines, and their difference."""
    made = []
    for i, each in enumerate(found):
        name, title = f"{id}-prediction-{i + 1}", clip(each.name, 80)
        made += [_comparison(name, title, each), _difference(f"{name}-error", title, each)]
    return made


def _comparison(id: str, title: str, forecast: Forecast) -> Panel:
    lines: list[tuple[Key, Array | None, dict[str, Any]]] = [
        (Key("commanded", GREY), forecast.commanded, {}),
        (Key("measured", COLOURS[0]), forecast.measured, {"linewidth": 2.0}),
        (Key("predicted", INK, "dashed"), forecast.predicted, {"linestyle": DASHES}),
    ]
    shown = [(key, y[:_MOST_STEPS], style) for key, y, style in lines if y is not None]
    t = forecast.t[:_MOST_STEPS]
    scale = view([y for key, y, _ in shown if key.label != "predicted"])
    chart = Chart((t[0], t[-1]), scale, height=HEIGHT)
    for key, y, style in shown:
        chart.line(t, y, key.colour, **style)
    note = forecast.how
    if len(t) < len(forecast.t):
        note += f" The first {_MOST_STEPS} are drawn."
    return Panel(id, title, chart.svg(id), tuple(key for key, _, _ in shown), note)


def _difference(id: str, title: str, forecast: Forecast) -> Panel:
    error = forecast.measured - forecast.predicted
    chart = Chart((forecast.t[0], forecast.t[-1]), view([error], [0.0]), height=HEIGHT)
    chart.level(0.0, GREY, "solid")
    chart.signal(forecast.t, error, COLOURS[3], linewidth=1.1)
    rms, spread = float(np.sqrt(np.mean(error**2))), float(forecast.measured.std())
    note = f"RMS {number(rms)}"
    if 0 < spread < np.inf and rms < 100 * spread:
        note += f": {percent(rms / spread)} of the signal's standard deviation there"
    return Panel(id, f"{title}, measured less predicted", chart.svg(id), note=f"{note}.")
