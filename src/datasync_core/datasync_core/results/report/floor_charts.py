"""The floor from above, in true proportions: paths, gaps between bodies, and the motion.

The motion is an animation that needs no script. Every moving part runs the same CSS animation,
which takes `--value` from 0 to 1. Its own data are its easing, `linear(a, b, c...)`, so that
`--value` runs through those numbers instead. The controls in player.html can then restart all parts
at any time by giving that one animation another name.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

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

_MAX_ROBOTS = 200
_MAX_POSES = 60_000  # of all bodies and places together: about 1 MB
_MAX_FRAMES = 2000
_SPACING = (0.1, 1.0)  # seconds between frames: finer adds nothing, and coarser cuts the curves
_MAX_PLAYBACK = 25.0  # seconds that the quick playback may take
_SLICES = 60  # of the timeline
_DOT = 5.0  # pixels; the size of a robot that has no radius


def _floor_chart(points: Array, safety: Safety, margin: float = 0.0) -> Chart:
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


def _draw_floor(chart: Chart, safety: Safety) -> None:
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
    chart = _floor_chart(np.concatenate(held), safety)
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
    _draw_floor(chart, safety)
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
    chart = _floor_chart(np.column_stack([points.real, points.imag]), record.fleet.safety)
    for name, outline in outlines.items():
        colour = run.colours.get(name, INK if name in encounter.bodies else GREY)
        chart.line(outline.real, outline.imag, colour, label="" if colour == GREY else clip(name))
    chart.points(np.array([encounter.position]), ALARM, "dot", "least gap")
    _draw_floor(chart, record.fleet.safety)
    return chart.panel("closest", "Where the gap was least")


@dataclass(frozen=True)
class Animation:
    panel: Panel
    start: float  # seconds
    duration: float
    speed: int  # of the quick playback, in times real time
    slices: list[float]  # the time at which each part of the timeline begins
    ticks: list[tuple[float, str]]  # percent along the timeline, and label


@dataclass(frozen=True, eq=False)
class _AnimatedBody:
    name: str
    colour: str
    poses: Array  # frames by 3; the yaw is NaN where only a point is known
    radius: float | None


def make_animation(run: RunView) -> Animation | None:
    record = run.record
    robots = [name for name in run.ranked if record.fleet.followers[name].robot]
    if not robots or len(run.t) < 2:
        return None
    rows = _frames(len(run.t), record.fleet.period, min(len(robots), _MAX_ROBOTS))
    bodies = [body for name in robots[:_MAX_ROBOTS] if (body := _robot(run, name, rows))]
    if not bodies:
        return None
    leader = _leader(run, rows)
    bounded = [body for body in bodies if body.name not in run.diverged] or bodies
    held = np.concatenate([body.poses[:, :2] for body in (*bounded, *leader)])
    margin = max(body.radius or 0.0 for body in (*bodies, *leader))
    chart = _floor_chart(held, record.fleet.safety, margin)

    by_name = {body.name: body for body in bodies}
    named = [by_name[name] for name in run.colours if name in by_name]
    for body in named:
        chart.line(body.poses[:, 0], body.poses[:, 1], body.colour, linewidth=1, alpha=0.35)
    for body in leader:
        chart.line(body.poses[:, 0], body.poses[:, 1], INK, "dashed", alpha=0.4)
    for body in (*leader, *named):
        chart.key(clip(body.name), body.colour, "dot")
    if others := len(bodies) - len(named):
        chart.key(count(others, "other"), DARK_GREY, "dot")
    places = [
        _AnimatedBody(body.name, body.colour, _as_poses(record.place(body.name)[rows]), None)
        for body in (named if record.leader_y.shape[1] == 2 else ())
    ]
    chart.key("target" if places else "", INK, "cross")
    _draw_floor(chart, record.fleet.safety)

    shapes = [(body, _shape(body, chart.pixels_per_unit)) for body in (*bodies, *leader)]
    shapes += [(place, '<path d="M-5 0H5M0 -5V5" stroke-width="2"/>') for place in places]
    moving = "".join(_moving(*each, chart) for each in shapes)
    note = _note(run, bodies, len(robots), float(run.t[rows][-1]))
    return _with_timeline(chart.panel("motion", "Motion", note, on_top=moving), run.t[rows])


def _frames(steps: int, period: float, robots: int) -> slice:
    """Return evenly spaced rows to animate: to the run's end, or as far as the page has room."""
    room = min(_MAX_FRAMES, _MAX_POSES // (robots + min(robots, 10) + 1))
    finest, coarsest = (max(1, round(each / period)) for each in _SPACING)
    stride = min(max(math.ceil(steps / room), min(finest, steps - 1)), coarsest)
    return slice(0, room * stride, stride)


def _as_poses(points: Array) -> Array:
    return np.column_stack([points, np.full(len(points), np.nan)])


def _robot(run: RunView, name: str, rows: slice) -> _AnimatedBody | None:
    track, robot = run.record.tracks[name], run.record.fleet.followers[name].robot
    if track.pose is not None and np.isfinite(track.pose[rows]).any():
        poses, radius = track.pose[rows], robot.radius if robot else None
    elif track.y.shape[1] == 2:  # the controlled point is not the middle of the body
        poses, radius = _as_poses(track.y[rows]), None
    else:
        return None
    body = _AnimatedBody(name, run.colours.get(name, DARK_GREY), poses, radius)
    return body if np.isfinite(poses[:, :2]).all(axis=1).any() else None


def _leader(run: RunView, rows: slice) -> list[_AnimatedBody]:
    record = run.record
    if record.leader_y.shape[1] != 2 or not np.isfinite(record.leader_y[rows]).any():
        return []
    if record.leader_pose is None or (leading := record.fleet.leading_robot) is None:
        return [_AnimatedBody("leader", INK, _as_poses(record.leader_y[rows]), None)]
    return [_AnimatedBody("leader", INK, record.leader_pose[rows], leading.radius)]


def _shape(body: _AnimatedBody, scale: float) -> str:
    """A disc of the body's size, with a line towards its front."""
    size = _DOT if body.radius is None else max(body.radius * scale, 1.5)
    disc = f'<circle r="{size:.1f}" fill-opacity="{0.3 if size > _DOT else 1}"/>'
    if np.isnan(body.poses[:, 2]).all():
        return disc
    return f'{disc}<path d="M0 0H{max(size, 2 * _DOT):.1f}"/>'


def _moving(body: _AnimatedBody, shape: str, chart: Chart) -> str:
    """Return a body's animated SVG. While its position is unknown it fades, and stays put."""
    known = np.isfinite(body.poses[:, 0] + body.poses[:, 1])
    if not known.any():
        return ""
    poses = body.poses[
        np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    ]
    if not np.isnan(poses[:, 2]).all():  # the screen's y points down, so angles run the other way
        shape = _animated("turn", -np.degrees(np.unwrap(np.nan_to_num(poses[:, 2]))), shape)
    if not known.all():
        shape = _animated("fade", np.where(known, 1.0, 0.3), shape)
    x, y = chart.pixels(poses[:, :2]).T
    paint = f'fill="{body.colour}" stroke="{body.colour}" stroke-width="1.5"'
    return f"<g {paint}>{_animated('x', x, _animated('y', y, shape))}</g>"


def _animated(kind: str, values: Array, content: str) -> str:
    """Wrap SVG in a group that animates it. `kind` is the class in player.css that says how."""
    easing = ",".join(f"{value:.1f}" for value in values.tolist())
    return f'<g class="timed {kind}" style="--values:linear({easing})">{content}</g>'


def _note(run: RunView, bodies: list[_AnimatedBody], robots: int, end: float) -> str:
    notes = []
    if any(body.radius for body in bodies):
        notes.append("Bodies are drawn to scale.")
    if not all(body.radius for body in bodies):
        notes.append("A dot stands for a robot whose size or pose is unknown.")
    if robots > _MAX_ROBOTS:
        notes.append(f"The {_MAX_ROBOTS} worst of {robots:,} robots are shown.")
    if run.t[-1] - end > _SPACING[1]:
        notes.append(f"The first {seconds(end - run.t[0])} are played.")
    return " ".join(notes)


def _with_timeline(panel: Panel, t: Array) -> Animation:
    start, duration = float(t[0]), float(t[-1] - t[0])
    speed = next((each for each in (2, 5, 10, 20) if duration <= each * _MAX_PLAYBACK), 50)
    marks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(start, start + duration)
    ticks = [(100 * (mark - start) / duration, seconds(mark)) for mark in np.asarray(marks)]
    slices = (start + duration * np.arange(_SLICES) / _SLICES).tolist()
    return Animation(panel, start, duration, speed, slices, [t for t in ticks if 0 <= t[0] <= 92])
