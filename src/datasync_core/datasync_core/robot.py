"""All that a robot does around its control law. The bridge node and `simulate` both run it.

    poses -> estimator -> state -> (control law) -> velocity
    velocity -> heading predictor -> manoeuvre -> planner -> vehicle -> limiter -> twist

The control law is not here: the caller gives it `estimator.state`, and hands its answer to
`command`. Planner and limiter take part only if the robot has a radius.

The estimator holds the robot's one latched fault, whether it found that itself or a monitor did.
The caller asks `estimator.objection` before each step, and calls `halt` if there is one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.beacon import Beacon
from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.avoidance.filter import CollisionFilter
from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.model.fleet import Fleet
from datasync_core.model.geometry import STILL, Point, Pose, Twist
from datasync_core.navigation.planner import LocalPlanner
from datasync_core.safety.monitor import Monitor, RobotStep
from datasync_core.safety.motion import MotionMonitor
from datasync_core.safety.oscillation import OscillationMonitor
from datasync_core.safety.stopping_distance import StoppingDistance
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.heading_predictor import HeadingPredictor
from datasync_core.vehicles.history import CommandHistory
from datasync_core.vehicles.response import BaseResponse, Envelope

_ABSURD_M_S = 1e100  # an input beyond this, or one that is no number, halts the robot


class Pipeline:
    """One robot. Times are seconds on its own clock, and velocities are in the fleet's frame."""

    def __init__(
        self,
        fleet: Fleet,
        name: str,
        avoidance: AvoidanceConfig | None = None,
        first_sequence: int = 1,
    ) -> None:
        """`avoidance` is None in a fleet in which no robot has a radius."""
        follower, period = fleet.followers[name], fleet.period
        robot = follower.robot
        assert robot is not None
        self._period, self._vehicle = period, vehicle_for(robot)
        self._history = history = CommandHistory(self._vehicle, Envelope.of(follower))
        self._stopping = StoppingDistance(robot, fleet.safety, period, history)
        self.estimator = PoseEstimator(robot, fleet.safety, history, name, self._stopping)
        self._monitors: list[Monitor] = [
            MotionMonitor(history, fleet.safety.timeout + period),
            OscillationMonitor(robot, period),
        ]
        self._predictor = HeadingPredictor(robot, None, period)
        self._manoeuvre = self._vehicle.manoeuvre(period, fleet.tolerance)
        self.collisions: CollisionFilter | None = None
        self._planner: LocalPlanner | None = None
        if avoidance is not None:
            self.collisions = CollisionFilter(avoidance, history, first_sequence)
            if robot.radius is not None:
                self._planner = LocalPlanner(fleet, name, self.collisions, history)
        self._commanded = STILL  # the last twist of our own, from which acceleration counts
        self._avoiding = False  # whether the planner or the limiter changed that twist
        self.applied = np.zeros(2)  # the control law's input that the last twist amounts to

    @property
    def twist(self) -> Twist:
        """The last twist that went to the base, whoever sent it."""
        return self._history.twist

    @property
    def held(self) -> bool:
        """Whether the robot is kept from following its place, so that its error may grow."""
        return self._avoiding or bool(self._stopping.notice())

    def notice(self, now: float) -> str:
        """Return what the operator should know about what holds the robot back."""
        notices = [] if self._planner is None else self._planner.notices(now)
        notices += [] if self.collisions is None else self.collisions.notices(now)
        return "; ".join(filter(None, (*notices, self._stopping.notice())))

    def set_response(self, response: BaseResponse | None) -> None:
        """Take what the robot has learned about its base; None before it has."""
        self._history.learn(response)
        self._predictor = HeadingPredictor(self._vehicle.robot, response, self._period)

    def announce(self, now: float) -> Beacon | None:
        """Return the beacon for the other robots, if one is due. Call this once a step."""
        if self.collisions is None:
            return None
        if (pose := self.estimator.pose) is not None:
            self.collisions.set_pose(pose, self.estimator.measured_at)
        return self.collisions.announce(now)

    def command(self, u: Array, now: float, place: Sequence[float] = ()) -> Twist:
        """Return the twist to send for the control law's input u.

        Call this once a step while `estimator.objection` is None; it does not ask that itself.
        `place` is the output that the robot should have now. It is empty during an experiment.
        """
        pose, x = self.estimator.pose, self.estimator.state(now)
        if pose is None or not math.hypot(*u) < _ABSURD_M_S:
            self.halt(now)
            return STILL
        heading = pose[2]
        velocity = self._predictor.to_base((float(u[0]), float(u[1])), heading)
        if self._manoeuvre is not None:
            error = math.dist(x[: len(place)], place) if x is not None and len(place) else None
            velocity = self._manoeuvre.command(velocity, heading, self.twist, error)
        self._stopping.follow(place)
        self._commanded = twist = self._safe_twist(velocity, place, pose, now)

        self._history.note(twist, now, driving=True)
        sent = self._vehicle.point_velocity(twist, heading)
        self.applied = np.array(self._predictor.sent(sent, twist[2], heading))
        if x is not None:
            self._run_monitors(x, place, now)
        return twist

    def halt(self, now: float) -> None:
        """Note that the base was sent zero. A stop ignores the acceleration limits."""
        self._commanded, self.applied = STILL, np.zeros(2)
        self._history.note(STILL, now)
        self._predictor.halt()
        if self._manoeuvre is not None:
            self._manoeuvre.cancel()
        for monitor in self._monitors:
            monitor.restart()

    def overhear(self, twist: Twist, now: float) -> None:
        """Note a twist that somebody else, such as a joystick, sent to the base."""
        self._history.note(twist, now)
        self.applied = np.array(self._vehicle.point_velocity(twist, self.estimator.heading))

    def _run_monitors(self, x: Array, place: Sequence[float], now: float) -> None:
        estimator = self.estimator
        assert estimator.latest is not None
        sensed = estimator.latest.pose, estimator.measured_at, estimator.filter.noise
        step = RobotStep(now, x, place, self.applied, self._avoiding, *sensed)
        for monitor in self._monitors:
            estimator.latch(monitor.check(step))

    def _safe_twist(self, velocity: Point, place: Sequence[float], pose: Pose, now: float) -> Twist:
        """Return the twist for a velocity, after the planner, the speed limits and the limiter."""
        collisions, planner = self.collisions, self._planner
        if collisions is None or planner is None:
            wanted = self._within_speed_limits(velocity, pose[2])
            return self._vehicle.accelerated(self._commanded, wanted, self._period)

        if collisions.is_parked(now):
            planner.reset()
            collisions.unpark(now)
        collisions.set_pose(pose, self.estimator.measured_at)
        goal = self._in_the_plane(place, pose)
        # A follower that has lost the leader stops commanding, so one with a place still hears it.
        around = collisions.surroundings(now, hears_leader=goal is not None)
        velocity = planner.steer(velocity, goal, pose, around, now)
        if planner.overrides and self._manoeuvre is not None:
            self._manoeuvre.cancel()
        wanted = self._within_speed_limits(velocity, pose[2])
        twist = collisions.limit(wanted, self._commanded, around, planner.intent, now)
        self._avoiding = planner.overrides or collisions.slowed
        return twist

    def _within_speed_limits(self, velocity: Point, heading: float) -> Twist:
        learned = self._history.learned is not None
        return self._vehicle.command(velocity, heading, self._stopping.top_speed(), learned=learned)

    def _in_the_plane(self, place: Sequence[float], pose: Pose) -> Point | None:
        if len(place) == 1:  # the leader sets x alone, and any y will do
            return place[0], self._vehicle.point(pose)[1]
        return (place[0], place[1]) if len(place) == 2 else None
