"""What a run's result keeps of the notices in its bag."""

from types import SimpleNamespace

import numpy as np
import pytest

from datasync_core import learn_fleet, simulate
from datasync_core.avoidance.config import avoidance_config
from datasync_core.fleet import load_fleet
from datasync_core.localisation.measurement import Measurement
from datasync_core.results.replay.bodies import Bodies
from datasync_core.robot import Pipeline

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


def warns_of_b(record, **fields):
    bodies = Bodies(SimpleNamespace(fleet=record.fleet, topics=lambda _: {"/a/body": "a"}))
    bodies.add("/a/body", 0, SimpleNamespace(time=10.0, pose=np.array([1.0, 0, 0]), **fields))
    return any("a has never heard b" in each for each in bodies.completed(record).warnings)


@pytest.mark.parametrize("drove", [False, True])
def test_a_robot_that_was_never_heard_is_a_warning_if_another_drove(record, drove):
    pipeline = Pipeline(record.fleet, "a", avoidance_config(record.fleet, "a"))
    for now in (0.0, 10.0):
        pipeline.estimator.measure(Measurement(0.0, 0.0, 0.0), now)
        pipeline.announce(now)
    notice = pipeline.notice(10.0)
    assert "has never heard b" in notice

    unheard = pipeline.collisions.never_heard() if drove else []
    assert warns_of_b(record, notice=notice, unheard=unheard) == drove
    format_2_calls = np.array([7, 0, 0, 6, 4, 0, 10.0, 0.1 * drove, 0, 0])
    assert warns_of_b(record, notice=notice, calls=format_2_calls) == drove
