"""What a run's result keeps of the notices in its bag."""

from types import SimpleNamespace

import numpy as np
import pytest

from datasync_core import learn_fleet, simulate
from datasync_core.avoidance.config import avoidance_config
from datasync_core.fleet import load_fleet
from datasync_core.navigation.filter import CollisionFilter
from datasync_core.navigation.journal import Journal
from datasync_core.results.replay.bodies import Bodies

FLEET = """
leader: {point: [0, 0]}
types: {base: {robot: {kind: diff_drive, radius: 0.1, odom_type: pose, sim: {}}}}
followers:
  a: {type: base, offset: [1, 0], robot: {origin: [1, 0, 0]}}
  b: {type: base, offset: [-1, 0], robot: {origin: [-1, 0, 0]}}
graph: [leader -> a -> b]
"""


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("notices") / "fleet.yaml"
    path.write_text(FLEET)
    fleet = load_fleet(path)
    return simulate(fleet, learn_fleet(fleet), 2)


@pytest.mark.parametrize(("speed", "warned"), [(0.0, False), (0.1, True)])
def test_a_robot_that_was_never_heard_is_a_warning_if_another_drove(record, speed, warned):
    journal = Journal(CollisionFilter.start(avoidance_config(record.fleet, "a"), 1))
    for now in (0.0, 10.0):
        journal.locate((1.0, 0.0, 0.0), now)
        journal.announce(now)
    journal.send((speed, 0.0, 0.0), 10.0)
    notice, calls = journal.notice(10.0), np.array(journal.take_calls())
    assert "has never heard b" in notice

    bodies = Bodies(SimpleNamespace(fleet=record.fleet, topics=lambda _: {"/a/body": "a"}))
    trace = SimpleNamespace(time=10.0, pose=np.array([1.0, 0, 0]), notice=notice, calls=calls)
    bodies.add("/a/body", 0, trace)
    warnings = bodies.completed(record).warnings
    assert any("a has never heard b" in each for each in warnings) == warned
