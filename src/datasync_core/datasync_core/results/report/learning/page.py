"""Puts the page together."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from datasync_core.learning import follower_samples
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.gains import Design, Gains
from datasync_core.model.samples import Samples
from datasync_core.results.report import findings, response
from datasync_core.results.report.chart import Panel, chart_style
from datasync_core.results.report.learning import found, prediction, signals
from datasync_core.results.report.templates import fill
from datasync_core.results.report.wording import count, listing, seconds

_MOST_SECTIONS = 40
_ROOM = 3_500_000  # characters of charts; the section that passes this is the last


@dataclass(frozen=True)
class Section:
    """The followers that share one design, as those of one type with the same data do."""

    id: str
    names: str
    design: Design
    source: str
    found: list[tuple[str, str]]
    figures: dict[str, str]
    table: list[signals.SignalRow] = field(default_factory=list)
    data: list[Panel] = field(default_factory=list)
    prediction: list[Panel] = field(default_factory=list)
    step: list[Panel] = field(default_factory=list)


def render(fleet: Fleet, gains: Gains) -> str:
    sharing: dict[int, list[str]] = {}
    for name, design in gains.followers.items():
        sharing.setdefault(id(design), []).append(name)
    refusals_first = sorted(
        sharing.values(), key=lambda names: gains.followers[names[0]].verdict != "refused"
    )
    sections: list[Section] = []
    rest, room = dict(gains.followers), _ROOM
    # Data that were refused may overflow or be constant.
    with chart_style(), np.errstate(all="ignore"):
        for names in refusals_first[:_MOST_SECTIONS]:
            section = _section(f"f{len(sections) + 1}", fleet, names, gains.followers[names[0]])
            sections.append(section)
            for name in names:
                del rest[name]
            room -= sum(len(each.svg) for each in (*section.data, *section.prediction))
            if room < 0:
                break
    refused = [name for name, design in gains.followers.items() if design.verdict == "refused"]
    return fill(
        "learning.html",
        fleet=fleet,
        followers=len(gains.followers),
        refused=refused,
        verdicts=findings.verdict_counts(gains),
        promises=findings.PROMISES,
        sections=sections,
        rest=len(rest),
        cards=findings.cards(replace(gains, followers=rest)),
    )


def _section(id: str, fleet: Fleet, names: list[str], design: Design) -> Section:
    follower = fleet.followers[names[0]]
    samples = follower_samples(fleet, follower)
    section = Section(
        id,
        listing(names),
        design,
        _source(follower, samples, fleet.period),
        found.facts(design, follower, fleet.period),
        response.figures(design.details),
    )
    if not samples.count:
        return section
    recorded = signals.signals_of(samples, fleet.period)
    forecasts = prediction.forecasts(samples, follower, fleet.period)
    # A signal that stands still is predicted perfectly, and that would say nothing.
    forecasts = [each for each in forecasts if np.ptp(each.measured) > 0]
    held_out = min((float(each.t[0]) for each in forecasts), default=None)
    outliers = found.outlier_times(design, fleet.period)
    curves = response.step_curves(design)
    return replace(
        section,
        table=signals.signal_rows(samples, recorded),
        data=signals.signal_panels(id, recorded, held_out, outliers),
        prediction=prediction.panels(id, forecasts),
        step=[response.step_panel(f"{id}-step", curves)] if curves else [],
    )


def _source(follower: Follower, samples: Samples, period: float) -> str:
    origin = "a simulated experiment"
    if follower.data is not None:
        origin = listing([path.name for path in follower.data.paths], 5)
    return (
        f"{count(samples.count, 'sample')} ({seconds(samples.count * period)}) in "
        f"{count(len(samples.episodes), 'episode')}, from {origin}"
    )
