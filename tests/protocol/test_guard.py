import numpy as np
import pytest

from datasync_core.safety.divergence import DivergenceGuard
from support.small_fleets import lone

K = np.arange(2000.0)
PLANT = lone({"C": [[1]]})
ROBOT = lone({"robot": {"kind": "holonomic"}}, leader={"point": [1, 0]})


def stopped_at(fleet, errors, v=None, held=()):
    follower = fleet.followers["f"]
    v = np.ones(len(errors)) if v is None else v
    guard = DivergenceGuard(fleet, follower, np.ones(follower.n), v[:1])
    faults = (guard.check(error, v[k : k + 1], held=k in held) for k, error in enumerate(errors))
    return next((k for k, fault in enumerate(faults) if fault), None)


@pytest.mark.parametrize(
    "errors",
    [
        0.99**K,
        np.abs(np.cos(0.05 * K)) * 0.999**K,
        50 * K * 0.9**K,  # a transient far above its start
        np.abs(np.random.default_rng(0).normal(0, 3, 100_000)),
        np.where(K < 500, 1e-12, 0.5 * (1 - 0.99 ** np.abs(K - 500))),  # a lasting disturbance
    ],
)
def test_stable_loops_run_on(errors):
    assert stopped_at(PLANT, errors) is None


@pytest.mark.parametrize("growth", [1.005, 1.05, 1.4])
def test_growth_is_stopped(growth):
    errors = growth ** K[:1000] * np.abs(np.cos(0.4 * K[:1000]))
    assert growth ** stopped_at(PLANT, errors) < (100 if growth < 1.1 else 1e7)


def test_nan_and_the_users_limit_stop_at_once():
    assert stopped_at(PLANT, [0.1, np.nan]) == 1
    assert stopped_at(lone({"C": [[1]]}, safety={"max_error": 0.5}), [0.1, 0.4, 0.6]) == 2


def test_a_robot_that_runs_away_is_stopped_but_not_one_whose_target_does():
    errors = 1 + 0.01 * K[:300]
    assert stopped_at(ROBOT, errors) <= 100
    assert stopped_at(ROBOT, errors, v=1 + 0.02 * K[:300]) is None


def test_max_error_leaves_out_what_a_robot_lost_while_held_until_it_has_caught_up():
    fleet = lone(
        {"robot": {"kind": "holonomic"}}, leader={"point": [1, 0]}, safety={"max_error": 1}
    )
    lost = [0.1, 0.8, 1.5, 2.2, 1.6, 0.9, 0.1]
    assert stopped_at(fleet, lost) == 2
    assert stopped_at(fleet, lost, held=range(4)) is None
    assert stopped_at(fleet, [*lost, 0.6, 1.2], held=range(4)) == 8
    assert stopped_at(fleet, [0.1, 0.8, 1.5, 2.2], held=range(2)) == 3
    assert stopped_at(fleet, [1.1], held=range(1)) == 0


def test_only_the_rise_while_a_robot_is_held_is_excused():
    errors = 1 + 0.01 * K[:300]
    assert stopped_at(ROBOT, errors, held=range(300)) is None
    assert stopped_at(ROBOT, np.minimum(errors, 3), held=range(190)) is None
    assert stopped_at(ROBOT, errors, held=range(0, 300, 10)) <= 100
