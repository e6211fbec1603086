"""A pose that arrives late is extrapolated to where the robot is now."""

import pytest

from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import Robot, Safety

SPEED = 0.2


@pytest.mark.parametrize(
    ("given", "true", "twist"),
    [
        (None, 0.01, None),
        (0.04, 0.04, None),
        (None, 0.0, (SPEED, 0, 0)),
        (0.1, 0.1, (SPEED, 0, 0)),
    ],
)
def test_the_state_is_the_true_position(given, true, twist):
    robot = Robot("diff_drive", "/odom", "/cmd_vel", lookahead=0.15, latency=given)
    estimator = PoseEstimator(robot, Safety())
    for frame in range(301):
        now = frame / 100
        estimator.measure(Measurement(SPEED * (now - true), 0.0, 0.0, twist), now)
    assert estimator.state(now)[0] == pytest.approx(SPEED * now + 0.15, abs=1e-5)
