"""The `graph` list, as edges between known names."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from datasync_core.fleet.fleet_keys import EdgeKeys
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.names import Names
from datasync_core.model.fleet import LEADER, Edge
from datasync_core.text import quoted

_ARROW = re.compile("(<-{1,3}>|-{1,3}>|<-{1,3}|[→←↔])")


def resolve_edges(entries: list[EdgeKeys], followers: Collection[str]) -> tuple[Edge, ...]:
    """An edge that is written twice counts once."""
    names = Names([LEADER, *followers], "follower")
    edges: dict[tuple[str, str], Edge] = {}
    for index, entry in enumerate(entries):
        place = ("graph", index)
        for pair in _pairs(entry, index):
            source, target = (names.find(name, *place) for name in pair)
            if target == LEADER:
                raise PlacedError(f"the leader hears nobody; write 'leader -> {source}'", *place)
            if source == target:
                raise PlacedError(f"{source} cannot be its own neighbour", *place)
            edge = Edge(source, target, entry.weight or 1.0)
            first = edges.setdefault((source, target), edge)
            if first.weight != edge.weight:
                cause = f"{source} -> {target} is already given, with weight {first.weight:g}"
                raise PlacedError(cause, *place)
    return tuple(edges.values())


def _pairs(entry: EdgeKeys, index: int) -> Iterator[tuple[str, str]]:
    if entry.source and entry.to and not entry.path:
        yield entry.source, entry.to
        return
    if not entry.path or entry.source or entry.to:
        raise PlacedError("an edge needs 'from' and 'to', or 'path' alone", "graph", index)
    parts = [part.strip() for part in _ARROW.split(entry.path)]
    if len(parts) < 3 or not all(parts):
        cause = f"expected an edge such as 'leader -> a' or 'a <-> b', got {quoted(entry.path)}"
        raise PlacedError(cause, "graph", index)
    for left, arrow, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        if arrow[-1] in ">→↔":
            yield left, right
        if arrow[0] in "<←↔":
            yield right, left
