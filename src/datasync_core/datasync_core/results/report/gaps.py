"""The gap between bodies over time, and the floor at the moment when it was least."""

from __future__ import annotations

import numpy as np

from datasync_core.model.gaps import poses_in, radii, run_gaps
from datasync_core.model.record import Encounter
from datasync_core.results.report.cast import Cast
from datasync_core.results.report.chart import ALARM, DOTS, GREY, INK, Chart, Key, Panel
from datasync_core.results.report.plane import draw_floor, plane
from datasync_core.results.report.series import view
from datasync_core.results.report.wording import clip, seconds

_MOST_BODIES = 50
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 49))


def gap_panels(cast: Cast) -> list[Panel]:
    gaps, closest = run_gaps(cast.record), cast.summary.closest
    if gaps is None or closest is None:
        return []
    clearance, period = cast.record.fleet.safety.clearance, cast.record.fleet.period
    row = gaps.closest.step or 0
    chart = Chart((cast.t[0], max(cast.t[-1], cast.t[0] + period)), view([gaps.least, np.zeros(1)]))
    chart.signal(cast.t, gaps.least, INK)
    chart.points(np.array([[cast.t[row], gaps.closest.gap]]), "o", ALARM, clip_on=False)
    keys = [Key("between the two nearest bodies", INK), Key("least", ALARM, "dot")]
    if chart.level(clearance, INK, DOTS):
        keys.append(Key("clearance", INK, "dotted"))
    chart.level(0.0, ALARM)
    keys.append(Key("contact", ALARM, "dashed"))
    note = _described(gaps.closest, f"at {seconds(cast.t[row])}")
    if closest.step is None:
        note += " " + _described(closest, "before the first step")
    over_time = Panel("gap", "Gap between bodies (m)", chart.svg("gap"), tuple(keys), note)
    return [over_time, _moment(cast, gaps.closest, row)]


def _described(encounter: Encounter, when: str) -> str:
    (first, second), (x, y) = encounter.bodies, encounter.position
    return (
        f"{clip(first)} and {clip(second)} were {encounter.gap:.3f} m apart {when}, "
        f"at ({x:.2f}, {y:.2f})."
    )


def _moment(cast: Cast, encounter: Encounter, row: int) -> Panel:
    record, where = cast.record, complex(*encounter.position)
    sizes, poses = radii(record.fleet), poses_in(record)
    centres = {
        name: complex(*pose[row, :2])
        for name, pose in poses.items()
        if name in sizes and pose is not None and np.isfinite(pose[row, :2]).all()
    }
    shown = sorted(centres, key=lambda name: abs(centres[name] - where))[:_MOST_BODIES]
    outlines = {name: centres[name] + sizes[name] * _CIRCLE for name in shown}
    points = np.concatenate(list(outlines.values()))
    chart = plane(np.column_stack([points.real, points.imag]), record.fleet.safety)
    keys = []
    for name, outline in outlines.items():
        colour = cast.colours.get(name, INK if name in encounter.bodies else GREY)
        chart.line(outline.real, outline.imag, colour)
        if colour != GREY:
            keys.append(Key(clip(name), colour))
    chart.points(np.array([encounter.position]), "o", ALARM)
    keys += [Key("least gap", ALARM, "dot"), *draw_floor(chart, record.fleet.safety)]
    return Panel("closest", "Where the gap was least", chart.svg("closest"), tuple(keys))
