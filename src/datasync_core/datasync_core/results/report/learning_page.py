"""The page of `learn --report`: for each design its data, what was found in them, and its step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.learning import follower_samples
from datasync_core.model.fleet import Fleet, Follower, Robot
from datasync_core.model.gains import Design, Gains
from datasync_core.model.samples import Samples
from datasync_core.results.report.chart import Panel, chart_style
from datasync_core.results.report.data_charts import (
    SignalRow,
    held_out_signals,
    prediction_panels,
    signal_panels,
    signal_rows,
    signals_of,
)
from datasync_core.results.report.findings import PROMISES, cards, verdict_counts
from datasync_core.results.report.step_charts import figures, step_curves, step_panel
from datasync_core.results.report.wording import count, fill, listing, number, percent, seconds
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import learned_response

_MAX_SECTIONS = 40
_MAX_CHART_CHARACTERS = 3_500_000  # characters of charts; the section that passes this is the last


@dataclass(frozen=True)
class DesignSection:
    """The followers that share one design, as those of one type with the same data do."""

    id: str
    names: str
    design: Design
    source: str
    found: list[tuple[str, str]]
    figures: dict[str, str]
    table: list[SignalRow] = field(default_factory=list)
    data: list[Panel] = field(default_factory=list)
    prediction: list[Panel] = field(default_factory=list)
    step: list[Panel] = field(default_factory=list)


def render_learning_page(fleet: Fleet, gains: Gains) -> str:
    sharing: dict[int, list[str]] = {}
    for name, design in gains.followers.items():
        sharing.setdefault(id(design), []).append(name)
    refusals_first = sorted(
        sharing.values(), key=lambda names: gains.followers[names[0]].verdict != "refused"
    )
    sections: list[DesignSection] = []
    rest, room = dict(gains.followers), _MAX_CHART_CHARACTERS
    # Data that were refused may overflow or be constant.
    with chart_style(), np.errstate(all="ignore"):
        for names in refusals_first[:_MAX_SECTIONS]:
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
        verdicts=verdict_counts(gains),
        promises=PROMISES,
        sections=sections,
        rest=len(rest),
        cards=cards(replace(gains, followers=rest)),
    )


def _section(id: str, fleet: Fleet, names: list[str], design: Design) -> DesignSection:
    follower = fleet.followers[names[0]]
    samples = follower_samples(fleet, follower)
    section = DesignSection(
        id,
        listing(names),
        design,
        _source(follower, samples, fleet.period),
        found_facts(design, follower, fleet.period),
        figures(design.details),
    )
    if not samples.count:
        return section
    recorded = signals_of(samples, fleet.period)
    forecasts = held_out_signals(samples, follower, fleet.period)
    # A signal that stands still is predicted perfectly, and that would say nothing.
    forecasts = [each for each in forecasts if np.ptp(each.measured) > 0]
    held_out = min((float(each.t[0]) for each in forecasts), default=None)
    outliers = outlier_times(design, fleet.period)
    curves = step_curves(design)
    return replace(
        section,
        table=signal_rows(samples, recorded),
        data=signal_panels(id, recorded, held_out, outliers),
        prediction=prediction_panels(id, forecasts),
        step=[step_panel(f"{id}-step", curves)] if curves else [],
    )


def _source(follower: Follower, samples: Samples, period: float) -> str:
    origin = "a simulated experiment"
    if follower.data is not None:
        origin = listing([path.name for path in follower.data.paths], 5)
    return (
        f"{count(samples.count, 'sample')} ({seconds(samples.count * period)}) in "
        f"{count(len(samples.episodes), 'episode')}, from {origin}"
    )


Fact = tuple[str, str]


def found_facts(design: Design, follower: Follower, period: float) -> list[Fact]:
    """Return a label and a text for each thing that the design found in the data."""
    if follower.robot is not None and (base := _base_facts(design, follower.robot)):
        return base
    if (found := design.details.get("found")) is None:
        return []
    delay = "none"
    if longest := max(design.details["lags"]):
        steps = count(longest, "step")
        delay = steps if longest == found["delay"] else f"{found['delay']} to {steps}"
        delay += f" ({seconds(longest * period)})"
    hidden = found["hidden_states"]
    listed = [
        ("Delay", delay),
        ("Constant offset", "yes, allowed for" if found["offset"] else "none"),
        ("Hidden states", f"{hidden}, estimated by an observer" if hidden else "none"),
        ("Outliers", f"{len(found['outliers']):,}, set aside" if found["outliers"] else "none"),
    ]
    if found["joins"]:
        listed.append(("Joined runs", f"split at {count(len(found['joins']), 'place')}"))
    if found["same_row"]:
        listed.append(("Timing", "each row's input has already acted on that row"))
    if found["search_limit"]:
        listed.append(("Search", found["search_limit"]))
    return listed


def outlier_times(design: Design, period: float) -> Array:
    """Return the seconds at which the data had outliers."""
    steps = design.details.get("found", {}).get("outliers", ())
    return np.array([period * (step + 1) for step in steps])


def _base_facts(design: Design, robot: Robot) -> list[Fact]:
    response = learned_response(design.details)
    if response is None:
        return []
    listed = []
    shares = design.details["unexplained"]
    channels = zip(
        vehicle_for(robot).channel_names, (response.speed, response.turn), shares, strict=True
    )
    for name, each, share in channels:
        text = f"gain {each.gain:.2f}, lag {each.lag:.2f} s, delay {each.delay:.2f} s"
        listed.append((name.capitalize(), f"{text}; {percent(share)} unexplained"))
    listed.append(("Position noise", f"{number(round(1000 * response.position_noise, 2))} mm"))
    for label, key in (("Outliers", "outliers"), ("Jumps of the pose", "jumps")):
        amount = design.details[key]
        listed.append((label, f"{amount:,}, set aside" if amount else "none"))
    return listed
