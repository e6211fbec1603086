"""What the page says in words: the outcome, what went wrong, and the verdicts with their advice."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from datasync_core.model.gains import Gains
from datasync_core.model.record import RunRecord
from datasync_core.results.report.run_view import RunView
from datasync_core.results.report.wording import clip, listing, number, seconds
from datasync_core.text import count

_LONGEST_TEXT = 2000
_MAX_PROBLEMS = 5
_MAX_WARNINGS = 20
_MAX_CHANGES = 5
_MAX_ADVICE = 20
_CARD_CHARACTERS = 150_000

# In the order of the page: what needs attention comes first.
PROMISES = {
    "refused": "no gains; the input stays zero, but the leader's estimate is still passed on",
    "estimated": "a fit to noisy data, checked against its own uncertainty; no proof",
    "certified": "proved stable for every plant within the noise bound",
    "exact": "stability and undisturbed regulation are proved, if the data are noise-free",
}


@dataclass(frozen=True)
class Alert:
    level: str  # "fault" or "warning"
    subject: str
    text: str


@dataclass(frozen=True)
class Card:
    """A verdict, reason and advice, and the followers that share them."""

    verdict: str
    names: str
    members: int
    reason: str
    advice: tuple[str, ...]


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
    contact = [Alert("fault", "Contact", clip(overlap, _LONGEST_TEXT))] if overlap else []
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
            Alert("fault", f"{kind}: {listing(names)}", clip(cause, _LONGEST_TEXT))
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
    return [Alert("warning", subject, clip(text, _LONGEST_TEXT)) for subject, text in found]


def verdict_counts(gains: Gains) -> list[tuple[str, int]]:
    counts = Counter[str](design.verdict for design in gains.followers.values())
    return [(verdict, counts[verdict]) for verdict in PROMISES if counts[verdict]]


def cards(gains: Gains) -> list[Card]:
    """Return as many cards as the page has room for: refusals first, then those with advice."""
    groups: dict[tuple[str, str, tuple[str, ...]], list[str]] = {}
    for name, design in gains.followers.items():
        groups.setdefault((design.verdict, design.reason, design.advice), []).append(name)
    order = list(PROMISES)
    ranked = sorted(groups, key=lambda g: (g[0] != "refused", not g[2], order.index(g[0])))
    made, room = [], _CARD_CHARACTERS
    for verdict, reason, advice in ranked:
        names = groups[verdict, reason, advice]
        tips = tuple(clip(tip, _LONGEST_TEXT) for tip in advice[:_MAX_ADVICE])
        card = Card(verdict, listing(names), len(names), clip(reason, _LONGEST_TEXT), tips)
        made.append(card)
        room -= 100 + len(card.names) + len(card.reason) + sum(map(len, tips))
        if room < 0:
            break
    return made
