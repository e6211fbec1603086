"""The coupling gain, against the paper's graph and matrices written out in full."""

from dataclasses import replace

import numpy as np
import pytest

from datasync_core import graph
from datasync_core.model.fleet import Edge
from support.input_files import alone, refusal

BASE = alone("C: 1", leader="{S: [[0, 1], [1, 0]], R: [1, 0], x0: [1, 0]}")


def fleet_of(size, edges, coupling="robust"):
    """Followers 1 to `size`; 0 is the leader."""
    names = ["leader", *(f"f{i + 1}" for i in range(size))]
    return replace(
        BASE,
        followers=dict.fromkeys(names[1:], BASE.followers["a"]),
        edges=tuple(Edge(names[a], names[b], *weight) for a, b, *weight in edges),
        coupling=coupling,
    )


def paper(coupling="robust"):
    ring = [(i, i % 9 + 1) for i in range(1, 10)]
    return fleet_of(
        9, [*ring, *((b, a) for a, b in ring), (7, 2), (8, 5), (0, 1), (0, 9)], coupling
    )


def test_reference_values():
    expected = [0.0420, 0.2315, 0.3665, 0.5346, 0.6651, 0.9515, 1, 1.2481, 1.2941]
    np.testing.assert_allclose(graph.eigenvalues(paper()), expected, atol=5e-5)
    assert graph.convergence_rate(paper()) == pytest.approx(0.9580, abs=5e-5)
    assert graph.convergence_rate(paper("fastest")) == pytest.approx(0.9372, abs=5e-5)
    assert np.array_equal(graph.coupling_gain(paper()), BASE.leader.S)
    F = graph.coupling_gain(paper("fastest"))
    np.testing.assert_allclose(F, 1.497 * BASE.leader.S, atol=5e-4)


def test_depths():
    assert graph.depths(paper()) == {
        f"f{i + 1}": hops for i, hops in enumerate([1, 2, 3, 4, 3, 4, 3, 2, 1])
    }
    assert graph.depths(fleet_of(3, [(0, 1), (2, 1), (2, 3)])) == {"f1": 1}


@pytest.mark.parametrize("size", [1, 2, 3, 5, 8, 13, 21, 120])
def test_weighted_digraphs_converge_and_no_multiple_is_faster(size):
    rng = np.random.default_rng(size)
    heard = np.where(rng.random((size + 1, size + 1)) < 1.2 / size, 1.0, 0.0)
    for i in range(1, size + 1):
        heard[i, rng.integers(i)] = 1
    heard *= (1 - np.eye(size + 1)) * rng.uniform(0.1, 5, heard.shape)
    edges = [(j, i, heard[i, j]) for i, j in np.argwhere(heard) if i]
    total = np.diag(heard[1:].sum(axis=1))
    M = np.linalg.solve(np.eye(size) + total, total - heard[1:, 1:])

    for coupling in ("robust", "fastest"):
        fleet = fleet_of(size, edges, coupling)
        errors = np.kron(np.eye(size), BASE.leader.S) - np.kron(M, graph.coupling_gain(fleet))
        rate = np.abs(np.linalg.eigvals(errors)).max()
        assert rate < 1
        assert graph.convergence_rate(fleet) == pytest.approx(rate, abs=1e-7)
    multiples = np.linspace(0, 4, 4001)
    assert rate <= np.abs(1 - np.outer(multiples, np.linalg.eigvals(M))).max(axis=1).min() + 1e-7


def test_large_graphs():
    size = 20_000
    chain = [(i, i + 1) for i in range(size)]
    assert graph.depths(fleet_of(size, chain))[f"f{size}"] == size
    F = graph.coupling_gain(fleet_of(size, chain, "fastest"))
    np.testing.assert_allclose(F, 2 * BASE.leader.S)

    ring = fleet_of(size, [*chain, (size, 1)])
    assert graph.convergence_rate(ring) is None
    assert np.array_equal(graph.coupling_gain(ring), BASE.leader.S)
    assert "relay" in refusal(graph.coupling_gain, replace(ring, coupling="fastest")).cause
