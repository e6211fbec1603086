"""All that happens on a robot around the control law. The bridge and `simulate` both drive it.

pose -> plausibility -> state -> (control law) -> keeping apart -> limits -> twist
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.beacon import Beacon
from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.model.fleet import Fleet
from datasync_core.model.geometry import STILL, Twist, rotate
from datasync_core.navigation.filter import CollisionFilter
from datasync_core.navigation.journal import Journal
from datasync_core.safety.monitor import RobotStep
from datasync_core.safety.oscillation import Oscillation
from datasync_core.safety.stopping_distance import StoppingDistance
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.heading_predictor import HeadingPredictor
from datasync_core.vehicles.history import CommandHistory
from datasync_core.vehicles.limits import TwistLimits
from datasync_core.vehicles.response import CAUTIOUS, BaseResponse


class Pipeline:
    """Measurements go to `estimator`, which gives the state. Times are seconds on one clock."""

    def __init__(
        self, fleet: Fleet, name: str, apart: CollisionFilter | Journal | None = None
    ) -> None:
        robot = fleet.followers[name].robot
        assert robot is not None
        self._robot = robot
        self._apart = apart
        self._drive = TwistLimits(robot, fleet.period)
        self._history = CommandHistory(robot)
        self._stopping = StoppingDistance(robot, fleet.safety, fleet.period, self._history)
        self.estimator = PoseEstimator(
            robot, fleet.safety, fleet.period, self._history, name, self._stopping
        )
        self._oscillation = Oscillation(robot, fleet.period)
        self.response = CAUTIOUS
        self._period = fleet.period
        self._steering = HeadingPredictor(robot, None, fleet.period)
        self._forward = vehicle_for(robot).manoeuvre(fleet.period, fleet.tolerance)
        self.twist = STILL  # the last that went to the base
        self.applied = np.zeros(2)  # the input that this twist amounts to

    @property
    def held(self) -> bool:
        """Whether the robot is kept from following its place."""
        return (self._apart is not None and self._apart.held) or bool(self._stopping.notice())

    def notice(self, now: float) -> str:
        """What the operator should know of that."""
        apart = "" if self._apart is None else self._apart.notice(now)
        return "; ".join(filter(None, (apart, self._stopping.notice())))

    def set_response(self, response: BaseResponse | None) -> None:
        """Take what the robot has learned about itself; None before it has."""
        self.response = response or CAUTIOUS
        if self._apart is not None:
            self._apart.assume(self.response)
        self._history.learned = response
        self._steering = HeadingPredictor(self._robot, response, self._period)
        self._drive.spare_wheels(response is not None)

    def announce(self, now: float) -> Beacon | None:
        """The beacon for the other robots, if one is due. Call it once a step."""
        if self._apart is None:
            return None
        self._locate(self._apart)
        return self._apart.announce(now)

    def command(self, u: Array, now: float, target: Sequence[float] = ()) -> Twist:
        """The twist to send for the input u. Call it once a step, or `halt`.

        `target` is the output that the robot should have now. Without one it makes no detours.
        """
        heading = self.estimator.heading
        u = self._steering.to_base(u, heading)
        if self._forward is not None:
            u = np.array(
                self._forward.command((u[0], u[1]), heading, self.twist, self._error(target, now))
            )
        if self._apart is not None:
            self._locate(self._apart)
            u = np.array(self._apart.steer((float(u[0]), float(u[1])), self._place(target), now))
            if self._apart.leads and self._forward is not None:
                self._forward.cancel()
        self._stopping.follow(target)
        self.twist, velocity = self._drive.command(u, heading, self._stopping.top_speed())
        if self._apart is not None:
            if not self._apart.admit(self.twist):
                self.halt(now)
                return STILL
            self._apart.send(self.twist, now)
        self.applied = self._steering.sent(velocity, self.twist[2], heading)
        self._history.note(self.twist, now, driving=True)
        if (x := self.estimator.state(now)) is not None:
            held = self._apart is not None and self._apart.held
            self.estimator.stop(
                self._oscillation.check(RobotStep(now, x, target, self.applied, held))
            )
        return self.twist

    def halt(self, now: float) -> None:
        """Note that zero was sent."""
        self._drive.halt()
        self._oscillation.restart()
        self._steering.halt()
        if self._forward is not None:
            self._forward.cancel()
        self.twist, self.applied = STILL, np.zeros(2)
        if self._apart is not None:
            self._apart.send(STILL, now)
        self._history.note(STILL, now)

    def overhear(self, twist: Twist, now: float) -> None:
        """Note a twist that somebody else sent to the base."""
        self.twist = twist
        if self._apart is not None:
            self._apart.send(twist, now)
        self._history.note(twist, now)
        self.applied = np.array(
            vehicle_for(self._robot).point_velocity(twist, self.estimator.heading)
        )

    def _locate(self, apart: CollisionFilter | Journal) -> None:
        if (pose := self.estimator.pose) is not None:
            apart.locate(pose, self.estimator.measured_at)

    def _error(self, target: Sequence[float], now: float) -> float | None:
        x = self.estimator.state(now)
        return None if x is None or not len(target) else math.dist(x[: len(target)], target)

    def _place(self, target: Sequence[float]) -> tuple[float, float] | None:
        pose = self.estimator.pose
        if len(target) == 1 and pose is not None:  # the leader sets x alone, and any y will do
            return target[0], pose[1] + rotate(self._robot.lookahead, 0.0, pose[2])[1]
        return (target[0], target[1]) if len(target) == 2 else None
