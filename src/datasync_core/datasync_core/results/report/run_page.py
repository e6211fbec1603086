"""The page of a run: what happened, as words, charts and tables."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from datasync_core.model.leader import VERDICT_SCOPE
from datasync_core.model.record import RunRecord
from datasync_core.results.report.chart import Panel, chart_style
from datasync_core.results.report.floor_charts import gap_panels, make_animation, path_panels
from datasync_core.results.report.network import graph_panel, ranked_links
from datasync_core.results.report.run_view import MAX_CHANNELS, RunView, make_run_view
from datasync_core.results.report.signal_charts import error_panels, input_panels, output_panels
from datasync_core.results.report.step_charts import FIGURES, figures, fleet_step_panels
from datasync_core.results.report.wording import (
    LONGEST_TEXT,
    PROMISES,
    cards,
    clip,
    fill,
    listing,
    number,
    seconds,
    verdict_counts,
)
from datasync_core.results.summary import Summary
from datasync_core.text import count

_MAX_ROWS = 1000

_MAX_PROBLEMS = 5
_MAX_WARNINGS = 20
_MAX_CHANGES = 5


def render_run_page(record: RunRecord, summary: Summary) -> str:
    run = make_run_view(record, summary)
    links = ranked_links(record)
    charts: dict[str, list[Panel]] = {}
    player = None
    if len(run.t) and record.tracks:
        # Zero, overflowed and missing values are ordinary in the record of a run.
        with chart_style(), np.errstate(all="ignore"):
            charts = {
                "outputs": output_panels(run),
                "errors": error_panels(run),
                "inputs": input_panels(run),
                "paths": path_panels(run) + gap_panels(run),
                "steps": fleet_step_panels(run),
            }
            player = make_animation(run)
    drawn_whole = len(run.colours) == len(record.tracks)
    designs = record.gains.followers
    predicted = {n: figures(designs[n].details) for n in run.colours if n in designs}
    return fill(
        "run.html",
        **charts,
        player=player,
        predicted={name: found for name, found in predicted.items() if found},
        figure_names=FIGURES,
        record=record,
        summary=summary,
        colours=run.colours,
        outcome=outcome(run),
        facts=facts(record),
        alerts=alerts(run),
        verdicts=verdict_counts(record.gains),
        promises=PROMISES,
        scope=VERDICT_SCOPE if record.fleet.steering else "",
        cards=cards(record.gains),
        drawn_whole=drawn_whole,
        rows=list(record.tracks) if drawn_whole else run.ranked[:_MAX_ROWS],
        most_channels=MAX_CHANNELS,
        most_inputs=max((track.u.shape[1] for track in record.tracks.values()), default=0),
        graph=graph_panel(run, links),
        links=[link for link in links if link.expected],
    )


@dataclass(frozen=True)
class Alert:
    level: str  # "fault" or "warning"
    subject: str
    text: str


def outcome(run: RunView) -> str:
    results = run.summary.followers
    if not len(run.t):
        return "No step was recorded."
    if not results:
        return "No follower was recorded."
    good = sum(result.synchronized for result in results.values())
    text = (
        f"{good:,} of {count(len(results), 'follower')} ended within the tolerance of "
        f"{number(run.record.fleet.tolerance)}."
    )
    errors = {name: r.final_error for name, r in results.items() if r.final_error is not None}
    if errors:
        worst = max(errors, key=errors.__getitem__)
        known = "known " if len(errors) < len(results) else ""
        text += f" Largest {known}final error: {number(errors[worst])} ({clip(worst)})."
    if run.summary.least_gap is not None:
        text += f" Least gap between bodies: {run.summary.least_gap:.3f} m."
    return text


def facts(record: RunRecord) -> list[str]:
    fleet, steps = record.fleet, len(record.leader_y)
    items = [
        "simulated without ROS" if record.simulated else f"ROS 2 nodes, {fleet.clock} clock",
        f"{count(steps, 'step')} of {seconds(fleet.period)}",
        f"{fleet.protocol} protocol",
    ]
    if record.first_step:
        items[1] += f", from step {record.first_step:,}"
    if fleet.steering is not None:
        changes = record.formation_changes()
        later = [f"{clip(name)} from {seconds(step * fleet.period)}" for step, name in changes]
        items.append(", ".join([f"{fleet.steering.frame} formation", *later[:_MAX_CHANGES]]))
        items[-1] += ", ..." if len(later) > _MAX_CHANGES else ""
    if fleet.network.loss:
        items.append(f"{100 * fleet.network.loss:g} % injected loss")
    if fleet.network.delay:
        items.append(f"up to {count(fleet.network.delay, 'step')} of injected delay")
    return items


def alerts(run: RunView) -> list[Alert]:
    overlap = run.summary.overlap
    contact = [Alert("fault", "Contact", clip(overlap, LONGEST_TEXT))] if overlap else []
    return contact + _problems(run) + _warnings(run)


def _problems(run: RunView) -> list[Alert]:
    """Return why followers did not synchronise, with a separate limit for each kind of cause."""
    kinds: dict[str, dict[str, list[str]]] = {"Refused": {}, "Stopped": {}, "Not synchronised": {}}
    for name, track in run.record.tracks.items():
        result = run.summary.followers[name]
        if track.fault:
            kinds["Stopped"].setdefault(track.fault, []).append(name)
        if result.verdict == "refused":
            kinds["Refused"].setdefault("see the reason and the advice below", []).append(name)
        elif result.problem and not track.fault and len(run.t):
            kinds["Not synchronised"].setdefault(result.problem, []).append(name)
    found = []
    for kind, causes in kinds.items():
        groups = list(causes.items())
        rest = [name for _, names in groups[_MAX_PROBLEMS:] for name in names]
        shown = groups[:_MAX_PROBLEMS] + ([("summary.json has each cause", rest)] if rest else [])
        found += [
            Alert("fault", f"{kind}: {listing(names)}", clip(cause, LONGEST_TEXT))
            for cause, names in shown
        ]
    return found


def _warnings(run: RunView) -> list[Alert]:
    record = run.record
    found = []
    if record.interrupted:
        found.append(("Interrupted", "the run ended before its last step"))
    if len(run.t) and np.isnan(record.leader_y).all():
        found.append(("No leader data", "the leader was not recorded, so errors are unknown"))
    if absent := [name for name in record.fleet.followers if name not in record.tracks]:
        found.append((f"Not recorded: {listing(absent)}", "the outcome does not cover them"))
    if missed := {name: t.missed_steps for name, t in record.tracks.items() if t.missed_steps}:
        late = sorted(missed, key=missed.__getitem__, reverse=True)
        worst = f"at most {missed[late[0]]:,} of {len(run.t):,} for one follower"
        found.append((f"Missed steps: {listing(late)}", worst))
    found += [("Not checked from outside", note) for note in run.summary.notes]
    repeats = Counter(record.warnings)
    for text, times in list(repeats.items())[:_MAX_WARNINGS]:
        found.append(("Warning" if times == 1 else f"Warning, {times:,} times", text))
    if len(repeats) > _MAX_WARNINGS:
        found.append((count(len(repeats) - _MAX_WARNINGS, "more warning"), "see summary.json"))
    return [Alert("warning", subject, clip(text, LONGEST_TEXT)) for subject, text in found]
