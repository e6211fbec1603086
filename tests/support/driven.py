"""One simulated robot under a proportional controller. Its link and its sensor can misbehave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.design.robot.identify import identify
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.geometry import compose
from datasync_core.robot import Pipeline
from datasync_core.simulation.base import AbsoluteSensor, BaseModel
from datasync_core.simulation.collect import collect_samples
from datasync_core.vehicles.response import BaseResponse, Channel
from support.small_fleets import lone

PERIOD = 0.05
START = (0.85, -0.1, 1.3)


def circle(t, radius=1.0, speed=0.15):
    return radius * np.array([math.cos(speed / radius * t), math.sin(speed / radius * t)])


@dataclass(frozen=True)
class Link:
    """How odometry arrives. Counts are in steps."""

    every: int = 1
    burst: int = 1
    stamps: str = "sender"  # or "arrival", or "none"
    stalls: float = 0.0  # a second: the computer does nothing for up to a second


class Driven:
    """Set `distort` to change what the sensor says, and `polarity` to rewire the motors."""

    def __init__(self, sim=None, robot=None, link=None, seed=0, learned=True, **keys):
        robot = {"kind": "diff_drive", "max_speed": 0.3, "origin": list(START)} | (robot or {})
        sim = {"lag": 0.15, "delay": 1, "noise": 0.001} | (sim or {})
        fleet = lone({"robot": robot | {"sim": sim}}, leader={"point": [0, 0]}, **keys)
        self.fleet = fleet
        self.robot, self.link = fleet.followers["f"].robot, link or Link()
        self.base = BaseModel(fleet.plants["f"], self.robot.kind, PERIOD, seed, "f")
        self.absolute = AbsoluteSensor(fleet.plants["f"], self.robot.origin, seed, "f")
        self.pipeline = Pipeline(fleet, "f")
        self.estimator = self.pipeline.estimator
        self._lead = 0.0
        if learned:
            self.learn()
        self.place, self.gain, self.polarity = circle, 1.0, np.ones(3)
        self.distort = self.distort_fix = lambda pose: pose
        self.steps, self.travelled = 0, 0.0
        self._random = np.random.default_rng(seed)
        self._queue, self._stalled_until = [], 0.0

    @property
    def now(self):
        return self.steps * PERIOD

    @property
    def true_pose(self):
        return compose(self.robot.origin, self.base.true_pose)

    @property
    def error(self):
        """Of the true controlled point."""
        point = compose(self.true_pose, (self.robot.lookahead, 0, 0))
        return math.dist(point[:2], self.place(self.now))

    def learn(self):
        """Always the default base, so that `sim` says what has changed since."""
        self.pipeline.set_response(BaseResponse(*[Channel(1.0, 0.15, 0.05)] * 2))
        self._lead = 0.2  # the point now lags alike in every direction, so the feedforward leads

    def learn_from_experiment(self, seed):
        """Take the response that this base's own experiment gives, errors and all."""
        fleet = replace(self.fleet, seed=seed)
        samples = collect_samples(fleet, fleet.followers["f"])
        self.pipeline.set_response(identify(samples, self.robot, PERIOD).response)

    def ramp(self, acceleration):
        """Have the base's driver limit the change of its speed ahead."""
        command, speed, most = self.base.command, [0.0], acceleration * PERIOD

        def ramped(twist):
            speed[0] += np.clip(twist[0] - speed[0], -most, most)
            command((speed[0], *twist[1:]))

        self.base.command = ramped

    def run(self, seconds, u=None):
        """Follow `place`, or give the input `u(state)`. Returns the fault."""
        for _ in range(round(seconds / PERIOD)):
            if self.now >= self._stalled_until:
                self._control(u)
            before = self.true_pose
            self.base.advance(PERIOD)
            self.travelled += math.dist(before[:2], self.true_pose[:2])
            self.steps += 1
            self._sense()
        return str(self.estimator.fault or "")

    def _control(self, u):
        now, x = self.now, self.estimator.state(self.now)
        if self.estimator.objection(now):
            self.pipeline.halt(now)
        elif u is not None:
            self.pipeline.command(np.array(u(x), dtype=float), now)
        else:
            place = self.place(now)
            soon = now + self._lead
            ahead = (self.place(soon + PERIOD) - self.place(soon)) / PERIOD
            self.pipeline.command(ahead + self.gain * (place - x[:2]), now, place)
        self.base.command(tuple(self.polarity * self.pipeline.twist))

    def _sense(self):
        link, now = self.link, self.now
        if self.steps % link.every == 0 and not self.base.silent:
            measured = self.base.measure()
            if self.robot.odom_type == "pose":
                measured = replace(measured, velocity=None)
            self._queue.append((Measurement(*self.distort(measured.pose), measured.velocity), now))
        if link.stalls and self._random.random() < link.stalls * PERIOD:
            self._stalled_until = now + self._random.uniform(0.1, 1.0)
        if self.steps % link.burst == 0 and now >= self._stalled_until:
            for i, (measured, made) in enumerate(self._queue[-10:]):
                stamp = {"sender": 1e9 + made, "arrival": now + i * 1e-4, "none": None}[link.stamps]
                self.estimator.measure(measured, now, stamp)
            self._queue.clear()
        if self.robot.correction and (fix := self.absolute.poll(self.base)):
            self.estimator.correct(Measurement(*self.distort_fix(fix[1])), now)


def wander(seed, speed=0.12):
    """Inputs like an experiment's: random directions, pulled back towards the start."""
    random, held = np.random.default_rng(seed), {"steps": 0}

    def u(x):
        held.setdefault("centre", x[:2])
        if held["steps"] <= 0:
            held["steps"], held["angle"] = random.integers(2, 13), random.uniform(0, math.tau)
        held["steps"] -= 1
        direction = np.array([math.cos(held["angle"]), math.sin(held["angle"])])
        return speed * (direction - (x[:2] - held["centre"]) / 0.175)

    return u


def healthy(seed):
    """A random robot that has nothing wrong with it, however it differs from what it learned."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    sim = {
        "lag": pick(0.0, 0.15, 0.15, 0.4),
        "gain": pick(0.5, 1.0, 1.3),
        "delay": pick(0, 1, 7),
        "noise": pick(0.0, 0.001, 0.005),
        "dead_band": pick(0.0, 0.02, 0.04),
        "wheel_speed": pick(0.25, 2.0),
        "track": pick(0.16, 0.6),
        "drift": pick(0.0, 0.1),
        "outliers": pick(0.1, 0.5),
        "outlier_size": pick(0.05, 0.3, 10.0),
        "dropouts": pick(0.1, 0.5),
    }
    if sim["delay"] > 1:  # all three at once would make the controller oscillate in earnest
        sim["gain"] = min(sim["gain"], 1.0)
    robot = {
        "kind": pick("diff_drive", "diff_drive", "holonomic"),
        "odom_type": pick("odometry", "pose"),
        "max_speed": pick(0.2, 0.5),
    }
    if robot["kind"] == "diff_drive":
        robot["reverse"] = pick(True, True, False)
    every, burst = pick((1, 1), (1, 1), (4, 1), (1, 5))
    link = Link(every, burst, pick("sender", "arrival", "none"), pick(0.0, 0.1))
    safety = {"timeout": pick(0.2, 0.5), "arena": [-5, 5, -5, 5]}
    return Driven(sim, robot, link, seed, learned=False, safety=safety)


def ordinary_day(driven, seed):
    """A minute: an experiment, a circle, being held back, and a place that stands still."""
    driven.run(2, lambda x: (0, 0))  # a new process listens before it moves
    driven.run(13, wander(seed))
    driven.learn()
    driven.run(25)
    driven.run(5, lambda x: (0.01, -0.005))
    driven.place = lambda t: np.array([0.5, 0.5])
    return driven.run(15)


def racing(seed):
    """A random base that reacts within 0.25 s and has learned, on its way to a distant place."""
    random = np.random.default_rng(seed)
    lag, delay = random.uniform(0.03, 0.15), int(random.integers(3))
    kind = "holonomic" if random.random() < 0.25 else "diff_drive"
    robot = {"kind": kind, "max_speed": random.uniform(0.22, 0.5)}
    driven = Driven({"lag": lag, "delay": delay}, robot, seed=seed)
    driven.learn_from_experiment(seed)
    course = random.uniform(0, math.tau)
    driven.place = lambda t: 5 * np.array([math.cos(course), math.sin(course)])
    driven.run(random.uniform(2, 5))
    return driven


def way_after_reset(driven, silence):
    driven.base.reset_odometry(silence)
    driven.travelled = 0.0
    driven.run(silence + 2)
    return driven.travelled
