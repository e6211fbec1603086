"""Step responses on the true physical plants: overshoot, pace and the asked settling time."""

from array import array
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from datasync_core import design_follower, learn_fleet, simulate
from datasync_core.design import model_based
from datasync_core.protocol.control_law import ControlLaw
from physical_plants import MACHINES, machine
from steps import Case
from support.plants import leader_of
from support.small_fleets import fleet_of


def case_of(name, variant=7, **keys):
    plant = machine(name, np.random.default_rng(variant))
    return Case(plant, plant.period, **keys)


def known(case, **options):
    """The design for the plant itself, by default with an internal model."""
    options = {"internal_model": True} | options
    follower = case.follower()
    follower = replace(follower, design=replace(follower.design, **options))
    H = None if case.sensors is None else case.H
    A, B = case.machine.sampled(case.period)
    return model_based(A, B, follower, case.leader, H=H, period=case.period)


@pytest.mark.parametrize("name", MACHINES)
def test_a_learned_default_is_calm_robust_and_as_predicted(name):
    case = case_of(name)
    design = case.learn()
    assert design.verdict == "estimated" and design.details["internal_model"]
    overshoot, settling = case.step(design)
    assert overshoot < 0.05
    assert settling == pytest.approx(design.details["step"]["settling_time"], rel=0.15)
    assert all(case.stable(design, *change) for change in ((0.55, 0), (2, 0), (1, 1)))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("name", MACHINES)
def test_the_sample_rate_does_not_set_the_pace(name, hidden):
    case = case_of(name, limit=8.0)
    case = replace(case, sensors=case.machine.sensors[0] if hidden else None)
    overshoot, settling = case.step(known(case))
    faster = known(replace(case, period=case.period / 25)).details["step"]
    assert max(overshoot, faster["overshoot"]) < 0.05
    assert 0.75 < faster["settling_time"] / settling < 1.3


@pytest.mark.parametrize(("name", "sensors"), [("two_masses", None), ("quadrotor", (0, 2))])
def test_a_short_quick_log_gives_the_pace_of_a_long_slow_one(name, sensors):
    case = case_of(name, noise=0.0, sensors=sensors)
    rates = [replace(case, period=case.period / factor) for factor in (1, 25)]
    slow, fast = (each.step(each.learn())[1] for each in rates)
    assert fast == pytest.approx(slow, rel=0.2)


def test_a_margin_that_is_just_missed_hardly_changes_the_pace():
    """At the usual rate, this pole's default bears a little less loss of gain than is healthy."""
    case = case_of("cart_pole", 200, noise=0.0, seed=200)
    faster, design = replace(case, period=case.period / 25), case.learn()
    assert design.controller.memory is None and case.stable(design, 0.48)
    assert faster.step(faster.learn())[1] == pytest.approx(case.step(design)[1], rel=0.25)


@pytest.mark.parametrize("seed", [0, 100, 101, 200])
def test_a_stiff_loop_from_a_short_log_keeps_a_limited_pole_upright(seed):
    case = case_of("cart_pole", seed, limit=2.0, seed=seed)
    rates = [replace(case, period=case.period / factor) for factor in (1, 25)]
    (slow_overshoot, slow), (fast_overshoot, fast) = (each.step(each.learn()) for each in rates)
    assert max(slow_overshoot, fast_overshoot) < 0.02
    assert slow < 6 and fast == pytest.approx(slow, rel=0.3)


def test_a_limited_mass_settles_alike_at_20_and_500_hz():
    case = case_of("mass", limit=1.0, noise=1e-4)
    rates = [replace(case, period=period) for period in (0.05, 0.002)]
    (slow_overshoot, slow), (fast_overshoot, fast) = (each.step(each.learn()) for each in rates)
    assert max(slow_overshoot, fast_overshoot) < 0.02
    assert slow < 5 and fast == pytest.approx(slow, rel=0.2)


def test_tighter_limits_and_a_fainter_excitation_slow_the_default():
    def settling(limit, amplitude):
        case = case_of("mass", noise=0.0, limit=limit)
        (log,) = case.record().episodes
        samples = replace(
            case.record(), episodes=(replace(log, x=amplitude * log.x, u=amplitude * log.u),)
        )
        return case.step(design_follower(samples, case.follower(), case.leader, case.period))[1]

    assert 1.5 * settling(1.0, 1.0) < settling(0.2, 1.0) < np.inf
    assert 1.5 * settling(None, 1.0) < settling(None, 0.1) < np.inf


@pytest.mark.parametrize("factor", [0.7, 1.5, 12])
@pytest.mark.parametrize("name", ["motor", "spring", "two_heaters", "quadrotor", "cart_pole"])
def test_an_asked_settling_time_is_met(name, factor):
    case = case_of(name)
    asked = factor * known(case).details["step"]["settling_time"]
    design = known(case, settling_time=asked)
    overshoot, settling = case.step(design)
    assert overshoot < 0.02 and 0.7 <= settling / asked <= 1
    assert case.stable(design, 0.6) and case.stable(design, 1.6)


@pytest.mark.parametrize("keys", [{"limit": 1.0, "noise": 0.0}, {}])
def test_a_refused_settling_time_names_one_that_is_met(keys):
    case = case_of("mass", **keys)
    refused = case.learn(settling_time=0.1)
    quickest = refused.details["quickest_settling_time"]
    assert refused.details["cause"] == "settling_time" and f"{quickest:g} s" in refused.reason
    assert 0.6 <= case.step(case.learn(settling_time=quickest))[1] / quickest <= 1.2
    assert case.learn(settling_time=0.7 * quickest).verdict == "refused"


def test_a_reference_beyond_the_limits_is_named():
    case = case_of("oven", limit=0.5)
    assert "too tight" in known(case).advice[0]
    assert "too tight" in known(case, settling_time=1e4).reason


def test_a_bound_that_is_too_large_is_named_before_a_settling_time():
    plant = {"A": 1.2, "B": 0.4, "process_noise": 1e-4}
    design = {"noise_bound": 50, "settling_time": 0.01}
    fleet = fleet_of({"f": {"C": 1, "plant": plant, "design": design}})
    assert learn_fleet(fleet).followers["f"].details["cause"] == "bound_too_large"


def test_a_certificate_covers_the_reference_filter():
    plant = {"A": 0.8, "B": 0.4, "process_noise": 1e-4}
    design = {"noise_bound": 1e-3, "settling_time": 10}
    fleet = fleet_of({"f": {"C": 1, "plant": plant, "design": design}})
    run = simulate(fleet, learn_fleet(fleet), 400)
    assert run.gains.followers["f"].verdict == "certified"
    assert 7 < 0.05 * np.flatnonzero(abs(run.tracks["f"].y - 1) > 0.02).max() < 10


@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.parametrize("sensors", [None, (0,)])
@pytest.mark.parametrize("origin", [0.0, 1000.0])
def test_nothing_but_model_error_stirs_the_internal_model(origin, sensors, delay):
    """Through a start away from the origin, a creeping v, a jump, a hold and a restart."""
    case = case_of("mass", sensors=sensors, limit=1.0)
    (A, B), leader = case.machine.sampled(), leader_of(1, 1)
    law = known(case, input_delay=delay).controller
    start = law.memory.start * ~law.memory.Be.any(axis=1, keepdims=True)
    from_zero = replace(law, memory=replace(law.memory, start=start))
    references = origin + np.r_[2 - 2 * 0.9 ** np.arange(100), np.full(300, -1.0), np.ones(200)]

    def run(controller):
        loop = ControlLaw(case.follower(), controller, leader)
        x, queue, u, outputs = np.array([origin + 0.5, 0]), [[0.0]] * delay, [], []
        for k, v in enumerate(references):
            signals = (array("d", each) for each in (case.H @ x, [], [v], u))
            u = loop.command(*signals, since=int(k not in (0, 400)))
            u = [0.0] if 100 <= k < 130 else u
            queue = [*queue, u]
            x = A @ x + B @ queue.pop(0)
            outputs.append(x[0] - origin)
        return np.array(outputs)

    plain = known(case, input_delay=delay, internal_model=False).controller
    with_model, without = run(law), run(plain)
    assert_allclose(with_model, without, atol=1e-6)
    assert abs(run(from_zero) - without).max() > 0.1
    assert with_model.min() > -1.05 and with_model[400:].max() < 1.05
