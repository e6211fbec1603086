"""Verdicts and errors in the terminal. Text from users is never read as markup."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from datasync_core.model.gains import Design, Gains
from datasync_core.model.leader import VERDICT_SCOPE
from datasync_core.model.record import RunRecord
from datasync_core.results.summary import Summary, worst_first
from datasync_core.terminal import say, warn
from datasync_core.text import listed

_ALL_ROWS = 40  # a larger fleet shows only its worst followers
_WORST_ROWS = 15
_NOTES = 12
_GOOD, _BAD = "green", "red"
_STYLES = {"exact": _GOOD, "certified": _GOOD, "estimated": "yellow", "refused": _BAD}
_STYLES |= {"yes": _GOOD, "no": _BAD}


def print_verdicts(gains: Gains) -> None:
    """Each follower's verdict, with its reason and advice."""
    designs = gains.followers
    names = list(designs)
    if len(names) > _ALL_ROWS:
        names = sorted(names, key=lambda name: designs[name].verdict != "refused")[:_WORST_ROWS]
    _print_rows(("follower", "verdict"), [(name, designs[name].verdict) for name in names])
    if len(names) < len(designs):
        say(f"... and {len(designs) - len(names)} more")
    by_urgency = sorted(designs.items(), key=lambda item: item[1].verdict != "refused")
    print_notes(
        (name, note) for name, design in by_urgency for note in (design.reason, *design.advice)
    )
    refused = any(design.verdict == "refused" for design in designs.values())
    say(f"Verdicts: {_tally(designs)}.", _BAD if refused else _GOOD)


def print_table(record: RunRecord, summary: Summary) -> None:
    """Verdicts and errors at the end of a run, then what went wrong, then the outcome."""
    followers, designs = summary.followers, record.gains.followers

    worst = worst_first(record, summary)
    names = list(followers) if len(followers) <= _ALL_ROWS else worst[:_WORST_ROWS]
    rows = [
        (
            name,
            (each := followers[name]).verdict or "-",
            _number(each.final_error),
            _number(each.rms_error),
            str(each.missed_steps),
            "yes" if each.synchronized else "no",
        )
        for name in names
    ]
    _print_rows(("follower", "verdict", "final error", "rms", "missed", "synchronised"), rows)
    if len(names) < len(followers):
        say(f"... the worst {len(names)} of {len(followers)} followers ({_tally(designs)})")
    failing = [name for name in followers if not followers[name].synchronized]
    notes = [(name, followers[name].problem) for name in failing]
    notes += [(name, note) for name in failing if name in designs for note in designs[name].advice]
    # A green `exact` must not hide that noise could not have shown.
    notes += [(n, d.reason) for n, d in designs.items() if d.details.get("noise_tested") is False]
    print_notes(notes)
    if record.fleet.steering is not None:
        say(VERDICT_SCOPE)
    if summary.closest is not None and not summary.overlap:
        first, second = summary.closest.bodies
        say(f"The least gap was {summary.closest.gap:.3f} m, between {first} and {second}.")
    for note in summary.notes:
        say(note)
    warn(record.warnings)

    if summary.synchronized:
        where = " on the learned model" if summary.on_learned_model else ""
        largest = _number(followers[worst[0]].final_error)
        say(
            f"Synchronised{where}: the largest final error is {largest}, "
            f"within the tolerance of {summary.tolerance:g}.",
            _GOOD,
        )
    elif summary.overlap:
        say(f"Not synchronised: {summary.overlap}.", _BAD)
    elif summary.interrupted:
        say(f"Not synchronised: the run was cut short after {summary.steps} steps.", _BAD)
    else:
        say(f"Not synchronised: {len(failing)} of {len(followers)} followers.", _BAD)


def _print_rows(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if not sys.stdout.isatty():
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        for row in (header, *rows):
            say("  ".join(map(str.ljust, row, widths)).rstrip())
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(*header, box=box.SIMPLE_HEAD)
    for name, *cells in rows:
        table.add_row(Text(name), *(Text(cell, _STYLES.get(cell, "")) for cell in cells))
    Console().print(table)


def print_notes(notes: Iterable[tuple[str, str]]) -> None:
    """Each different note once, after the followers that it is about."""
    about: dict[str, list[str]] = {}
    for name, note in notes:
        if note:
            about.setdefault(note, []).append(name)
    for note, names in list(about.items())[:_NOTES]:
        say(f"{listed(names, 9)}: {note}")
    if len(about) > _NOTES:
        say(f"... and {len(about) - _NOTES} more notes, in the files written")


def _tally(designs: Mapping[str, Design]) -> str:
    counts = Counter(design.verdict for design in designs.values())
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2e}"
