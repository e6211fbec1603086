"""The floor from above, in true proportions: the robots' paths, and the gaps between bodies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Safety
from datasync_core.model.geometry import Arena, Circle
from datasync_core.model.record import Encounter, poses_in, radii, run_gaps
from datasync_core.results.report.chart import (
    ALARM,
    DARK_GREY,
    GREY,
    INK,
    Chart,
    Panel,
    axis_limits,
    decimate,
)
from datasync_core.results.report.run_view import RunView
from datasync_core.results.report.wording import clip, seconds
from datasync_core.text import count

_HEIGHT = 440
_WALL = "#9aa3ae"
_OBSTACLE = "#d9dde3"
_MAX_SHAPES = 500

_MAX_STEPS = 4000
_LAST_STEPS = 80
_MAX_DOTS = 2000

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


def draw_floor(chart: Chart, safety: Safety) -> None:
    """Draw the shapes to keep out of, and the arena if any of its walls is within the frame."""
    for shape in safety.keep_out[:_MAX_SHAPES]:
        chart.axes.fill(*_outline(shape), facecolor=_OBSTACLE, edgecolor=_WALL, zorder=1)
        chart.key("keep out", _OBSTACLE, "band")
    if (arena := safety.arena) is not None:
        (left, right), (bottom, top) = chart.axes.get_xlim(), chart.axes.get_ylim()
        if max(arena[0] - left, right - arena[1], arena[2] - bottom, top - arena[3]) >= 0:
            chart.line(*_outline(arena), _WALL, linewidth=2.5)
            chart.key("arena", _WALL, "box")


def _outline(shape: Circle | Arena) -> tuple[Array, Array]:
    """Return x and y along the edge of a circle or a box."""
    if isinstance(shape, Circle):
        return shape.x + shape.radius * _CIRCLE.real, shape.y + shape.radius * _CIRCLE.imag
    return np.take(shape, [0, 1, 1, 0, 0]), np.take(shape, [2, 2, 3, 3, 2])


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
    chart.points(dots, DARK_GREY, "dot", markersize=3, markeredgewidth=0, zorder=1.5)
    if len(last := _ends(leader)[1:]):
        path = _shortened(leader)
        chart.line(path[:, 0], path[:, 1], INK, "dashed", "leader", zorder=3)
        chart.points(last, INK, "dot", markersize=7)
        targets = np.reshape([_ends(record.place(name))[1:] for name in paths], (-1, 2))
        chart.points(targets, INK, "cross", "target", markersize=18, zorder=3.5)
    for name, path in paths.items():
        colour = run.colours[name]
        chart.line(path[:, 0], path[:, 1], colour, label=clip(name))
        chart.points(ends[name][:1], colour, "ring", markerfacecolor="white")
        chart.points(ends[name][1:], colour, "dot", markersize=10)
    if others:
        part = f"{len(dots):,} of " if len(dots) < len(others) else ""
        chart.key(f"ends of {part}{count(len(others), 'other')}", DARK_GREY, "dot")
    chart.key("start", INK, "ring")
    chart.key("end", INK, "dot")
    notes = ["Some paths leave the frame."] if chart.overflows else []
    if len(leader) > _MAX_STEPS:
        notes.append(f"The first and the last {_MAX_STEPS // 2:,} steps are drawn.")
    draw_floor(chart, safety)
    return chart.panel(id, title, *notes)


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
    chart.line(*decimate(run.t, gaps.least), INK, label="between the two nearest bodies")
    chart.points(np.array([[run.t[row], gaps.closest.gap]]), ALARM, "dot", "least", clip_on=False)
    chart.level(clearance, INK, "dotted", "clearance")
    chart.level(0.0, ALARM, "dashed", "contact")
    notes = [_described(gaps.closest, f"at {seconds(run.t[row])}")]
    if closest.step is None:
        notes.append(_described(closest, "before the first step"))
    over_time = chart.panel("gap", "Gap between bodies (m)", *notes)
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
    for name, outline in outlines.items():
        colour = run.colours.get(name, INK if name in encounter.bodies else GREY)
        chart.line(outline.real, outline.imag, colour, label="" if colour == GREY else clip(name))
    chart.points(np.array([encounter.position]), ALARM, "dot", "least gap")
    draw_floor(chart, record.fleet.safety)
    return chart.panel("closest", "Where the gap was least")
