"""A learned controller beside P and PI with feedforward, on a simulated base, by true pose."""

import math
from array import array
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.learning import learn_fleet
from datasync_core.model.geometry import compose
from datasync_core.protocol.control_law import ControlLaw
from datasync_core.simulation.robot import SimulatedRobot
from datasync_core.vehicles.response import learned_response
from support.small_fleets import lone

CIRCLE = {"circle": {"radius": 1, "speed": 0.1}}
GAINS = {"P": (1.5, 0.0), "PI": (1.5, 0.5)}  # 1/s and 1/s^2, for every base


def _base(speed, turn_rate, lag, delay, dead_band, wheel_speed, track, gain=1.0):
    sim = {"lag": lag, "delay": delay, "gain": gain, "noise": 0.0005}
    sim |= {"dead_band": dead_band, "wheel_speed": wheel_speed, "track": track}
    limits = {"max_speed": speed, "max_turn_rate": turn_rate}
    return {"kind": "diff_drive", "odom_type": "pose", **limits, "sim": sim}


BASES = {
    "small": _base(0.25, 2.2, 0.06, 1, 0.004, 0.25, 0.15),
    "wide": _base(0.3, 1.7, 0.1, 2, 0.008, 0.3, 0.3),
    "heavy": _base(0.6, 1.5, 0.18, 1, 0.015, 1.5, 0.55),
    "sluggish": _base(0.4, 2.0, 0.4, 2, 0.01, 0.5, 0.25, gain=0.85),
}


@dataclass(frozen=True)
class Drive:
    period: float
    errors: np.ndarray  # of the true controlled point, a row for each step
    twists: np.ndarray  # speed, and turn rate times lookahead
    fault: str

    def rms(self, after=15.0):
        return math.sqrt(np.mean(np.sum(self.errors[round(after / self.period) :] ** 2, axis=1)))

    def settling_time(self, within=0.01):
        outside = np.flatnonzero(np.linalg.norm(self.errors, axis=1) > within)
        return (outside.max(initial=-1) + 1) * self.period

    def roughness(self, after=15.0):
        """The RMS change of the command from one step to the next."""
        changes = np.diff(self.twists[round(after / self.period) :], axis=0)
        return math.sqrt(np.mean(np.sum(changes**2, axis=1)))


class Contest:
    def __init__(self, robot, leader=CIRCLE, follower=None, **keys):
        self.fleet = lone({"robot": robot} | (follower or {}), leader=leader, **keys)
        self.design = learn_fleet(self.fleet).followers["f"]

    def drive(self, who, seconds, start=(0.6, -0.1, 0.5), **changes):
        """`who` is "learned", "P" or "PI". `changes` to the base come after it has learned."""
        fleet, follower = self.fleet, self.fleet.followers["f"]
        follower = replace(follower, robot=replace(follower.robot, origin=tuple(start)))
        base = replace(fleet.plants["f"], **changes)
        fleet = replace(fleet, followers={"f": follower})
        robot = SimulatedRobot(fleet, "f", follower.robot, base, "following")
        if who == "learned":
            robot.pipeline.set_response(learned_response(self.design.details))
        law = self._learned() if who == "learned" else self._by_hand(*GAINS[who])
        arm, v, errors, twists = follower.robot.lookahead, fleet.leader.x0, [], []
        for step in range(round(seconds / fleet.period)):
            place = fleet.leader.R @ v + follower.offset
            errors.append(compose(robot.true_pose, (arm, 0, 0))[:2] - place)
            robot.step(law(step, robot.x, v, robot.pipeline.applied), place.tolist())
            twists.append((robot.pipeline.twist[0], arm * robot.pipeline.twist[2]))
            v = fleet.leader.S @ v
        return Drive(
            fleet.period,
            np.array(errors),
            np.array(twists),
            str(robot.pipeline.estimator.fault or ""),
        )

    def _learned(self):
        loop = ControlLaw(self.fleet.followers["f"], self.design.controller, self.fleet.leader)

        def law(step, x, v, applied):
            signals = (array("d", each) for each in (x, (), v, applied))
            return np.array(loop.command(*signals, min(step, 1)))

        return law

    def _by_hand(self, kp, ki):
        """The integral rests while the limits cut the command."""
        leader, period = self.fleet.leader, self.fleet.period
        integral, error, u = np.zeros((3, 2))

        def law(step, x, v, applied):
            if np.allclose(applied, u):
                integral[:] += period * error
            error[:] = leader.R @ v + self.fleet.followers["f"].offset - x[:2]
            u[:] = leader.R @ (leader.S @ v - v) / period + kp * error + ki * integral
            return u.copy()

        return law
