"""The robots' paths in the plane."""

from __future__ import annotations

import numpy as np
from matplotlib.patches import Rectangle

from datasync_core.arrays import Array
from datasync_core.report.cast import Cast
from datasync_core.report.chart import ALARM, DASHES, INK, Chart, Key, Panel
from datasync_core.report.series import Range, view
from datasync_core.report.wording import clip, count

_HEIGHT = 440
_MOST_STEPS = 4000
_MOST_DOTS = 2000
_DOT = "#8a94a1"


def path_panels(cast: Cast) -> list[Panel]:
    record, followers = cast.record, cast.record.fleet.followers
    if record.leader_y.shape[1] != 2:
        return []
    robots = [name for name in cast.ranked if followers[name].robot]
    ends = {name: _ends(record.tracks[name].y) for name in robots}
    ends = {name: points for name, points in ends.items() if len(points)}
    if not ends:
        return []
    paths = {name: _shortened(record.tracks[name].y) for name in cast.colours if name in ends}
    others = [points[-1] for name, points in ends.items() if name not in paths]
    dots = np.reshape(others[:_MOST_DOTS], (-1, 2))
    leader = _shortened(record.leader_y)
    arena = record.fleet.safety.arena

    essential = [leader, *(points[:1] for points in ends.values())]
    essential += [paths.get(name, ends[name]) for name in ends if name not in cast.runaways]
    optional = [dots, *paths.values(), np.reshape(arena or (), (2, -1)).T]
    held, wanted = np.concatenate(essential), np.concatenate(optional)
    x, y = _true_to_scale(*(view([held[:, axis]], [wanted[:, axis]]) for axis in (0, 1)))
    chart = Chart(x, y, x_label="x (m)", height=_HEIGHT)
    chart.axes.set_ylabel("y (m)")

    keys = []
    leader_ends = _ends(record.leader_y)
    if len(leader_ends):
        chart.line(leader[:, 0], leader[:, 1], INK, linestyle=DASHES)
        chart.points(leader_ends[1:, 0], leader_ends[1:, 1], "D", INK, markersize=7, zorder=4)
        keys.append(Key("leader", INK, "dashed"))
    chart.points(dots[:, 0], dots[:, 1], "o", _DOT, markersize=3, markeredgewidth=0)
    for name, path in paths.items():
        colour, (first, last) = cast.colours[name], ends[name]
        chart.line(path[:, 0], path[:, 1], colour)
        chart.points(first[:1], first[1:], "o", colour, markerfacecolor="white", zorder=4)
        chart.points(last[:1], last[1:], "o", colour, markersize=8, zorder=4)
        keys.append(Key(clip(name), colour))
    if others:
        part = f"{len(dots):,} of " if len(dots) < len(others) else ""
        keys.append(Key(f"ends of {part}{count(len(others), 'other')}", _DOT, "dot"))
    notes = ["Some paths leave the frame."] if chart.overflows else []
    if len(leader_ends):
        targets = np.reshape([leader_ends[1] + followers[name].offset for name in paths], (-1, 2))
        chart.points(targets[:, 0], targets[:, 1], "+", INK, markersize=13, zorder=5)
    keys += [Key("start", INK, "ring"), Key("end", INK, "dot")]
    keys += [Key("last target", INK, "cross")] if len(leader_ends) else []
    if arena is not None:
        left, right, bottom, top = arena
        walls = Rectangle((left, bottom), right - left, top - bottom, fill=False, color=ALARM)
        chart.axes.add_patch(walls)
        keys.append(Key("arena", ALARM, "box"))
    if len(cast.t) > _MOST_STEPS:
        notes.append(f"The first and the last {_MOST_STEPS // 2:,} steps are drawn.")
    return [Panel("paths", "Paths in the plane", chart.svg("paths"), tuple(keys), " ".join(notes))]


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


def _true_to_scale(x: Range, y: Range) -> tuple[Range, Range]:
    """Widens one of the ranges until a metre is as long on both axes."""
    aspect = Chart.aspect(_HEIGHT)
    half = max((x[1] - x[0]) / aspect, y[1] - y[0]) / 2
    across, up = sum(x) / 2, sum(y) / 2
    return (across - half * aspect, across + half * aspect), (up - half, up + half)
