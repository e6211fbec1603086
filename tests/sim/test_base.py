"""The simulated base's faults have the sizes that the fleet file asks for."""

import math

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.model.fleet import SimBase
from datasync_core.simulation.base import AbsoluteSensor, BaseModel
from support.small_fleets import lone


def base(kind="diff_drive", **keys):
    return BaseModel(SimBase(lag=0.0, **keys), kind, 0.05, 0, "r")


@pytest.mark.parametrize(
    "asked, reached",
    [
        ((0.01, 0, 0), (0, 0, 0)),
        ((0.02, 0, 0.05), (0.015, 0, 0.075)),  # the left wheel stands still
        ((1, 0, 0), (0.3, 0, 0)),
        ((0.3, 0, 1), (0.2, 0, 0.5)),  # the right wheel is at its limit
    ],
)
def test_dead_band_and_limit_act_on_each_wheel(asked, reached):
    model = base(dead_band=0.02, wheel_speed=0.3, track=0.4)
    model.command(asked)
    model.advance(0.1)
    assert model.measure().velocity == pytest.approx(reached)


def test_odometry_drifts_and_resets_while_the_true_pose_goes_on():
    model = base(drift=0.02, resets=(10.0,))
    model.advance(5.0)
    model.command((0.2, 0, 0))
    model.advance(9.95)
    measured = model.measure()
    assert math.hypot(measured.x, measured.y) == pytest.approx(1.02 * 1.99, rel=1e-3)
    assert measured.yaw == pytest.approx(0.02 * 1.99)
    model.advance(0.05)
    assert model.silent
    model.advance(0.55)
    assert not model.silent
    assert model.measure().x == pytest.approx(1.02 * 0.11, rel=1e-3)
    assert model.true_pose == pytest.approx((2.11, 0, 0))


def test_outliers_and_dropouts_come_at_their_rates():
    model, errors, silent = base(outliers=0.5, outlier_size=0.2, dropouts=0.25), [], []
    for _ in range(8000):
        model.advance(0.05)
        measured = model.measure()
        errors.append(round(math.hypot(measured.x, measured.y), 9))
        silent.append(model.silent)
    assert set(errors) == {0, 0.2}
    assert np.count_nonzero(errors) == pytest.approx(200, rel=0.25)
    assert np.count_nonzero(np.diff(silent)) / 2 == pytest.approx(100, rel=0.3)


def test_the_absolute_pose_is_the_true_one_noisy_and_late():
    keys = SimBase(lag=0.0, drift=0.1)
    model = BaseModel(keys, "diff_drive", 0.05, 0, "r")
    sensor, errors = AbsoluteSensor(keys, (1.0, 2.0, math.pi / 2), 0, "r"), []
    model.command((0.2, 0, 0))
    for _ in range(1000):
        model.advance(0.05)
        if fix := sensor.poll(model):
            taken, (x, y, _) = fix
            assert model.now - taken == pytest.approx(0.2)
            errors += [x - 1, y - 2 - 0.2 * taken]
    assert len(errors) == 200
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize(
    "robot, words",
    [
        ({"sim": {"resets": [-1]}}, "seconds from 0"),
        ({"sim": {"drift": 2}}, "drift"),
        ({"correction": "/a b"}, "not a valid ROS topic"),
        ({"correction": "/f/odom"}, "already the odom of f"),
    ],
)
def test_bad_keys_are_named(robot, words):
    with pytest.raises(InputError, match=words):
        lone({"robot": {"kind": "diff_drive"} | robot}, leader={"point": [0, 0]})
