"""The graph, with the health of each link and the outcome of each follower."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from datasync_core import graph
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.record import RunRecord
from datasync_core.results.report.chart import ALARM, INK, WIDTH, LegendEntry, Panel
from datasync_core.results.report.run_view import RunView
from datasync_core.results.report.wording import clip, percent

_MAX_NAMED = 24
_MAX_LINKS = 20_000
_HEIGHT = 420

# From best to worst, which is also the order of drawing.
_UNMEASURED = LegendEntry("not measured", "#aab2bd", "dotted")
_GOOD = LegendEntry("95 % or more arrived", "#6f9c88")
_LOSSY = LegendEntry("50 to 95 %", "#e08a00", "dashed")
_BAD = LegendEntry("under 50 %", ALARM, "dashed")
_LINK_KEYS = (_UNMEASURED, _GOOD, _LOSSY, _BAD)
_LEADER = LegendEntry("leader", INK, "dot")
_ABSENT = LegendEntry("not recorded", "#c5cbd3", "dot")
_FOLLOWS = LegendEntry("synchronised", "#1a7f4b", "dot")
_FAILS = LegendEntry("not synchronised", ALARM, "square")
_NODE_KEYS = (_ABSENT, _FOLLOWS, _FAILS, _LEADER)
_DASHES = {"line": "none", "dashed": "6 3", "dotted": "2 3"}


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    expected: int
    received: int

    @property
    def share(self) -> float:
        return min(self.received / self.expected, 1.0) if self.expected else 1.0

    @property
    def key(self) -> LegendEntry:
        if not self.expected:
            return _UNMEASURED
        return _GOOD if self.share >= 0.95 else _LOSSY if self.share >= 0.5 else _BAD


def ranked_links(record: RunRecord) -> list[Link]:
    """Every edge of the graph, the worst first."""
    links = []
    for edge in record.fleet.edges:
        health = record.links.get((edge.source, edge.target))
        counts = (health.expected, health.received) if health else (0, 0)
        links.append(Link(edge.source, edge.target, *counts))
    return sorted(links, key=lambda link: link.share)


def graph_panel(run: RunView, links: Sequence[Link]) -> Panel:
    fleet = run.record.fleet
    nodes = {LEADER: _LEADER} | dict.fromkeys(fleet.followers, _ABSENT)
    for name, result in run.summary.followers.items():
        nodes[name] = _FOLLOWS if result.synchronized else _FAILS
    centre = complex(WIDTH, _HEIGHT) / 2
    if len(fleet.followers) <= _MAX_NAMED:
        body = _labelled_graph(ring(fleet), centre, nodes, links)
        note = "Estimates of the leader flow along the arrows."
    else:
        places = {name: centre + 200 * z for name, z in radial(fleet).items()}
        body = _dense_graph(places, nodes, links[:_MAX_LINKS])
        note = "The leader is in the middle; the further out, the more hops from it."
        if len(links) > _MAX_LINKS:
            note += f" Of {len(links):,} links, the worst {_MAX_LINKS:,} are drawn."
    used = {*nodes.values(), *(link.key for link in links)}
    keys = tuple(key for key in (*_NODE_KEYS, *_LINK_KEYS) if key in used)
    svg = f'<svg viewBox="0 0 {WIDTH} {_HEIGHT}">{body}</svg>'
    return Panel("graph", "Who hears whom", svg, keys, note)


def _labelled_graph(
    positions: Mapping[str, complex],
    centre: complex,
    nodes: Mapping[str, LegendEntry],
    links: Sequence[Link],
) -> str:
    places = {name: centre + 155 * z for name, z in positions.items()}
    pairs = {(link.source, link.target) for link in links}
    parts = []
    for link in reversed(links):
        start, end = places[link.source], places[link.target]
        ahead = (end - start) / abs(end - start)
        aside = 1j * ahead
        lane = 4 * aside if (link.target, link.source) in pairs else 0
        start, tip = start + 11 * ahead + lane, end - 11 * ahead + lane
        neck, key = tip - 9 * ahead, link.key
        health = f"{percent(link.share)} arrived" if link.expected else key.label
        parts.append(
            f"<g><title>{escape(f'{clip(link.source)} → {clip(link.target)}: {health}')}</title>"
            f'<path d="M{_xy(start)} {_xy(neck)}" {_stroke(key, 1.8)}/>'
            f'<path d="M{_xy(tip)} {_xy(neck + 4 * aside)} {_xy(neck - 4 * aside)}z"'
            f' fill="{key.colour}"/></g>'
        )
    for name, z in positions.items():
        label = places[name] + 14 * z + 5j + 5j * z.imag
        anchor = "start" if z.real > 0.1 else "end" if z.real < -0.1 else "middle"
        room = WIDTH / 2 - abs(label.real - centre.real) if anchor != "middle" else 90
        parts.append(
            f"<g><title>{escape(clip(name, 200))}</title>{_dots([places[name]], nodes[name], 16)}"
            f'<text x="{label.real:.0f}" y="{label.imag:.0f}" text-anchor="{anchor}">'
            f"{escape(clip(name, int(room / 10)))}</text></g>"
        )
    return "".join(parts)


def _dense_graph(
    places: Mapping[str, complex], nodes: Mapping[str, LegendEntry], links: Sequence[Link]
) -> str:
    """One path for each kind of link and of node. What falls on the same pixels is drawn once."""
    size = 6 if len(nodes) <= 200 else 3
    segments: dict[LegendEntry, dict[str, None]] = {key: {} for key in _LINK_KEYS}
    for link in links:
        segments[link.key][f"M{_xy(places[link.source])} {_xy(places[link.target])}"] = None
    parts = [
        f'<path d="{"".join(drawn)}" {_stroke(key, size / (3 if key is _BAD else 6))}/>'
        for key, drawn in segments.items()
        if drawn
    ]
    sizes = {_LEADER: 12, _FAILS: size + 2}
    for key in _NODE_KEYS:
        centres = [z for name, z in places.items() if nodes[name] is key]
        parts.append(_dots(centres, key, sizes.get(key, size)))
    return "".join(parts)


def _dots(centres: Sequence[complex], key: LegendEntry, size: int) -> str:
    cap = "square" if key.shape == "square" else "round"
    steps = "".join(dict.fromkeys(f"M{z.real:.0f},{z.imag:.0f}h.01" for z in centres))
    return f'<path d="{steps}" stroke="{key.colour}" stroke-width="{size}" stroke-linecap="{cap}"/>'


def _stroke(key: LegendEntry, width: float) -> str:
    return f'stroke="{key.colour}" stroke-width="{width:g}" stroke-dasharray="{_DASHES[key.shape]}"'


def _xy(z: complex) -> str:
    return f"{z.real:.1f},{z.imag:.1f}"


# Layouts of the graph. A position is a complex number within the unit disc.


def ring(fleet: Fleet) -> dict[str, complex]:
    """Return each node's position on the unit circle, depth first, so that few links cross."""
    names = graph.depth_first(fleet)
    return {name: -1j * cmath.rect(1, math.tau * i / len(names)) for i, name in enumerate(names)}


def radial(fleet: Fleet) -> dict[str, complex]:
    """Return positions in the unit disc: a circle for each hop, and a wedge for each branch."""
    children = graph.shortest_path_tree(fleet)
    leaves: dict[str, int] = {}
    for name in reversed(children):
        leaves[name] = sum(leaves[child] for child in children[name]) or 1
    depth, first_leaf = {LEADER: 0, **graph.depths(fleet)}, {LEADER: 0}
    for name, branches in children.items():
        taken = first_leaf[name]
        for child in branches:
            first_leaf[child] = taken
            taken += leaves[child]

    deepest = max(*depth.values(), 1)
    # A long chain would be a smear along one radius, so it is wound into a spiral.
    turns = 0.0 if deepest < 30 else min(math.sqrt(deepest) / 4, 20) / leaves[LEADER]
    places = {}
    for name, hops in depth.items():
        radius = math.sqrt(hops / deepest) if turns else hops / deepest
        share = (first_leaf[name] + leaves[name] / 2) / leaves[LEADER]
        places[name] = cmath.rect(radius, math.tau * (share + turns * radius))
    return places
