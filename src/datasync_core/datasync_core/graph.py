"""The communication graph: whom the leader reaches, and the coupling gain F.

With M = (I + D + G)^-1 (L + G), the errors of the followers' estimates obey
e+ = (I (x) S - M (x) F) e. For F = c S their modes are s (1 - c l), where s is an eigenvalue of S
and l one of M. If the leader reaches everyone then |1 - l| < 1, so c = 1 always works.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER, Fleet

MAX_GROUP = 1000  # followers that all hear of each other; their eigenvalues cost O(size^3)
_SMALL = 100  # up to here one dense problem is quicker than importing scipy to split it


def listeners(fleet: Fleet) -> defaultdict[str, list[str]]:
    """Return, for the leader and each follower, the followers that hear it."""
    hearing = defaultdict(list)
    for edge in fleet.edges:
        hearing[edge.source].append(edge.target)
    return hearing


def shortest_path_tree(fleet: Fleet) -> dict[str, list[str]]:
    """Return the children of the leader and of each follower that it reaches, nearest first."""
    hearing = listeners(fleet)
    children: dict[str, list[str]] = {LEADER: []}
    queue = [LEADER]
    for name in queue:
        for listener in hearing[name]:
            if listener not in children:
                children[listener] = []
                children[name].append(listener)
                queue.append(listener)
    return children


def depths(fleet: Fleet) -> dict[str, int]:
    """Hops from the leader to each follower that it reaches, nearest first."""
    hops: dict[str, int] = {}
    for name, children in shortest_path_tree(fleet).items():
        hops.update(dict.fromkeys(children, hops.get(name, 0) + 1))
    return hops


def depth_first(fleet: Fleet) -> list[str]:
    """Return the leader, then the followers in an order that keeps neighbours together."""
    hearing = listeners(fleet)
    order: dict[str, None] = {}
    stack = [LEADER]
    while stack:
        if (name := stack.pop()) not in order:
            order[name] = None
            stack += reversed(hearing[name])
    return list(order)


def coupling_gain(fleet: Fleet) -> Array:
    """F: S itself, or under `coupling: fastest` the multiple of S that converges fastest."""
    if fleet.coupling == "robust":
        return fleet.leader.S.copy()
    spectrum = eigenvalues(fleet)
    if spectrum is None:
        raise InputError(
            f"'coupling: fastest' needs the graph's eigenvalues, which are not computed where over "
            f"{MAX_GROUP} followers all hear of each other; 'protocol: relay' is faster still",
            file=fleet.path,
        )
    return fastest_multiple(spectrum) * fleet.leader.S


def converges(fleet: Fleet, F: Array) -> bool:
    """Whether the estimates are known to converge on this graph with somebody's F."""
    S = fleet.leader.S
    if fleet.protocol == "relay" or np.array_equal(F, S):
        return True
    spectrum = eigenvalues(fleet)
    if spectrum is None:
        return False
    return bool(np.abs(np.linalg.eigvals(S - spectrum[:, None, None] * F)).max() < 1)


def convergence_rate(fleet: Fleet) -> float | None:
    """max |1 - c l|: the factor by which consensus shrinks errors per step, relative to S."""
    spectrum = eigenvalues(fleet)
    if spectrum is None:
        return None
    return _rate(fastest_multiple(spectrum) if fleet.coupling == "fastest" else 1.0, spectrum)


def fastest_multiple(spectrum: NDArray[np.complex128]) -> float:
    """The c that minimises max |1 - c l|, by bisection on the slope of that convex function."""
    low, high = 0.0, 2.0 / max(float(np.abs(spectrum).max()), 1e-300)
    for _ in range(100):
        c = (low + high) / 2
        worst = spectrum[np.argmax(np.abs(1 - c * spectrum))]
        if c * abs(worst) ** 2 < worst.real:
            low = c
        else:
            high = c
    return low if _rate(low, spectrum) < _rate(1.0, spectrum) else 1.0


def _rate(c: float, spectrum: NDArray[np.complex128]) -> float:
    return float(np.abs(1 - c * spectrum).max())


def eigenvalues(fleet: Fleet) -> NDArray[np.complex128] | None:
    """Return M's eigenvalues, sorted; None if over MAX_GROUP followers are strongly connected."""
    rows, columns, entries, diagonal = _sparse_M(fleet)
    size = len(diagonal)
    if size <= _SMALL:
        M = np.diag(diagonal)
        np.add.at(M, (rows, columns), entries)
        return np.sort(np.linalg.eigvals(M).astype(np.complex128))

    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    # Ordered by strongly connected groups, M is block triangular.
    links = csr_matrix((entries, (rows, columns)), shape=(size, size))
    _, labels = connected_components(links, connection="strong")
    sizes = np.bincount(labels)
    if sizes.max() > MAX_GROUP:
        return None
    order = np.argsort(labels, kind="stable")
    links = links[order][:, order]
    spectrum = diagonal[order].astype(np.complex128)
    ends = np.cumsum(sizes)
    for end, count in zip(ends[sizes > 1], sizes[sizes > 1], strict=True):
        group = slice(end - count, end)
        block = links[group, group].toarray() + np.diag(spectrum[group].real)
        spectrum[group] = np.linalg.eigvals(block)
    return np.sort(spectrum)


def _sparse_M(fleet: Fleet) -> tuple[NDArray[np.intp], NDArray[np.intp], Array, Array]:
    """Rows, columns and values of M off its diagonal, and the diagonal."""
    index = {name: i for i, name in enumerate(fleet.followers)}
    rows = np.array([index[edge.target] for edge in fleet.edges], dtype=np.intp)
    columns = np.array([index.get(edge.source, -1) for edge in fleet.edges], dtype=np.intp)
    weights = np.array([edge.weight for edge in fleet.edges], dtype=float)
    heard = np.bincount(rows, weights, minlength=len(index)).astype(float)  # d + g
    inner = columns >= 0
    entries = -weights[inner] / (1 + heard[rows[inner]])
    return rows[inner], columns[inner], entries, heard / (1 + heard)
