"""The estimate of one follower against that of the whole fleet, and against its definition."""

from array import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from datasync_core.model.fleet import Network
from datasync_core.protocol.batch import BatchObserver
from datasync_core.protocol.links import LOST, Links, fate
from datasync_core.protocol.observer import LeaderObserver, incoming
from support.reference import X_R0, R, S
from support.small_fleets import fleet_of

LEADER = {"S": S.tolist(), "R": R.tolist(), "x0": X_R0.tolist()}
FOLLOWER = {"C": [[1, 0], [0, 1]]}


def pair(**keys):
    fleet = fleet_of(dict.fromkeys("ab", FOLLOWER), leader=LEADER, **keys)
    edges = incoming(fleet, "b")
    observer = LeaderObserver(fleet, S, edges[0].target)
    return observer, Links(fleet, observer)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    loss=st.sampled_from([0, 0.3, 0.9]),
    delay=st.integers(0, 4),
    protocol=st.sampled_from(["consensus", "relay"]),
)
def test_followers_one_by_one_equal_the_fleet_at_once(seed, loss, delay, protocol):
    random = np.random.default_rng(seed)
    names = ["leader", *"abcde"]
    pairs = {(names[random.integers(i)], names[i]) for i in range(1, 6)}
    pairs |= {tuple(random.choice(names[1:], 2, replace=False)) for _ in range(4)}
    graph = [{"from": j, "to": i, "weight": random.uniform(0.2, 3)} for j, i in sorted(pairs)]
    network = {"loss": loss, "delay": delay, "timeout": 0.25}
    keys = {"leader": LEADER, "graph": graph, "network": network, "protocol": protocol}
    fleet = fleet_of(dict.fromkeys(names[1:], FOLLOWER), seed=seed, **keys)
    F = 0.9 * S
    edges = {name: incoming(fleet, name) for name in fleet.followers}
    each = {name: LeaderObserver(fleet, F, name) for name in fleet.followers}
    links = {name: Links(fleet, each[name]) for name in fleet.followers}
    together, x_r = BatchObserver(fleet, F), X_R0
    for step in range(40):
        sent = {name: (e.origin, array("d", e.v)) for name, e in each.items()}
        sent["leader"] = step, array("d", x_r)
        for name, observer in each.items():
            for link, edge in enumerate(edges[name]):
                links[name].receive(link, step, *sent[edge.source])
            observer.advance()
            links[name].deliver()
        together.advance(x_r)
        x_r = S @ x_r
        assert np.allclose([e.v for e in each.values()], together.v, rtol=0, atol=1e-12)


def test_a_late_value_is_advanced_and_an_older_one_ignored():
    observer, links = pair()
    observer.jump(10, 0, np.zeros(3), held_at=10)
    links.receive(0, 7, 6, array("d", X_R0))
    links.receive(0, 7, 6, array("d", [9, 9, 9]))
    links.receive(0, 5, 4, array("d", [9, 9, 9]))
    observer.advance()
    assert np.allclose(observer.v, np.linalg.matrix_power(S, 4) @ X_R0 / 2)


def test_a_silent_neighbour_is_dropped():
    observer, links = pair(network={"timeout": 0.5})
    links.receive(0, 0, 0, array("d", X_R0))
    observer.jump(11, 0, [1.0, 2.0, 3.0], held_at=11)
    observer.advance()
    assert np.allclose(observer.v, S @ [1, 2, 3])


@pytest.mark.parametrize(
    ("step", "origin", "v"),
    [
        (3, 2, [1, 2]),
        (3, 2, [1, np.nan, 3]),
        (3, 2, [np.inf, 0, 0]),
        (-1, -1, [0] * 3),
        (3, 4, [0] * 3),
    ],
)
def test_malformed_estimates_are_recognised(step, origin, v):
    _, links = pair()
    assert links.well_formed(3, 2, array("d", [1, 2, 3]))
    assert not links.well_formed(step, origin, array("d", v))


def test_injected_faults_have_the_stated_distribution():
    fates = np.array([fate(Network(loss=0.4, delay=4), 12345, step) for step in range(20_000)])
    assert np.mean(fates == LOST) == pytest.approx(0.4, abs=0.01)
    assert np.bincount(fates[fates != LOST]) / len(fates) == pytest.approx([0.12] * 5, abs=0.01)
