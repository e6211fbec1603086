"""The floor from above, in true proportions: the robots' paths, and the gaps between bodies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Safety
from datasync_core.model.gaps import poses_in, radii, run_gaps
from datasync_core.model.geometry import Circle
from datasync_core.model.record import Encounter
from datasync_core.results.report.chart import (
    ALARM,
    DASHES,
    DOTS,
    GREY,
    INK,
    Chart,
    LegendEntry,
    Panel,
    axis_limits,
)
from datasync_core.results.report.run_view import RunView
from datasync_core.results.report.wording import clip, count, seconds

_HEIGHT = 440
_WALL = "#9aa3ae"
_OBSTACLE = "#d9dde3"
_MAX_SHAPES = 500

_MAX_STEPS = 4000
_LAST_STEPS = 80
_MAX_DOTS = 2000
_DOT_COLOUR = "#8a94a1"

_MAX_BODIES = 50
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 49))


def floor_chart(points: Array, safety: Safety, margin: float = 0.0) -> Chart:
    """Return a chart that holds the points and the walls near them, with equal scales."""
    walls: Sequence[float] = safety.arena or ()
    x = axis_limits([points[:, 0] - margin, points[:, 0] + margin], walls[:2], reach=0.2)
    y = axis_limits([points[:, 1] - margin, points[:, 1] + margin], walls[2:], reach=0.2)
    aspect = Chart.aspect(_HEIGHT)
    half = max((x[1] - x[0]) / aspect, y[1] - y[0]) / 2
    across, up = sum(x) / 2, sum(y) / 2
    x, y = (across - half * aspect, across + half * aspect), (up - half, up + half)
    chart = Chart(x, y, x_label="x (m)", height=_HEIGHT)
    chart.axes.set_ylabel("y (m)")
    return chart


def draw_floor(chart: Chart, safety: Safety) -> list[LegendEntry]:
    """Draw the shapes and the arena, and return their entries for the legend."""
    keys = []
    for shape in safety.keep_out[:_MAX_SHAPES]:
        outline = _circle(shape) if isinstance(shape, Circle) else _box(shape)
        chart.axes.fill(*outline, facecolor=_OBSTACLE, edgecolor=_WALL, zorder=1)
        keys = [LegendEntry("keep out", _OBSTACLE, "band")]
    if (arena := safety.arena) is not None:
        (left, right), (bottom, top) = chart.axes.get_xlim(), chart.axes.get_ylim()
        if max(arena[0] - left, right - arena[1], arena[2] - bottom, top - arena[3]) >= 0:
            chart.line(*_box(arena), _WALL, linewidth=2.5)
            keys.append(LegendEntry("arena", _WALL, "box"))
    return keys


def _box(edges: Sequence[float]) -> tuple[Array, Array]:
    across, up = np.take(edges, [[0, 1, 1, 0, 0], [2, 2, 3, 3, 2]])
    return across, up


def _circle(circle: Circle) -> tuple[Array, Array]:
    x, y, radius = circle
    angles = np.linspace(0, 2 * np.pi, 49)
    return x + radius * np.cos(angles), y + radius * np.sin(angles)


def path_panels(run: RunView) -> list[Panel]:
    """Return the paths of the whole run and, as laps cover one another, of its last steps."""
    if run.record.leader_y.shape[1] < 2:
        return []
    panels = [_path_panel(run, "paths", "Paths in the plane", 0)]
    if len(run.t) > 2 * _LAST_STEPS:
        title = f"Formation, last {_LAST_STEPS} steps"
        panels.append(_path_panel(run, "formation", title, -_LAST_STEPS))
    return [panel for panel in panels if panel is not None]


def _path_panel(run: RunView, id: str, title: str, first: int) -> Panel | None:
    record, followers = run.record, run.record.fleet.followers
    robots = {name: record.tracks[name].y[first:] for name in run.ranked if followers[name].robot}
    ends = {name: points for name, path in robots.items() if len(points := _ends(path))}
    if not ends:
        return None
    paths = {name: _shortened(robots[name]) for name in run.colours if name in ends}
    others = [points[-1] for name, points in ends.items() if name not in paths]
    dots = np.reshape(others[:_MAX_DOTS], (-1, 2))
    leader, safety = record.leader_y[first:], record.fleet.safety

    bounded = [name for name in ends if name not in run.diverged] or list(ends)
    held = [leader, *(paths.get(name, ends[name]) for name in bounded)]
    chart = floor_chart(np.concatenate(held), safety)
    chart.points(dots, "o", _DOT_COLOUR, markersize=3, markeredgewidth=0, zorder=1.5)
    keys = _draw_leader(chart, leader, [_ends(record.place(name))[1:] for name in paths])
    for name, path in paths.items():
        colour = run.colours[name]
        chart.line(path[:, 0], path[:, 1], colour)
        chart.points(ends[name][:1], "o", colour, markerfacecolor="white")
        chart.points(ends[name][1:], "o", colour, markersize=10)
        keys.append(LegendEntry(clip(name), colour))
    if others:
        part = f"{len(dots):,} of " if len(dots) < len(others) else ""
        keys.append(LegendEntry(f"ends of {part}{count(len(others), 'other')}", _DOT_COLOUR, "dot"))
    keys += [LegendEntry("start", INK, "ring"), LegendEntry("end", INK, "dot")]
    notes = ["Some paths leave the frame."] if chart.overflows else []
    if len(leader) > _MAX_STEPS:
        notes.append(f"The first and the last {_MAX_STEPS // 2:,} steps are drawn.")
    keys += draw_floor(chart, safety)
    return Panel(id, title, chart.svg(id), tuple(keys), " ".join(notes))


def _draw_leader(chart: Chart, leader: Array, targets: Sequence[Array]) -> list[LegendEntry]:
    last = _ends(leader)[1:]
    if not len(last):
        return []
    path = _shortened(leader)
    chart.line(path[:, 0], path[:, 1], INK, linestyle=DASHES, zorder=3)
    chart.points(last, "o", INK, markersize=7)
    chart.points(np.reshape(targets, (-1, 2)), "+", INK, markersize=18, zorder=3.5)
    return [LegendEntry("leader", INK, "dashed"), LegendEntry("target", INK, "cross")]


def _ends(path: Array) -> Array:
    """The first and the last known position, or no rows."""
    known = np.flatnonzero(np.isfinite(path[:, 0] + path[:, 1]))
    return path[known[[0, -1]]] if known.size else path[:0]


def _shortened(path: Array) -> Array:
    """Leaves out the middle of a long run: skipping steps instead would cut across the curves."""
    if len(path) <= _MAX_STEPS:
        return path
    half = _MAX_STEPS // 2
    return np.concatenate([path[:half], np.full((1, 2), np.nan), path[-half:]])


def gap_panels(run: RunView) -> list[Panel]:
    """Return the least gap between bodies over time, and the floor when it was least of all."""
    gaps, closest = run_gaps(run.record), run.summary.closest
    if gaps is None or closest is None:
        return []
    clearance, period = run.record.fleet.safety.clearance, run.record.fleet.period
    row = gaps.closest.step or 0
    chart = Chart(
        (run.t[0], max(run.t[-1], run.t[0] + period)), axis_limits([gaps.least, np.zeros(1)])
    )
    chart.signal(run.t, gaps.least, INK)
    chart.points(np.array([[run.t[row], gaps.closest.gap]]), "o", ALARM, clip_on=False)
    keys = [LegendEntry("between the two nearest bodies", INK), LegendEntry("least", ALARM, "dot")]
    if chart.level(clearance, INK, DOTS):
        keys.append(LegendEntry("clearance", INK, "dotted"))
    chart.level(0.0, ALARM)
    keys.append(LegendEntry("contact", ALARM, "dashed"))
    note = _described(gaps.closest, f"at {seconds(run.t[row])}")
    if closest.step is None:
        note += " " + _described(closest, "before the first step")
    over_time = Panel("gap", "Gap between bodies (m)", chart.svg("gap"), tuple(keys), note)
    return [over_time, _closest_moment_panel(run, gaps.closest, row)]


def _described(encounter: Encounter, when: str) -> str:
    (first, second), (x, y) = encounter.bodies, encounter.position
    return (
        f"{clip(first)} and {clip(second)} were {encounter.gap:.3f} m apart {when}, "
        f"at ({x:.2f}, {y:.2f})."
    )


def _closest_moment_panel(run: RunView, encounter: Encounter, row: int) -> Panel:
    record, where = run.record, complex(*encounter.position)
    sizes, poses = radii(record.fleet), poses_in(record)
    centres = {
        name: complex(*pose[row, :2])
        for name, pose in poses.items()
        if name in sizes and pose is not None and np.isfinite(pose[row, :2]).all()
    }
    shown = sorted(centres, key=lambda name: abs(centres[name] - where))[:_MAX_BODIES]
    outlines = {name: centres[name] + sizes[name] * _CIRCLE for name in shown}
    points = np.concatenate(list(outlines.values()))
    chart = floor_chart(np.column_stack([points.real, points.imag]), record.fleet.safety)
    keys = []
    for name, outline in outlines.items():
        colour = run.colours.get(name, INK if name in encounter.bodies else GREY)
        chart.line(outline.real, outline.imag, colour)
        if colour != GREY:
            keys.append(LegendEntry(clip(name), colour))
    chart.points(np.array([encounter.position]), "o", ALARM)
    keys += [LegendEntry("least gap", ALARM, "dot"), *draw_floor(chart, record.fleet.safety)]
    return Panel("closest", "Where the gap was least", chart.svg("closest"), tuple(keys))
