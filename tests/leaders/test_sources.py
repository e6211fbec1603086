"""How the leaders move."""

import cmath
import math

import numpy as np
import pytest

from datasync_core.leaders import SteeredLeader
from datasync_core.leaders.robot import RobotLeader
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.broadcast import Halt, Places, Slot
from datasync_core.model.leader import LeadingRobot
from datasync_core.simulation.rehearsal import rehearse
from support.steered import PERIOD, carts, distance_to, plane

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def drive(leader, steps, first=0, **options):
    return np.array([leader.step(k, k * PERIOD, **options) for k in range(first, first + steps)])


def within_limits(states, path):
    velocity = np.diff(plane(states)) / PERIOD
    assert np.abs(velocity).max() <= path.speed * (1 + 1e-9)
    assert np.abs(np.diff(velocity)).max() / PERIOD <= path.max_acceleration * 1.02
    assert np.abs(np.diff(states[:, 4 + Slot.HEADING])).max() / PERIOD <= path.max_turn_rate + 1e-9
    np.testing.assert_allclose(plane(states[:-1, 2:]), velocity, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_path_passes_every_waypoint_within_its_limits(seed):
    random = np.random.default_rng(seed)
    points = np.cumsum(random.normal(size=(6, 2)) * random.choice([0.03, 0.6], (6, 1)), axis=0)
    points[3] = points[[1, 2, 3][seed % 3]]  # straight back, a point twice, or neither
    corner = [0, 0.05, 0.2, 1][seed % 4]
    keys = {"points": points.tolist(), "corner": corner, "speed": 0.4, "max_turn_rate": 1.5}
    fleet = carts({"path": keys})
    states = rehearse(fleet, 1200)
    course, waypoints = plane(states), plane(points)
    within_limits(states, fleet.steering.source)
    assert course[0] == waypoints[0] and abs(course[-1] - waypoints[-1]) < 1e-9
    assert states[0, 4 + Slot.HEADING] == pytest.approx(cmath.phase(waypoints[1] - waypoints[0]))
    assert distance_to(waypoints, course).max() <= corner + 1e-3
    assert distance_to(course, waypoints).max() <= corner + 1e-9


@pytest.mark.parametrize("points", [SQUARE, [*SQUARE, [0, 0]], [[0, 0], [1, 0]]])
def test_a_closed_path_goes_round_for_ever(points):
    fleet = carts({"path": {"points": points, "closed": True, "speed": 0.3, "max_turn_rate": 1}})
    states = rehearse(fleet, 1500)
    within_limits(states, fleet.steering.source)
    assert distance_to(plane(np.array(points)), plane(states[1000:])).max() <= 0.201


@pytest.mark.parametrize("goal", [-1 + 0j, 0.75 + 0j, 1 + 1j, 5 + 0.01j])
def test_a_goal_that_comes_at_full_speed_is_reached_within_the_limits(goal):
    fleet = carts({"path": {"points": [[0, 0], [9, 0]]}})
    leader = SteeredLeader(fleet)
    states = [drive(leader, 100)]
    for first in range(100, 1100, 20):  # from a publisher that repeats itself
        assert leader.source.go([goal], first * PERIOD, heading=2.0) == ""
        states.append(drive(leader, 20, first))
    states = np.vstack(states)
    within_limits(states, fleet.steering.source)
    assert plane(states)[-1] == pytest.approx(goal)
    assert math.remainder(states[-1, 4 + Slot.HEADING] - 2.0, math.tau) == pytest.approx(
        0, abs=1e-3
    )


def test_a_planner_that_replans_from_where_the_leader_was_does_not_turn_it_round():
    leader = SteeredLeader(carts({"path": {"points": [[0, 0], [3, 0]]}}))
    states = drive(leader, 20)
    for first in range(20, 300, 20):
        was = plane(states)[-5]
        leader.source.go(list(np.linspace(was, 3, 60)), first * PERIOD)
        states = np.vstack([states, drive(leader, 20, first)])
    assert states[20:, 2].min() > 0.149


@pytest.mark.parametrize(
    ("points", "cause"), [([], "no pose"), ([complex(math.nan)], "not finite"), ([9j], "arena")]
)
def test_a_bad_route_is_refused_and_the_old_one_kept(points, cause):
    fleet = carts({"path": {"points": SQUARE}}, safety={"arena": [-3, 3, -3, 3]})
    leader = SteeredLeader(fleet)
    assert cause in leader.source.go(points, 0.0)
    np.testing.assert_array_equal(drive(leader, 50), rehearse(fleet, 50))


def test_a_joystick_drives_the_arc_that_its_limits_allow_and_bridges_key_presses():
    leader = SteeredLeader(carts({"joystick": {"start": [1, 2, math.pi / 2]}}))
    states = []
    for first in range(0, 260, 13):
        assert leader.source.command((0.5, 0.0, 1.0), first * PERIOD)
        assert not leader.source.command((math.inf, 0.0, 0.0), first * PERIOD)
        states.append(drive(leader, 13, first))
    states = np.vstack([*states, drive(leader, 20, 260)])
    np.testing.assert_allclose(np.abs(plane(states) - (0.5 + 2j)), 0.5, atol=1e-4)
    np.testing.assert_allclose(np.abs(plane(states[10:260, 2:])), 0.15)
    assert not states[272:, 2:4].any()


@pytest.mark.parametrize("waits", [True, False])
@pytest.mark.parametrize("kind", ["path", "circle"])
def test_only_a_leader_that_waits_pauses_and_slows(kind, waits):
    keys = {"points": [[0, 0], [9, 0]]} if kind == "path" else {"radius": 1, "speed": 0.15}
    fleet = carts({kind: keys, "waits": waits}, formation="turning")
    leader, r = SteeredLeader(fleet), len(fleet.leader.S)
    stretches = [{}, {"held": True}, {"pace": 0.4}, {}]
    states = np.vstack([drive(leader, 100, 100 * i, **each) for i, each in enumerate(stretches)])
    course = plane(states[:, :r] @ fleet.leader.R.T)
    speeds = np.abs(np.diff(course)) / PERIOD
    expected = [0.15, 0, 0.06, 0.15] if waits else [0.15] * 4
    np.testing.assert_allclose(speeds[[98, 100, 298, 398]], expected, atol=1e-4)
    assert np.diff(speeds).max() < 0.02
    foreseen = plane(states[:-1, :r] @ (fleet.leader.R @ fleet.leader.S).T)
    np.testing.assert_allclose(foreseen, course[1:], atol=1e-12)
    if kind == "circle":  # back on the formula itself, which a follower tracks without error
        assert not states[-1, 2:r].any()


def follow(poses, rate=100):
    """A RobotLeader after these poses; None is a frame that did not come."""
    leader = RobotLeader(LeadingRobot("/lead"))
    for frame, pose in enumerate(poses):
        if pose is not None:
            leader.measure(Measurement(*pose), frame / rate)
    return leader, (len(poses) - 1) / rate


def cruise(seconds, rate=100, speed=0.2):
    return [(1 + speed * frame / rate, 0.0, 0.0) for frame in range(round(seconds * rate))]


@pytest.mark.parametrize(("rate", "speed"), [(100, 0.15), (30, 0.5), (5, 0.3), (100, 2.0)])
def test_a_leading_robot_is_tracked_through_noise_outliers_and_a_wrapped_yaw(rate, speed):
    random = np.random.default_rng(rate)
    leader = RobotLeader(LeadingRobot("/lead", origin=(1, 2, 0.5)))
    for frame in range(20 * rate):
        now = frame / rate
        heading = speed * now**2 / (now + 1)
        true = cmath.rect(1, heading) / 1j
        x, y, yaw = random.normal([true.real, true.imag, heading], [0.0005, 0.0005, 0.003])
        x += 0.05 * (rate > 5 and frame % 97 == 50)
        leader.measure(Measurement(x, y, math.remainder(yaw, math.tau)), now, 100 + now)
        motion = leader.step(now, 1.0)
        assert motion.halt == Halt.NONE
        if now > 2:
            slack = 0.004 + 0.006 * speed**2
            assert abs(motion.position - (1 + 2j + true * cmath.rect(1, 0.5))) < slack
            assert abs(motion.heading - 0.5 - heading) < 0.012


@pytest.mark.parametrize(
    ("after", "halt"),
    [
        ([None] * 30, Halt.NONE),
        ([None] * 50, Halt.SILENT),
        ([(math.nan, 0, 0)] * 50, Halt.SILENT),
        ([(9, 9, 2)] * 10 + [(1.42, 0, 0)], Halt.NONE),
        ([(1.45, 0.05, 0.05)] * 30, Halt.NONE),
        ([None] * 300 + [(2.0, 0, 0)] * 30, Halt.NONE),
        ([None] * 300 + [(1.4, 0, 0)] * 30, Halt.NONE),
        ([None] * 100 + [(0, 0, 0)] * 30, Halt.JUMPED),
        ([(1.4, 0.3, 0)] * 30 + [(1.4, 0, 0)] * 90, Halt.JUMPED),
        ([(1.4, 0, math.pi)] * 30, Halt.JUMPED),
    ],
    ids=[
        "drop-out",
        "silence",
        "NaN",
        "glitch",
        "correction",
        "drove on unseen",
        "stopped unseen",
        "reset",
        "there and back",
        "flip",
    ],
)
def test_what_stops_the_fleet_behind_a_robot(after, halt):
    leader, now = follow(cruise(2) + after)
    motion = leader.step(now, 1.0)
    assert motion.halt == halt
    assert not (halt and motion.x_r[2:].any())
    leader.resume()
    assert (leader.halt(now) == Halt.NONE) == (halt != Halt.SILENT)


def test_a_driver_that_repeats_its_last_message_is_silent():
    leader = RobotLeader(LeadingRobot("/lead"))
    for frame in range(60):
        leader.measure(Measurement(0, 0, 0), frame / 100, stamp=7.0)
    assert leader.halt(0.6) == Halt.SILENT


@pytest.mark.parametrize(
    "leader",
    [
        {"path": {"points": SQUARE, "closed": True}},
        {"joystick": {}},
        {"circle": {"radius": 1, "speed": 0.15}, "waits": True},
    ],
    ids=["path", "joystick", "formula"],
)
def test_a_restarted_leader_goes_on_with_its_track_and_its_change(leader):
    keys = {"formations": {"far": {"a": [-1, 0.2]}}, "schedule": [{"at": 9, "form": "far"}]}
    fleet = carts(leader, formation="trail", **keys)
    first, second = SteeredLeader(fleet), SteeredLeader(fleet)
    for step in range(200):
        if "joystick" in leader:
            first.source.command((0.15, 0, 0.2), step * PERIOD)
        first.step(step, step * PERIOD)
    last = drive(first, 40, 200, held=True)[-1]
    second.restore(240, last)
    places = [Places(fleet).of("a", drive(each, 200, 240)) for each in (first, second)]
    np.testing.assert_allclose(*places, atol=1e-3)


def test_a_restarted_leader_keeps_the_track_until_it_hears_its_robot():
    fleet = carts({"robot": {"odom": "/lead", "sim": {}}}, formation="trail")
    last, leader = rehearse(fleet, 800)[-1], SteeredLeader(fleet)
    leader.restore(800, last)
    states = drive(leader, 20, 800)
    assert (states[:, 4 + Slot.HALT] == Halt.SILENT).all()
    places = Places(fleet).of("a", np.array([last, states[-1]]))
    np.testing.assert_allclose(*places, atol=1e-3)
