"""What a design predicts of its own loop: the margins, and the answer to a step."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.gains import MALFORMED, Design
from datasync_core.results.report.chart import INK, Chart, Panel, axis_limits
from datasync_core.results.report.run_view import COLOURS, MAX_CHANNELS, RunView
from datasync_core.results.report.wording import clip, number, percent, seconds

FIGURES = ("Settles in", "Overshoot", "Gain margin", "Phase margin", "Delay margin")

_SETTLED = 0.02
_BAND_COLOUR = "#ebf7f0"

Curve = tuple[Array, Array]  # seconds, and the output as a share of the step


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


def _step_curves(design: Design) -> list[Curve]:
    """Return the predicted step response of each output; none if the details lack it."""
    with suppress(*MALFORMED):
        step = design.details["step"]
        t = np.array(step["t"], dtype=float).ravel()
        outputs = np.array(step["y"], dtype=float).reshape(-1, len(t))[:MAX_CHANNELS]
        if np.isfinite(t).all() and t[-1] > 0:
            return [(t, y) for y in outputs]
    return []


def design_step_panels(id: str, design: Design) -> list[Panel]:
    """Return a chart of each output's step."""
    curves = {(f"y{i + 1}", COLOURS[i]): curve for i, curve in enumerate(_step_curves(design))}
    return _step_panels(id, curves)


def fleet_step_panels(run: RunView) -> list[Panel]:
    """Return a chart of the first output's step, for each follower that has a colour."""
    designs = run.record.gains.followers
    curves = {
        (name, colour): first
        for name, colour in run.colours.items()
        if name in designs
        for first in _step_curves(designs[name])[:1]
    }
    several = run.record.leader_y.shape[1] > 1
    return _step_panels("step", curves, "The first output is drawn." * several)


def _step_panels(id: str, curves: Mapping[tuple[str, str], Curve], note: str = "") -> list[Panel]:
    """Return one chart of the curves, given by label and colour; none without curves."""
    if not curves:
        return []
    end = max(float(t[-1]) for t, _ in curves.values())
    limits = axis_limits([np.array([0.0, 1.0]), *(y for _, y in curves.values())])
    chart = Chart((-0.015 * end, end), limits)
    chart.axes.axhspan(1 - _SETTLED, 1 + _SETTLED, color=_BAND_COLOUR, linewidth=0, zorder=0)
    for (label, colour), (t, y) in curves.items():
        chart.line(t, y, colour, label=clip(label))
    chart.level(1.0, INK, label="target")
    scope = "As a share of the step, on the learned model and without input limits."
    return [chart.panel(id, "Predicted step response", scope, note)]
