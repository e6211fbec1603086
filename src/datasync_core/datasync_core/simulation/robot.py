"""One simulated robot, seen as a plant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.config import among_parked, avoidance_config, bodies
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import Fleet, Robot, SimBase
from datasync_core.model.geometry import Pose, compose
from datasync_core.robot import Pipeline
from datasync_core.simulation.base import AbsoluteSensor, BaseModel


class SimulatedRobot:
    """A base behind the same pipeline that drives a real one.

    `x` is the state that the robot believes. While it is not `measured`, that is the last one.
    """

    def __init__(self, fleet: Fleet, name: str, robot: Robot, base: SimBase, phase: str) -> None:
        self._period = fleet.period
        self._pose_only = robot.odom_type == "pose"
        self._origin = robot.origin
        self._steps = 0
        if phase == "experiment":
            base = replace(base, resets=())
        self.base = BaseModel(base, robot.kind, fleet.period, fleet.seed, f"{name}/{phase}")
        avoidance = avoidance_config(fleet, name) if bodies(fleet) else None
        if avoidance is not None and phase == "experiment":
            avoidance = among_parked(avoidance)
        self.pipeline = Pipeline(fleet, name, avoidance)
        self._absolute: AbsoluteSensor | None = None
        if robot.correction is not None:
            self._absolute = AbsoluteSensor(base, robot.origin, fleet.seed, f"{name}/{phase}")
        self.x = np.full(4, np.nan)
        self.measured = False
        self._measure()

    @property
    def true_pose(self) -> Pose:
        """Of the base's centre, in the fleet's frame."""
        return compose(self._origin, self.base.true_pose)

    @property
    def now(self) -> float:
        return self._steps * self._period

    def step(self, u: Array | None, target: Sequence[float] = ()) -> Array | None:
        """Drive for one period and return the input that really acted. None halts the robot."""
        pipeline = self.pipeline
        if u is None or pipeline.estimator.objection(self.now):
            pipeline.halt(self.now)
        else:
            pipeline.command(u, self.now, target)
        self.base.command(pipeline.twist)
        self.base.advance(self._period)
        self._steps += 1
        self._measure()
        return None if u is None else pipeline.applied

    def _measure(self) -> None:
        measurement, estimator = self.base.measure(), self.pipeline.estimator
        if self._pose_only:
            measurement = replace(measurement, velocity=None)
        if not self.base.silent:
            estimator.measure(measurement, self.now)
        if self._absolute is not None and (fix := self._absolute.poll(self.base)):
            estimator.correct(Measurement(*fix[1]), self.now)
        x = estimator.state(self.now)
        self.measured = x is not None
        if x is not None:
            self.x = x
