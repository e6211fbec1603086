"""A leader that is somebody else's robot: its filtered poses, and whether they can be followed."""

from __future__ import annotations

import cmath
import math

from datasync_core.leaders.motion import Motion, ramp_state
from datasync_core.localisation.filter import Jump, PoseFilter
from datasync_core.localisation.measurement import Measurement, is_finite
from datasync_core.localisation.tuning import MAX_LEADER_STEP_M
from datasync_core.model.broadcast import Halt
from datasync_core.model.geometry import distance_and_angle
from datasync_core.model.leader import LeadingRobot
from datasync_core.model.status import Fault, FaultCode

_REMEDY = "Check it, and go on with `datasync start`"


class RobotLeader:
    """Its commands are unknown, and it reads no twist, since many publishers leave that zero."""

    def __init__(self, robot: LeadingRobot) -> None:
        self._robot = robot
        self._filter = PoseFilter(history=None, max_step=MAX_LEADER_STEP_M)
        x, y, yaw = robot.origin
        self._offset, self._rotation = complex(x, y), cmath.rect(1.0, yaw)  # to the fleet's frame
        self._position, self._heading = self._offset, yaw
        self._accepted_at = self._heard_at = -math.inf
        self.fault: Fault | None = None  # stays until `resume`

    @property
    def known(self) -> bool:
        return self._accepted_at > -math.inf

    def halt(self, now: float) -> Halt:
        if self.fault:
            return Halt.JUMPED
        return Halt.SILENT if now - self._heard_at > self._robot.timeout else Halt.NONE

    def measure(self, measured: Measurement, now: float, stamp: float | None = None) -> bool:
        """Take a pose, with its sender's time if it has one. Return False if it is not finite."""
        if not is_finite(*measured.pose):
            return False
        if self._filter.clock.repeats(stamp):
            return True
        if not self._filter.update(measured.pose, now, stamp):
            if self._filter.withheld == 1 and not self.halt(now):
                self._heard_at = now  # one outlier is no silence, even at a low rate
            return True
        if self._filter.jump is not None:
            self.fault = self.fault or _fault_for(self._filter.jump)
        motion, yaw = self._filter.motion, self._robot.origin[2]
        self._position = self._offset + self._rotation * motion.position
        self._heading += math.remainder(yaw + motion.yaw - self._heading, math.tau)  # never wraps
        self._accepted_at = self._heard_at = now
        return True

    def resume(self) -> None:
        """Take the leader to be where its poses now say."""
        self.fault = None

    def step(self, now: float, speed_factor: float) -> Motion:
        if halt := self.halt(now):
            return Motion(ramp_state(self._position, 0j), self._heading, 0.0, halt=halt)
        age, turn_rate = now - self._accepted_at, self._filter.motion.turn_rate
        velocity = self._rotation * self._filter.motion.velocity
        state = ramp_state(self._position + age * velocity, velocity)
        return Motion(state, self._heading + age * turn_rate, turn_rate)

    def restore(self, motion: Motion) -> None:
        """The robot is where it says, but a jump that stopped the fleet stays in force."""
        if not self.known:  # or the track would lead to its origin and back
            self._position, self._heading = motion.position, motion.heading
        if motion.halt == Halt.JUMPED:
            self.fault = self.fault or Fault(FaultCode.POSITION_JUMP, Halt.JUMPED.cause)


def _fault_for(jump: Jump) -> Fault:
    distance, angle = distance_and_angle(jump.expected, jump.measured)
    cause = f"the leading robot's pose jumped by {distance:.2f} m and {angle:.2f} rad"
    code = FaultCode.ODOMETRY_RESET if jump.is_reset else FaultCode.POSITION_JUMP
    return Fault(code, cause, _REMEDY)
