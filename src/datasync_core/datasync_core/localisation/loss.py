"""A pose that has jumped: what the operator is told, and what `datasync start` may assume."""

from __future__ import annotations

import math
from dataclasses import dataclass

from datasync_core.localisation.jump_detector import Jump
from datasync_core.model.geometry import Pose, apart, compose, frame_that_puts

_RESTART = 0.4  # seconds of silence in which a driver can have restarted
_ATTENDED = 10.0  # seconds of silence in which somebody can have moved the robot
_SURE_TURN = 0.25  # radians turned unseen, of which the model gets all but a degree or two
_BACK = (0.3, 0.6)  # metres and radians within which a pose has come back
_DISAGREE = (0.6, 0.8)  # metres and radians by which a correction is no longer drift

ASK = (
    "Say where it is with `datasync locate {0}` and --keep (it is still there), --measured (its "
    "sensor is right) or --at X Y YAW, then give `datasync start`"
)
_KEPT = (
    "It has kept that pose. If nobody has moved it, give `datasync start`; otherwise first "
    "`datasync locate {0} --at X Y YAW`"
)
_HEADING = (
    "Check the tracker and its markers, and give `datasync start` when the heading is back. If the "
    "new one is right, first give `datasync locate {0} --measured`"
)
_MEASURED = (
    "If it really is there, or once its sensor is right again, give `datasync start`; otherwise "
    "first `datasync locate {0} --keep`"
)


@dataclass(frozen=True)
class Loss:
    """Frames are the sensor's, in the fleet's."""

    cause: str
    remedy: str  # with {0} for the robot's name
    measured: Pose  # where the jump led, in the fleet's frame
    kept: Pose  # the frame in which the pose goes on as if it had not jumped
    assumed: Pose | None = None  # the frame after a start; None if only the operator can tell


def written(pose: Pose) -> str:
    return f"({pose[0]:.2f}, {pose[1]:.2f}, yaw {math.remainder(pose[2], math.tau):.2f})"


def loss_after(
    jump: Jump, frame: Pose, earlier: Loss | None, *, odometry: bool, modelled: bool
) -> Loss | None:
    """None if this jump undoes the earlier one.

    `odometry` may count from anywhere, where a plain pose is usually absolute. `modelled` says
    that the base's response has been learned.
    """
    expected = compose(frame if earlier is None else earlier.kept, jump.expected)
    measured = compose(frame, jump.measured)
    kept = frame_that_puts(jump.measured, expected)
    distance, angle = apart(expected, measured)
    if earlier is not None and jump.kind != "reset":
        closer = distance + angle < sum(apart(expected, compose(frame, jump.expected)))
        if closer and distance < _BACK[0] and angle < _BACK[1]:
            return None

    if jump.kind == "heading":
        how = f"{'flipped' if angle > 2 else 'jumped'} by {math.degrees(angle):.0f} degrees"
        return Loss(f"the heading {how} at {written(expected)}", _HEADING, measured, kept)
    if jump.kind == "reset":
        cause = f"the odometry was reset: the pose jumped from {written(expected)} to its origin"
        # A robot that stood still may have been put back on its mark before its driver restarted.
        undisturbed = jump.rolling and jump.silence < _ATTENDED and earlier is None
        seen = jump.turned < _SURE_TURN and (modelled or jump.silence < _RESTART)
        if odometry and undisturbed and seen:
            return Loss(cause, _KEPT, measured, kept, assumed=kept)
        return Loss(cause, ASK, measured, kept)
    cause = f"the pose jumped by {distance:.2f} m from {written(expected)} to {written(measured)}"
    restarted = odometry and jump.silence > _RESTART
    if restarted or (earlier is not None and earlier.assumed != frame):
        return Loss(cause, ASK, measured, kept)
    return Loss(cause, _MEASURED, measured, kept, assumed=frame)


def disagreement(believed: Pose, corrected: Pose) -> str:
    """The fault if a correction is too far off to be eased in; otherwise empty."""
    distance, angle = apart(believed, corrected)
    if distance < _DISAGREE[0] and angle < _DISAGREE[1]:
        return ""
    return (
        f"robot.correction has it at {written(corrected)}, its odometry at {written(believed)}: "
        "its wheels slip, it was moved, or the localiser has jumped. Once the correction is right, "
        "give `datasync start`"
    )
