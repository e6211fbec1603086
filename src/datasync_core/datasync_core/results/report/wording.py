"""What both pages share: numbers, names and verdicts as plain text, and filling in a template.

Every value is escaped, except the SVG that charts give.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2

from datasync_core.model.gains import Gains
from datasync_core.text import count

_LONGEST_NAME = 48
LONGEST_TEXT = 2000
_MAX_ADVICE = 20
_CARD_CHARACTERS = 150_000

# In the order of the page: what needs attention comes first.
PROMISES = {
    "refused": "no gains; the input stays zero, but the leader's estimate is still passed on",
    "estimated": "a fit to noisy data, checked against its own uncertainty; no proof",
    "certified": "proved stable for every plant within the noise bound",
    "exact": "stability and undisturbed regulation are proved, if the data are noise-free",
}


def number(value: float | None) -> str:
    """Three significant digits, with a short exponent: 0.0123, 4.5e-9."""
    if value is None or math.isnan(value):
        return "unknown"
    if abs(value) > 1e300:
        return "overflow"
    return tidy(f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}")


def tidy(numeral: str) -> str:
    """1.50e-07 becomes 1.5e-7."""
    digits, _, exponent = numeral.partition("e")
    return f"{float(digits):.12g}e{int(exponent)}" if exponent else digits


def seconds(value: float) -> str:
    return (f"{value:,.0f}" if value >= 1000 else f"{value:.4g}") + "\N{NO-BREAK SPACE}s"


def percent(share: float) -> str:
    """Rounded, but never to 0 % or 100 % unless it is exactly that."""
    rounded = round(100 * share)
    if rounded == 0 and share > 0:
        return "<1 %"
    return ">99 %" if rounded == 100 and share < 1 else f"{rounded} %"


def clip(text: str, longest: int = _LONGEST_NAME) -> str:
    """Shortened in the middle, since long names tend to differ at their ends."""
    if len(text) <= longest:
        return text
    tail = (longest - 1) // 2
    return f"{text[: longest - 1 - tail]}…{text[-tail:]}"


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(clip(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


@dataclass(frozen=True)
class Card:
    """A verdict, reason and advice, and the followers that share them."""

    verdict: str
    names: str
    members: int
    reason: str
    advice: tuple[str, ...]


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
        tips = tuple(clip(tip, LONGEST_TEXT) for tip in advice[:_MAX_ADVICE])
        card = Card(verdict, listing(names), len(names), clip(reason, LONGEST_TEXT), tips)
        made.append(card)
        room -= 100 + len(card.names) + len(card.reason) + sum(map(len, tips))
        if room < 0:
            break
    return made


def fill(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("datasync_core.results.report", "pages"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        clip=clip,
        counted=count,
        number=number,
        percent=percent,
        seconds=seconds,
        grouped="{:,}".format,
    )
    page = environment.get_template(template).render(values)
    # A file name that is not UTF-8 reaches a warning as lone surrogates, which cannot be written.
    return page.encode(errors="replace").decode()
