"""The robots' paths in the plane."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.results.report.cast import Cast
from datasync_core.results.report.chart import DASHES, INK, Chart, Key, Panel
from datasync_core.results.report.plane import draw_floor, plane
from datasync_core.results.report.wording import clip, count

_MOST_STEPS = 4000
_LAST_STEPS = 80
_MOST_DOTS = 2000
_DOT = "#8a94a1"


def path_panels(cast: Cast) -> list[Panel]:
    """The whole run and, since laps cover one another, the formation at its end."""
    if cast.record.leader_y.shape[1] < 2:
        return []
    panels = [_panel(cast, "paths", "Paths in the plane", 0)]
    if len(cast.t) > 2 * _LAST_STEPS:
        title = f"Formation, last {_LAST_STEPS} steps"
        panels.append(_panel(cast, "formation", title, -_LAST_STEPS))
    return [panel for panel in panels if panel is not None]


def _panel(cast: Cast, id: str, title: str, first: int) -> Panel | None:
    record, followers = cast.record, cast.record.fleet.followers
    robots = {name: record.tracks[name].y[first:] for name in cast.ranked if followers[name].robot}
    ends = {name: points for name, path in robots.items() if len(points := _ends(path))}
    if not ends:
        return None
    paths = {name: _shortened(robots[name]) for name in cast.colours if name in ends}
    others = [points[-1] for name, points in ends.items() if name not in paths]
    dots = np.reshape(others[:_MOST_DOTS], (-1, 2))
    leader, safety = record.leader_y[first:], record.fleet.safety

    steady = [name for name in ends if name not in cast.runaways] or list(ends)
    held = [leader, *(paths.get(name, ends[name]) for name in steady)]
    chart = plane(np.concatenate(held), safety)
    chart.points(dots, "o", _DOT, markersize=3, markeredgewidth=0, zorder=1.5)
    keys = _draw_leader(chart, leader, [_ends(record.place(name))[1:] for name in paths])
    for name, path in paths.items():
        colour = cast.colours[name]
        chart.line(path[:, 0], path[:, 1], colour)
        chart.points(ends[name][:1], "o", colour, markerfacecolor="white")
        chart.points(ends[name][1:], "o", colour, markersize=10)
        keys.append(Key(clip(name), colour))
    if others:
        part = f"{len(dots):,} of " if len(dots) < len(others) else ""
        keys.append(Key(f"ends of {part}{count(len(others), 'other')}", _DOT, "dot"))
    keys += [Key("start", INK, "ring"), Key("end", INK, "dot")]
    notes = ["Some paths leave the frame."] if chart.overflows else []
    if len(leader) > _MOST_STEPS:
        notes.append(f"The first and the last {_MOST_STEPS // 2:,} steps are drawn.")
    keys += draw_floor(chart, safety)
    return Panel(id, title, chart.svg(id), tuple(keys), " ".join(notes))


def _draw_leader(chart: Chart, leader: Array, targets: Sequence[Array]) -> list[Key]:
    last = _ends(leader)[1:]
    if not len(last):
        return []
    path = _shortened(leader)
    chart.line(path[:, 0], path[:, 1], INK, linestyle=DASHES, zorder=3)
    chart.points(last, "o", INK, markersize=7)
    chart.points(np.reshape(targets, (-1, 2)), "+", INK, markersize=18, zorder=3.5)
    return [Key("leader", INK, "dashed"), Key("target", INK, "cross")]


def _ends(path: Array) -> Array:
    """The first and the last known position, or no rows."""
    known = np.flatnonzero(np.isfinite(path[:, 0] + path[:, 1]))
    return path[known[[0, -1]]] if known.size else path[:0]


def _shortened(path: Array) -> Array:
    """Leaves out the middle of a long run: skipping steps instead would cut across the curves."""
    if len(path) <= _MOST_STEPS:
        return path
    half = _MOST_STEPS // 2
    return np.concatenate([path[:half], np.full((1, 2), np.nan), path[-half:]])
