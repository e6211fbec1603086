"""One signal of many followers, ready for a chart."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.results.report.cast import Cast
from datasync_core.results.report.chart import GREY, Chart, Key
from datasync_core.results.report.series import Band, Range, extent
from datasync_core.results.report.wording import clip, count

MOST_CHANNELS = 6  # outputs, and inputs
OFF_SCALE = "Some values run off the scale."


@dataclass(frozen=True, eq=False)
class Bundle:
    """The signal over some first rows of the record."""

    t: Array
    lines: Mapping[str, Array]  # the followers that are drawn one by one
    colours: Mapping[str, str]
    others: Band
    steady: Band  # of all that did not run away

    def signals(self) -> list[Array]:
        every = (*self.lines.values(), self.others.low, self.others.high)
        return [values[: len(self.t)] for values in every]

    def essential(self) -> list[Array]:
        """The values that the axes must hold."""
        steady = [self.steady.low[: len(self.t)], self.steady.high[: len(self.t)]]
        if extent(steady) is None:
            return self.signals()
        return steady + [values[:1] for values in self.signals()]

    @property
    def empty(self) -> bool:
        return extent(self.signals()) is None

    @property
    def span(self) -> Range:
        first, last = float(self.t[0]), float(self.t[-1])
        margin = 0.015 * (last - first) or 1.0  # or the first step would hide behind the axis
        return first - margin, last + margin

    def draw(self, chart: Chart) -> None:
        chart.band(self.t, self.others)
        for name, values in self.lines.items():
            chart.signal(self.t, values[: len(self.t)], self.colours[name])

    def keys(self) -> list[Key]:
        keys = [Key(clip(name), self.colours[name]) for name in self.lines]
        if self.others.members:
            label = count(self.others.members, "other" if keys else "follower")
            keys.append(Key(f"range of {label}", GREY, "band"))
        return keys

    def stretches(self, name: str, title: str) -> list[tuple[str, str, Bundle]]:
        """Id, title and signal of the whole run and, since the transient is a sliver of a long
        run, of its start."""
        rows = min(max(len(self.t) // 8, 50), 300)
        start = Bundle(self.t[:rows], self.lines, self.colours, self.others, self.steady)
        whole = [(name, title, self)]
        if len(self.t) <= 2 * rows or start.empty:
            return whole
        return [*whole, (f"{name}-start", f"{title}, first {rows} steps", start)]


def gather(cast: Cast, names: Iterable[str], signal: Callable[[str], Array]) -> Bundle:
    """Reads one follower at a time, so memory does not grow with the fleet."""
    lines, others, steady = {}, Band(len(cast.t)), Band(len(cast.t))
    for name in names:
        values = np.ascontiguousarray(signal(name))
        if name in cast.colours:
            lines[name] = values
        else:
            others.add(values)
        if name not in cast.runaways:
            steady.add(values)
    in_order = {name: lines[name] for name in cast.colours if name in lines}
    return Bundle(cast.t, in_order, cast.colours, others, steady)
