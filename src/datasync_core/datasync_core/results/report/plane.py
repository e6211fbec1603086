"""The floor from above: a chart with true proportions, its walls and what stands on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Safety
from datasync_core.model.geometry import Circle
from datasync_core.results.report.chart import Chart, Key
from datasync_core.results.report.series import view

_HEIGHT = 440
_WALL = "#9aa3ae"
_OBSTACLE = "#d9dde3"
_MOST_SHAPES = 500


def plane(points: Array, safety: Safety, margin: float = 0.0) -> Chart:
    """A chart that holds the points and the walls near them, a metre as long on both axes."""
    walls: Sequence[float] = safety.arena or ()
    x = view([points[:, 0] - margin, points[:, 0] + margin], walls[:2], reach=0.2)
    y = view([points[:, 1] - margin, points[:, 1] + margin], walls[2:], reach=0.2)
    aspect = Chart.aspect(_HEIGHT)
    half = max((x[1] - x[0]) / aspect, y[1] - y[0]) / 2
    across, up = sum(x) / 2, sum(y) / 2
    x, y = (across - half * aspect, across + half * aspect), (up - half, up + half)
    chart = Chart(x, y, x_label="x (m)", height=_HEIGHT)
    chart.axes.set_ylabel("y (m)")
    return chart


def draw_floor(chart: Chart, safety: Safety) -> list[Key]:
    keys = []
    for shape in safety.keep_out[:_MOST_SHAPES]:
        outline = _circle(shape) if isinstance(shape, Circle) else _box(shape)
        chart.axes.fill(*outline, facecolor=_OBSTACLE, edgecolor=_WALL, zorder=1)
        keys = [Key("keep out", _OBSTACLE, "band")]
    if (arena := safety.arena) is not None:
        (left, right), (bottom, top) = chart.axes.get_xlim(), chart.axes.get_ylim()
        if max(arena[0] - left, right - arena[1], arena[2] - bottom, top - arena[3]) >= 0:
            chart.line(*_box(arena), _WALL, linewidth=2.5)
            keys.append(Key("arena", _WALL, "box"))
    return keys


def _box(edges: Sequence[float]) -> tuple[Array, Array]:
    across, up = np.take(edges, [[0, 1, 1, 0, 0], [2, 2, 3, 3, 2]])
    return across, up


def _circle(circle: Circle) -> tuple[Array, Array]:
    x, y, radius = circle
    angles = np.linspace(0, 2 * np.pi, 49)
    return x + radius * np.cos(angles), y + radius * np.sin(angles)
