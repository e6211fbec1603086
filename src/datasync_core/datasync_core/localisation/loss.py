"""What a jump of the pose means: the fault that it raises, and how the robot may go on.

After a jump there are two candidates for the sensor's frame. Either the sensor is right and the
frame is as it was, or the robot is where it was and the frame has moved.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from datasync_core.localisation import tuning
from datasync_core.localisation.filter import Jump
from datasync_core.localisation.tuning import separation
from datasync_core.model.geometry import Pose, compose, distance_and_angle, frame_that_puts
from datasync_core.model.status import Fault, FaultCode


@dataclass(frozen=True)
class Loss:
    """A jump that is not resolved yet. Both frames are the sensor's, given in the fleet's."""

    fault: Fault
    kept: Pose  # the frame in which the pose goes on as if it had not jumped
    assumed: Pose | None = None  # the frame after `datasync start`; None if the operator must say


def written(pose: Pose) -> str:
    return f"({pose[0]:.2f}, {pose[1]:.2f}, yaw {math.remainder(pose[2], math.tau):.2f})"


def ask_operator(name: str) -> str:
    """Return the remedy for a robot that cannot tell where it is."""
    return (
        f"Say where it is with `datasync locate {name}` and --keep (it is still there), --measured "
        "(its sensor is right) or --at X Y YAW, then give `datasync start`"
    )


def comes_back(jump: Jump, frame: Pose, earlier: Loss) -> bool:
    """Return whether this jump undoes an earlier one, which left `frame` in use."""
    expected = compose(earlier.kept, jump.expected)
    before = separation(expected, compose(frame, jump.expected))
    after = separation(expected, compose(frame, jump.measured))
    return not jump.is_reset and after < min(before, tuning.SAME_PLACE_M)


def loss_after(
    jump: Jump, frame: Pose, earlier: Loss | None, name: str, *, is_odometry: bool, learned: bool
) -> Loss:
    """Return the loss that a jump causes the robot `name`, whose sensor had this frame.

    Odometry may count from anywhere after a restart, whereas a tracker's pose is absolute.
    `learned` says that the robot has learned its response, and so predicts its motion well.
    """
    expected = compose(frame if earlier is None else earlier.kept, jump.expected)
    measured, kept = compose(frame, jump.measured), frame_that_puts(jump.measured, expected)
    distance, angle = distance_and_angle(expected, measured)
    remedy, assumed = ask_operator(name), None
    if jump.is_reset:
        code = FaultCode.ODOMETRY_RESET
        cause = f"the odometry was reset: the pose jumped from {written(expected)} to its origin"
        # A robot that stood still may have been put back on its mark before its driver restarted.
        untouched = jump.was_rolling and jump.silence < tuning.UNATTENDED_S and earlier is None
        predictable = learned or jump.silence < tuning.RESTART_S
        straight = jump.unseen_turn < tuning.MAX_UNSEEN_TURN_RAD
        if is_odometry and untouched and predictable and straight:
            assumed = kept
            remedy = (
                "It has kept that pose. If nobody has moved it, give `datasync start`; otherwise "
                f"first `datasync locate {name} --at X Y YAW`"
            )
    elif distance < min(tuning.MAX_STEP_M, tuning.ARM_M * angle):
        code, verb = FaultCode.HEADING_JUMP, "flipped" if angle > 2 else "jumped"
        cause = f"the heading {verb} by {math.degrees(angle):.0f} degrees at {written(expected)}"
        remedy = (
            "Check the tracker and its markers, and give `datasync start` when the heading is "
            f"back. If the new one is right, first give `datasync locate {name} --measured`"
        )
    else:
        code, ends = FaultCode.POSITION_JUMP, f"from {written(expected)} to {written(measured)}"
        cause = f"the pose jumped by {distance:.2f} m {ends}"
        may_have_restarted = is_odometry and jump.silence > tuning.RESTART_S
        if not may_have_restarted and (earlier is None or earlier.assumed == frame):
            assumed = frame
            remedy = (
                "If it really is there, or once its sensor is right again, give `datasync start`; "
                f"otherwise first `datasync locate {name} --keep`"
            )
    return Loss(Fault(code, cause, remedy), kept, assumed)
