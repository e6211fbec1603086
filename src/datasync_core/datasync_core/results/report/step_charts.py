"""What a design predicts of its own loop: the margins, and the answer to a step."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.gains import Design
from datasync_core.results.report.chart import INK, Chart, LegendEntry, Panel, axis_limits
from datasync_core.results.report.run_view import COLOURS, MAX_CHANNELS, RunView
from datasync_core.results.report.wording import clip, number, percent, seconds

# Gains come from files and topics, where nothing checks their details.
MALFORMED = (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError)
FIGURES = ("Settles in", "Overshoot", "Gain margin", "Phase margin", "Delay margin")

_SETTLED = 0.02
_BAND = "#ebf7f0"


@dataclass(frozen=True, eq=False)
class Curve:
    label: str
    colour: str
    t: Array
    y: Array  # as a share of the step


def figures(details: Mapping[str, Any]) -> dict[str, str]:
    """Return the text of each of `FIGURES` that a design's details give."""
    found = {}
    with suppress(*MALFORMED):
        step = details["step"]
        found["Settles in"] = seconds(float(f"{step['settling_time']:.3g}"))
        found["Overshoot"] = percent(step["overshoot"])
    with suppress(*MALFORMED):
        low, high, phase, delay = (
            details["margins"][key] for key in ("gain_low", "gain_high", "phase", "delay")
        )
        top = "any" if high is None else f"\N{MULTIPLICATION SIGN}{number(high)}"
        found["Gain margin"] = f"\N{MULTIPLICATION SIGN}{number(round(low or 0.0, 2))} to {top}"
        found["Phase margin"] = "any" if phase is None else f"{phase:.0f}\N{DEGREE SIGN}"
        found["Delay margin"] = "any" if delay is None else seconds(float(f"{delay:.2g}"))
    return found


def step_curves(design: Design) -> list[Curve]:
    """Return the predicted step response of each output; none if the details lack it."""
    with suppress(*MALFORMED):
        step = design.details["step"]
        t = np.array(step["t"], dtype=float).ravel()
        outputs = np.array(step["y"], dtype=float).reshape(-1, len(t))[:MAX_CHANNELS]
        if np.isfinite(t).all() and t[-1] > 0:
            return [Curve(f"y{i + 1}", COLOURS[i], t, y) for i, y in enumerate(outputs)]
    return []


def step_panel(id: str, curves: list[Curve], note: str = "") -> Panel:
    end = max(float(curve.t[-1]) for curve in curves)
    chart = Chart(
        (-0.015 * end, end), axis_limits([np.array([0.0, 1.0]), *(each.y for each in curves)])
    )
    chart.axes.axhspan(1 - _SETTLED, 1 + _SETTLED, color=_BAND, linewidth=0, zorder=0)
    chart.level(1.0, INK)
    for curve in curves:
        chart.line(curve.t, curve.y, curve.colour)
    keys = [LegendEntry(clip(curve.label), curve.colour) for curve in curves]
    keys.append(LegendEntry("target", INK, "dashed"))
    note = f"As a share of the step, on the learned model and without input limits. {note}"
    return Panel(id, "Predicted step response", chart.svg(id), tuple(keys), note.strip())


def fleet_step_panels(run: RunView) -> list[Panel]:
    """Return a chart of the first output's step, for each follower that has a colour."""
    designs = run.record.gains.followers
    curves = [
        Curve(name, colour, first.t, first.y)
        for name, colour in run.colours.items()
        if name in designs
        for first in step_curves(designs[name])[:1]
    ]
    several = run.record.leader_y.shape[1] > 1
    return [step_panel("step", curves, "The first output is drawn." * several)] if curves else []
