"""What a robot learns, and whether its verdict is true, on bases built apart from the product."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.design import recheck
from datasync_core.gains_file import make_gains, read_gains, write_gains
from datasync_core.learning import learn_fleet, learn_follower
from datasync_core.model.samples import Episode, Samples
from datasync_core.vehicles.response import learned_response
from support.bases import drive, joystick, lagging, ringing, true_radius, unusual_base
from support.public import public
from support.small_fleets import lone

PERIOD = 0.05
CIRCLE = {"circle": {"radius": 1, "speed": 0.1}}
UNLIKE = lagging(0.9, 0.1, 1), lagging(0.6, 0.3, 3)


def fleet_with(leader=CIRCLE, **design):
    return lone({"robot": {"kind": "diff_drive"}, "design": design}, leader=leader)


def logged(motors=UNLIKE, twists=None, **options):
    random = np.random.default_rng(0)
    twists = joystick(random, 500, 12) if twists is None else twists
    return drive(motors, twists, PERIOD, random, **options)


def learn(samples, fleet=None):
    fleet = fleet or fleet_with()
    return learn_follower(fleet, fleet.followers["f"], samples)


@pytest.fixture(scope="module")
def design():
    return learn(logged())


def assert_found(design, motors=UNLIKE):
    response = learned_response(design.details)
    for channel, motor in zip((response.speed, response.turn), motors, strict=True):
        expected = motor.gain, motor.denominator[0], motor.delay * PERIOD
        assert (channel.gain, channel.lag, channel.delay) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("headings", [False, True])
@pytest.mark.parametrize("start", [(0, 0.3), (900 - 400j, -2.5)])
def test_both_channels_are_found_wherever_the_robot_is_and_faces(headings, start):
    assert_found(learn(logged(headings=headings, start=start)))


def test_outliers_jumps_and_gaps_are_left_out():
    (whole,) = logged(twists=joystick(np.random.default_rng(1), 900, 12)).episodes
    x = whole.x.copy()
    x[[40, 222, 640], :2] += [0.05, -0.2]
    x[700:, :2] += 1.0
    parts = (slice(0, 300), slice(310, 900))
    episodes = (Episode(x[p.start : p.stop + 1], whole.u[p], whole.w[p]) for p in parts)
    design = learn(Samples(tuple(episodes)))
    assert_found(design)
    assert "3 outliers and 1 jump left out" in design.reason


def test_accepted_gains_are_stable_on_unusual_bases():
    fleet, radii = fleet_with(), []
    for seed in range(1000, 1016):
        motors, twists, options = unusual_base(seed)
        design = learn(drive(motors, twists, PERIOD, np.random.default_rng(seed), **options), fleet)
        if design.controller is not None:
            radii.append(true_radius(design, fleet, motors))
    assert len(radii) >= 6 and max(radii) < 1


def test_a_resonance_that_the_fit_misses_still_decides(monkeypatch):
    motors = ringing(1.0, 5.0, 0.1, 1), ringing(1.0, 5.0, 0.1, 1)
    samples, fleet = logged(motors, joystick(np.random.default_rng(0), 1500, 60)), fleet_with()
    assert true_radius(learn(samples), fleet, motors) < 1
    monkeypatch.setattr("datasync_core.design.robot.verdict._trusted", lambda *_: True)
    assert true_radius(learn(samples), fleet, motors) > 1


def one_arc(speed=0.15):
    (episode,) = logged(twists=np.tile([speed, 0.4], (500, 1))).episodes
    return Samples((Episode(episode.x[100:], episode.u[100:], episode.w[100:]),))


def with_other_commands():
    (episode,), (other,) = logged().episodes, logged(start=(0, 2.0)).episodes
    return Samples((replace(episode, u=other.u[::-1]),))


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (one_arc, "leave open how"),
        (lambda: one_arc(-0.15), "leave open how"),
        (with_other_commands, "unexplained|does not answer"),
        (lambda: logged(twists=np.tile([0.1, 0.3], (30, 1))), "too few samples"),
        (lambda: logged((lagging(1e-9, 0.1, 0),) * 2), "does not answer"),
        (lambda: logged((lagging(-1, 0.1, 0), UNLIKE[1]), headings=True), "against its command"),
        (
            lambda: logged(
                twists=joystick(np.random.default_rng(0), 400, 9) * [1, 0], headings=True
            ),
            "turn rate was never commanded",
        ),
    ],
)
def test_data_that_cannot_support_a_controller_are_refused_with_the_cause(samples, cause):
    design = learn(samples())
    assert design.verdict == "refused" and design.advice
    assert any(words in design.reason for words in cause.split("|"))


@pytest.mark.parametrize("asked", [None, 1.0])
def test_the_delay_margin_is_kept_on_the_true_base(asked):
    fleet = fleet_with({"point": [0, 0]}, **({"delay_margin": asked} if asked else {}))
    design = learn(logged(), fleet)
    stated = design.details["margins"]["delay"]

    def radius(seconds):
        later = [replace(motor, delay=motor.delay + round(seconds / PERIOD)) for motor in UNLIKE]
        return true_radius(design, fleet, later)

    assert stated >= (asked or 0.4)
    assert radius(stated - 0.06) < 1 < radius(stated + 0.06)


def test_the_gain_margin_is_that_of_the_true_base():
    fleet = fleet_with({"point": [0, 0]})
    design = learn(logged(), fleet)
    stated = design.details["margins"]["gain_high"]
    low, high = (
        true_radius(design, fleet, [replace(m, gain=m.gain * stated * share) for m in UNLIKE])
        for share in (0.9, 1.1)
    )
    assert stated > 2 and low < 1 < high


def test_too_short_a_settling_time_is_refused_with_one_that_is_not():
    refusal = learn(logged(), fleet_with(settling_time=0.4))
    quickest = refusal.details["quickest_settling_time"]
    assert refusal.verdict == "refused" and f"{quickest:g} s" in refusal.reason
    assert learn(logged(), fleet_with(settling_time=quickest)).verdict == "estimated"


def test_stored_gains_are_checked_again(design, tmp_path):
    fleet = fleet_with()
    write_gains(tmp_path / "gains.json", make_gains(fleet, fleet.leader.S, {"f": design}))
    stored = read_gains(tmp_path / "gains.json").followers["f"]

    def problems(design, samples=None):
        return " ".join(recheck(design, fleet.followers["f"], fleet.leader, samples))

    assert problems(stored) == problems(stored, logged()) == ""
    late = logged([replace(motor, delay=20) for motor in UNLIKE])
    assert "the data" in problems(stored, late)
    for K, words in [
        (20 * design.controller.K, "do not stabilise"),
        (np.eye(2, 4)[::-1], "changed"),
    ]:
        assert words in problems(replace(stored, controller=replace(stored.controller, K=K)))
    details = copy.deepcopy(stored.details)
    details["doubts"][0]["spread"] = "none"
    assert "malformed" in problems(replace(stored, details=details))


def test_a_teleoperated_turtlebot_that_mostly_drives_straight():
    robot = {"kind": "diff_drive", "odom": "/odom", "cmd_vel": "/cmd_vel"}
    follower = {"robot": robot, "data": str(public("bags/tb3_roomba_walker"))}
    design = learn_fleet(lone(follower, leader=CIRCLE, period=0.2)).followers["f"]
    assert design.verdict == "estimated"
    assert learned_response(design.details).speed.gain == pytest.approx(0.99, abs=0.03)
