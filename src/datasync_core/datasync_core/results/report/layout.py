"""Where the nodes of the graph go, given that the leader reaches them all.

A position is a complex number within the unit disc.
"""

from __future__ import annotations

import cmath
import math

from datasync_core import graph
from datasync_core.model.fleet import LEADER, Fleet


def ring(fleet: Fleet) -> dict[str, complex]:
    """On a circle no link runs through a third node, and in depth-first order few links cross."""
    listeners = graph.listeners(fleet)
    names: list[str] = []
    stack = [LEADER]
    while stack:
        if (name := stack.pop()) not in names:
            names.append(name)
            stack += reversed(listeners.get(name, ()))
    return {name: -1j * cmath.rect(1, math.tau * i / len(names)) for i, name in enumerate(names)}


def radial(fleet: Fleet) -> dict[str, complex]:
    """The leader in the middle, a circle for each hop, and a wedge for each branch."""
    children = _shortest_path_tree(fleet)
    leaves: dict[str, int] = {}
    for name in reversed(children):
        leaves[name] = sum(leaves[child] for child in children[name]) or 1
    depth, first_leaf = {LEADER: 0}, {LEADER: 0}
    for name, branches in children.items():
        taken = first_leaf[name]
        for child in branches:
            depth[child], first_leaf[child] = depth[name] + 1, taken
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


def _shortest_path_tree(fleet: Fleet) -> dict[str, list[str]]:
    """Each node's children, with parents before children."""
    listeners = graph.listeners(fleet)
    children: dict[str, list[str]] = {LEADER: []}
    queue = [LEADER]
    for name in queue:
        for listener in listeners.get(name, ()):
            if listener not in children:
                children[listener] = []
                children[name].append(listener)
                queue.append(listener)
    return children
