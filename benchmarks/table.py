"""The rows that benchmarks report, and the Markdown table that they make."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Row:
    work: str
    baseline: str
    measured: str
    target: str
    holds: bool


def markdown(rows: Iterable[Row]) -> str:
    lines = ["| Work | Baseline | Measured | Target | Holds |", "| --- " * 5 + "|"]
    for row in rows:
        cells = [*astuple(row)[:-1], "yes" if row.holds else "**no**"]
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)
