"""The rows that benchmarks report, and the Markdown table that they make."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Row:
    work: str
    baseline: str
    measured: str
    target: str = ""
    holds: bool = True


def markdown(rows: Iterable[Row]) -> str:
    lines = ["| Work | Baseline | Measured | Target | Holds |", "| --- " * 5 + "|"]
    for row in rows:
        verdict = "yes" if row.holds else "**no**"
        cells = [*astuple(row)[:-1], verdict if row.target else ""]
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)
