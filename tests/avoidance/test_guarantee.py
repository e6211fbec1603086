"""Whatever is commanded, lost or late, bodies keep their clearance. Judged by the true poses."""

import cmath
import heapq
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.avoidance.config import avoidance_config
from datasync_core.avoidance.filter import CollisionFilter
from datasync_core.avoidance.stopping_region import stopping_region
from datasync_core.model.fleet import Robot as RobotKeys
from datasync_core.model.fleet import SimBase
from datasync_core.model.geometry import STILL, compose
from datasync_core.navigation.planner import LocalPlanner
from datasync_core.simulation.base import BaseModel
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.history import CommandHistory
from datasync_core.vehicles.response import BaseResponse, Channel, Envelope
from support import crowds

PERIOD, CLEARANCE = 0.05, 0.05
FLOOR = {
    "arena": [-1.5, 1.5, -1.5, 1.5],
    "keep_out": [{"circle": [0, 1.2, 0.1]}, {"box": [-0.1, 0.1, -1.5, -1.1]}],
}


def response_of(base):
    channel = Channel(base.gain, base.lag, base.delay * PERIOD)
    return BaseResponse(channel, channel)


def worst_within_the_envelope(base):
    envelope = Envelope()
    return replace(
        base,
        lag=base.lag * envelope.lag_factor,
        gain=base.gain * envelope.gain_factor,
        delay=base.delay + round(envelope.extra_delay / PERIOD),
    )


class Robot:
    """A collision filter and a planner on a bare base, with a clock of their own."""

    def __init__(self, fleet, name, random, change):
        self.keys, base = fleet.followers[name].robot, fleet.plants[name]
        self.clock, self.vehicle = random.uniform(0, 1e5), vehicle_for(self.keys)
        self.history = CommandHistory(self.vehicle, Envelope())
        self.history.learn(response_of(base))
        first_sequence = 2**32 - int(random.integers(1, 99))
        self.filter = CollisionFilter(avoidance_config(fleet, name), self.history, first_sequence)
        self.planner = LocalPlanner(fleet, name, self.filter, self.history)
        self.base = BaseModel(change(base), self.keys.kind, PERIOD, 0, name)

    @property
    def position(self):
        return complex(*compose(self.keys.origin, self.base.true_pose)[:2])

    def step(self, now, u, place=None):
        now, measured = now + self.clock, self.base.measure()
        pose = compose(self.keys.origin, measured.pose)
        self.filter.set_pose(pose, now)
        beacon = self.filter.announce(now)
        if self.filter.is_parked(now):
            self.filter.unpark(now)
        around = self.filter.surroundings(now, hears_leader=place is not None)
        velocity = self.planner.steer((u.real, u.imag), place, pose, around, now)
        wanted = self.vehicle.command(velocity, pose[2])
        twist = self.filter.limit(wanted, self.history.twist, around, self.planner.intent, now)
        self.history.note(twist, now)
        self.base.command(twist)
        return beacon


class Crowd:
    def __init__(self, seed, count, loss=0.0, latest=0, change=lambda base: base):
        self.random = random = np.random.default_rng(seed)
        bases = [crowds.random_base(random, PERIOD) for _ in range(count)]
        starts = np.c_[crowds.ring(count, 0.9), random.uniform(-3, 3, count)]
        self.fleet = crowds.make_fleet(bases, starts, starts[:, :2], safety=FLOOR)
        self.robots = [Robot(self.fleet, name, random, change) for name in self.fleet.followers]
        self.loss, self.latest, self.post, self.steps, self.centres = loss, latest, [], 0, []
        self.deaf = set()  # pairs of a listener and a sender

    def run(self, seconds, command):
        """`command(i)` gives u and a place, or nothing for a robot whose process is dead."""
        for _ in range(round(seconds / PERIOD)):
            now = self.steps * PERIOD
            while self.post and self.post[0][0] <= self.steps:
                _, i, beacon = heapq.heappop(self.post)
                self.robots[i].filter.hear(beacon, now + self.robots[i].clock)
            for i, robot in enumerate(self.robots):
                if (order := command(i)) and (beacon := robot.step(now, *order)):
                    self.send(i, beacon)
                robot.base.advance(PERIOD)
            self.centres.append([(r.position.real, r.position.imag) for r in self.robots])
            self.steps += 1

    def send(self, sender, beacon):
        for i in range(len(self.robots)):
            if (i, sender) not in self.deaf and self.random.random() >= self.loss:
                due = self.steps + 1 + self.random.integers(self.latest + 1)
                heapq.heappush(self.post, (due, i, beacon))

    def charge(self, i, victim):
        """At full speed, with no place to steer by."""
        return (5 * (self.robots[victim].position - self.robots[i].position),)

    def gaps(self):
        centres, radii = np.array(self.centres), np.array([r.keys.radius for r in self.robots])
        shapes = crowds.least_shape_gap(self.fleet.safety, centres, radii)
        return crowds.least_gap(centres, radii), shapes

    def notice(self, i):
        robot = self.robots[i]
        now = self.steps * PERIOD + robot.clock
        return "; ".join(robot.planner.notices(now) + robot.filter.notices(now))


@pytest.mark.parametrize(("seed", "loss", "latest"), [(0, 0, 0), (1, 0.2, 2), (2, 0.5, 12)])
def test_robots_that_charge_at_each_other_and_at_the_walls_keep_their_clearance(seed, loss, latest):
    crowd = Crowd(seed, 4, loss, latest)
    for _ in range(4):
        victims = (np.arange(4) + crowd.random.integers(1, 4, 4)) % 4
        crowd.run(3.5, lambda i, victims=victims: crowd.charge(i, victims[i]))
    crowd.run(10, lambda i: (crowd.robots[i].position * cmath.rect(9, 0.3),))
    assert all(CLEARANCE - 0.003 < gap < CLEARANCE + 0.05 for gap in crowd.gaps())


@pytest.mark.parametrize("seed", range(3))
def test_a_killed_robot_is_avoided_where_it_has_rolled_to(seed):
    crowd = Crowd(seed, 3, 0.2, 2)
    crowd.run(0.8, lambda i: crowd.charge(i, (i + 1) % 3))
    crowd.run(0.15, lambda i: i and crowd.charge(i, 0))
    crowd.robots[0].base.command(STILL)  # its watchdog
    crowd.run(7, lambda i: i and crowd.charge(i, 0))
    assert "no longer hears r1" in crowd.notice(1)
    crowd.run(
        6,
        lambda i: (
            i and (-1.1 + 0.5j * (3 - 2 * i) - crowd.robots[i].position, (-1.1, 0.5 * (3 - 2 * i)))
        ),
    )
    assert crowd.gaps()[0] > CLEARANCE - 0.003
    assert crowd.robots[1].position.real < -0.7


def test_a_robot_that_is_not_heard_stops_and_says_so():
    crowd = Crowd(5, 2)
    crowd.run(1, lambda i: (0.1j,))
    crowd.deaf = {(1, 0)}
    crowd.run(5, lambda i: (0.1j, (0.0, 1.0)))
    before = crowd.robots[0].position
    crowd.run(4, lambda i: (*crowd.charge(i, 1 - i), (0.0, 0.0)))
    assert abs(crowd.robots[0].position - before) < 0.002
    assert crowd.notice(0) == "waiting for an answer from r2"
    assert crowd.gaps()[0] > CLEARANCE - 0.003


def test_a_robot_that_was_never_heard_is_waited_for_and_then_avoided_at_its_origin():
    crowd = Crowd(6, 2)
    start = crowd.robots[1].position
    crowd.run(4, lambda i: i and crowd.charge(1, 0))
    assert abs(crowd.robots[1].position - start) < 0.001
    assert crowd.notice(1) == "waiting for an answer from r1"
    crowd.run(10, lambda i: i and crowd.charge(1, 0))
    assert CLEARANCE - 0.003 < crowd.gaps()[0] < CLEARANCE + 0.03
    assert crowd.notice(1).startswith("blocked by r1; has never heard r1")


@pytest.mark.parametrize("seed", range(3))
def test_bases_that_have_become_as_bad_as_the_envelope_allows_keep_their_clearance(seed):
    crowd = Crowd(seed, 3, 0.2, 2, worst_within_the_envelope)
    crowd.run(8, lambda i: crowd.charge(i, (i + 1) % 3))
    crowd.run(12, lambda i: (crowd.robots[i].position * cmath.rect(9, 0.3),))
    assert all(CLEARANCE - 0.003 < gap < CLEARANCE + 0.1 for gap in crowd.gaps())


@pytest.mark.parametrize(
    ("kind", "seed"), list(itertools.product(["diff_drive", "holonomic"], range(10)))
)
def test_the_stopping_region_holds_the_true_way_to_a_stop(kind, seed):
    random = np.random.default_rng(seed)
    learned = SimBase(random.uniform(0.05, 0.5), random.uniform(0.7, 1.3), int(random.integers(5)))
    lag, gain = learned.lag * random.uniform(0, 1.25), learned.gain * random.uniform(0.5, 1.15)
    true = SimBase(lag, gain, int(random.integers(worst_within_the_envelope(learned).delay + 1)))
    base = BaseModel(true, kind, PERIOD, 0, "a")
    history = CommandHistory(vehicle_for(RobotKeys(kind, "/odom", "/cmd_vel")), Envelope())
    history.learn(response_of(learned))
    for step in range(40):
        if step % 6 == 0:
            twist = random.uniform(-1, 1, 3) * (
                [0.4, 0, 2] if kind == "diff_drive" else [0.3, 0.3, 0]
            )
        history.note(tuple(twist), step * PERIOD)
        base.command(tuple(twist))
        base.advance(PERIOD)
    x, y, heading = base.true_pose
    pending = np.subtract(history.travel_commanded(40 * PERIOD), history.travel_shown(40 * PERIOD))
    sideways = kind == "holonomic"
    region = stopping_region(heading, pending, history.worst.gain, moves_sideways=sideways)
    base.command(STILL)
    for _ in range(50):
        base.advance(PERIOD)
        dx, dy = base.true_pose[0] - x, base.true_pose[1] - y
        for angle in np.linspace(0, math.tau, 12, endpoint=False):
            nx, ny = math.cos(angle), math.sin(angle)
            assert nx * dx + ny * dy <= region.along(angle) + 1e-6
