"""One matplotlib chart as inline SVG, and long signals made small enough to draw.

Charts hold numbers and fixed axis labels only. Titles, names and legends are HTML around them, so
users' text never meets mathtext, and wraps on a narrow screen.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.results.report.wording import tidy

Range = tuple[float, float]

INK = "#1b2027"
GREY = "#c5cbd3"
DARK_GREY = "#8a94a1"
ALARM = "#c62828"
HIGHLIGHT = "#f6efd5"  # behind a stretch of time

# How each shape of the legend is drawn.
_LINES: dict[str, Any] = {"line": "solid", "dashed": (0, (4, 3)), "dotted": (0, (1, 2))}
_MARKERS = {"dot": "o", "ring": "o", "cross": "+"}

WIDTH = 520
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 16, 10, 46
_STYLE: Any = {
    "svg.fonttype": "none",
    "font.size": 13,
    "text.color": "#47505c",
    "axes.labelcolor": "#47505c",
    "axes.edgecolor": "#aab2bd",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e9ecf0",
    "xtick.color": "#47505c",
    "ytick.color": "#47505c",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 6,
    "ytick.major.pad": 6,
}

BINS = 300
HUGE = 1e150  # beyond this, sums and differences of axis limits could overflow


@dataclass(frozen=True)
class LegendEntry:
    """An entry of a legend. `shape` is a class in page.css."""

    label: str
    colour: str
    shape: str = "line"


@dataclass(frozen=True)
class Panel:
    """A chart with its title, legend and note. `svg` is markup, and the rest is plain text."""

    id: str
    title: str
    svg: str
    keys: tuple[LegendEntry, ...] = ()
    note: str = ""


@contextmanager
def chart_style() -> Iterator[None]:
    """Our style on matplotlib's defaults, whatever the user's matplotlibrc asks for."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE):
        yield


class Chart:
    """Axes with fixed limits. Values far outside them, infinite ones too, just leave the frame.

    Whatever is drawn with a `label` gets an entry in the legend.
    """

    def __init__(self, x: Range, y: Range, *, x_label: str = "time (s)", height: int = 270) -> None:
        self._x, self._y = x, y
        self._figure = Figure(figsize=(WIDTH / 72, height / 72), dpi=72)
        width, inner = WIDTH - _LEFT - _RIGHT, height - _TOP - _BOTTOM
        self.axes = self._figure.add_axes(
            (_LEFT / WIDTH, _BOTTOM / height, width / WIDTH, inner / height), xlim=x, ylim=y
        )
        self.axes.set_xlabel(x_label)
        for axis in (self.axes.xaxis, self.axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
        self.overflows = False
        self._keys: dict[LegendEntry, None] = {}

    @staticmethod
    def aspect(height: int) -> float:
        """Width over height of the frame in a chart of this height."""
        return (WIDTH - _LEFT - _RIGHT) / (height - _TOP - _BOTTOM)

    def key(self, label: str, colour: str, shape: str = "line") -> None:
        """Add an entry to the legend, unless it is there already or the label is empty."""
        if label:
            self._keys[LegendEntry(label, colour, shape)] = None

    def line(
        self, x: Array, y: Array, colour: str, shape: str = "line", label: str = "", **style: Any
    ) -> None:
        self.key(label, colour, shape)
        x, y = self._clipped(x, self._x), self._clipped(y, self._y)
        self.axes.plot(x, y, color=colour, linestyle=_LINES[shape], **{"linewidth": 1.4, **style})
        known = np.pad(~np.isnan(x + y), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line through one point has no length
        if alone.any():
            # Stubs of one path: a marker each would take five times the bytes.
            stub = np.array([0.0, (self._x[1] - self._x[0]) / WIDTH, np.nan])
            stubs = (x[alone, None] + stub).ravel()
            self.axes.plot(stubs, y[alone].repeat(3), color=colour, lw=2, solid_capstyle="round")

    def points(self, points: Array, colour: str, shape: str, label: str = "", **style: Any) -> None:
        self.key(label, colour, shape)
        x, y = self._clipped(points[:, 0], self._x), self._clipped(points[:, 1], self._y)
        self.axes.plot(x, y, _MARKERS[shape], color=colour, **{"zorder": 4, **style})

    def highlight(self, first: float, last: float, label: str) -> None:
        self.key(label, HIGHLIGHT, "band")
        self.axes.axvspan(first, last, color=HIGHLIGHT, linewidth=0, zorder=0)

    def band(self, t: Array, band: Band) -> None:
        if band.members:
            middles, low, high = band.outline(t)
            low, high = self._clipped(low, self._y), self._clipped(high, self._y)
            self.axes.fill_between(middles, low, high, color=GREY, linewidth=1.0)

    def level(self, value: float, colour: str, shape: str = "dashed", label: str = "") -> bool:
        """Draw a horizontal line if it is within the frame, and return whether it is."""
        inside = self._y[0] <= value <= self._y[1]
        if inside:
            self.key(label, colour, shape)
            self.axes.axhline(value, color=colour, linestyle=_LINES[shape], linewidth=1.2, zorder=3)
        return inside

    @property
    def pixels_per_unit(self) -> float:
        """The scale of the x axis."""
        return (WIDTH - _LEFT - _RIGHT) / (self._x[1] - self._x[0])

    def pixels(self, points: Array) -> Array:
        """Where points are in the SVG."""
        x, y = self._clipped(points[:, 0], self._x), self._clipped(points[:, 1], self._y)
        across, up = self.axes.transData.transform(np.column_stack([x, y])).T
        return np.column_stack([across, self._figure.bbox.height - up])

    def panel(self, id: str, title: str, *notes: str, on_top: str = "") -> Panel:
        """Return the finished chart. Empty notes are left out; `on_top` is SVG, in pixels."""
        out = io.StringIO()
        with matplotlib.rc_context({"svg.hashsalt": id}):  # makes the ids within it unique
            self._figure.savefig(out, format="svg", transparent=True)
        svg = _compact(out.getvalue()).removesuffix("</svg>") + on_top + "</svg>"
        return Panel(id, title, svg, tuple(self._keys), " ".join(filter(None, notes)))

    def _clipped(self, values: Array, limits: Range) -> Array:
        low, high = limits
        self.overflows |= bool(((values < low) | (values > high)).any())
        return np.clip(values, low - 20 * (high - low), high + 20 * (high - low))


def _tick(value: float, _position: int) -> str:
    plain = f"{value:.7g}"
    short = plain if len(plain) <= 6 and "e" not in plain else tidy(f"{value:.6e}")
    return min(plain, short, key=len).replace("-", "\N{MINUS SIGN}")


def _compact(document: str) -> str:
    """The drawing alone, free to scale, with coordinates to a tenth of a pixel."""
    box = document.split('viewBox="', 1)[1].split('"', 1)[0]
    body = document[document.index('<g id="figure_1">') :]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r' (?:d|x|y)="[^"]*"', lambda found: re.sub(r"(?<=\.\d)\d+", "", found[0]), body)
    return f'<svg viewBox="{box}">' + " ".join(body.split())


def bins(t: Array) -> tuple[NDArray[np.intp], Array]:
    """Return the first row and the middle time of at most `BINS` bins, for `reduceat`."""
    starts = np.arange(min(len(t), BINS)) * len(t) // min(len(t), BINS)
    return starts, (t[starts] + t[np.append(starts[1:], len(t)) - 1]) / 2


def decimate(t: Array, values: Array) -> tuple[Array, Array]:
    """Return the ends and each bin's lowest and highest sample, so that no spike is lost."""
    if len(t) <= 2 * BINS:
        return t, values
    width = -(-len(t) // BINS)
    rows = np.pad(values, (0, -len(t) % width), mode="edge").reshape(-1, width)
    missing = np.isnan(rows)
    lowest = np.where(missing, np.inf, rows).argmin(axis=1)
    highest = np.where(missing, -np.inf, rows).argmax(axis=1)
    starts = np.arange(len(rows)) * width
    kept = np.concatenate([[0, len(t) - 1], starts + lowest, starts + highest])
    kept = np.unique(np.minimum(kept, len(t) - 1))
    return t[kept], values[kept]


class Band:
    """The lowest and highest value at each step, over signals that come one at a time."""

    def __init__(self, steps: int) -> None:
        self.low = np.full(steps, np.nan)
        self.high = np.full(steps, np.nan)
        self.members = 0

    def add(self, values: Array) -> None:
        np.fmin(self.low, values, out=self.low)
        np.fmax(self.high, values, out=self.high)
        self.members += 1

    def outline(self, t: Array) -> tuple[Array, Array, Array]:
        """Time, lowest and highest value of each bin of the first `len(t)` steps."""
        starts, middles = bins(t)
        low, high = self.low[: len(t)], self.high[: len(t)]
        return middles, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def extent(signals: Iterable[Array]) -> Range | None:
    """Return the range of all known values, with infinities as `HUGE`; None without any."""
    low, high = np.inf, -np.inf
    for values in signals:
        low = np.fmin.reduce(values, axis=None, initial=low)
        high = np.fmax.reduce(values, axis=None, initial=high)
    if low > high:
        return None
    return float(np.clip(low, -HUGE, HUGE)), float(np.clip(high, -HUGE, HUGE))


def axis_limits(
    essential: Iterable[Array], optional: Sequence[float] = (), *, reach: float = 4
) -> Range:
    """Return limits that hold the essential values, and the optional ones that are near.

    Near is within `reach` times the essential range, so that a distant input limit does not flatten
    the signal into a line.
    """
    low, high = extent(essential) or (0.0, 0.0)
    reach *= _span(low, high)
    near = [value for value in optional if low - reach <= value <= high + reach]
    low, high = min([low, *near]), max([high, *near])
    margin = 0.06 * _span(low, high)
    return low - margin, high + margin


def _span(low: float, high: float) -> float:
    """The width of a range, or for a constant the width that suits its size."""
    size = max(abs(low), abs(high))
    if size < 1 / HUGE:
        return 1.0
    return high - low if high - low > 1e-4 * size else size
