"""The robots' motion from above, as an animation that needs no script.

Every moving part runs the same CSS animation, which takes `--value` from 0 to 1. Its own data are
its easing, `linear(a, b, c...)`, so that `--value` runs through those numbers instead. The controls
in player.html can then restart all parts at any time by giving that one animation another name.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from datasync_core.arrays import Array
from datasync_core.results.report.chart import DARK_GREY, INK, Chart, Panel
from datasync_core.results.report.floor_charts import draw_floor, floor_chart
from datasync_core.results.report.run_view import RunView
from datasync_core.results.report.wording import clip, seconds
from datasync_core.text import count

_MAX_ROBOTS = 200
_MAX_POSES = 60_000  # of all bodies and places together: about 1 MB
_MAX_FRAMES = 2000
_SPACING = (0.1, 1.0)  # seconds between frames: finer adds nothing, and coarser cuts the curves
_MAX_PLAYBACK = 25.0  # seconds that the quick playback may take
_SLICES = 60  # of the timeline
_DOT = 5.0  # pixels; the size of a robot that has no radius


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
    chart = floor_chart(held, record.fleet.safety, margin)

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
    draw_floor(chart, record.fleet.safety)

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
