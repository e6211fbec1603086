"""Telling a robot where it is, and keeping that across a restart of its share."""

from __future__ import annotations

import json
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.files import write_atomically
from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.localisation.loss import Loss, ask_operator, written
from datasync_core.localisation.measurement import is_finite
from datasync_core.model.geometry import ORIGIN, Pose, compose, distance_and_angle, frame_that_puts
from datasync_core.model.status import Fault, FaultCode

_SAME = (0.02, 0.03)  # metres and radians between two readings of a robot that has not moved


class How(IntEnum):
    """As in the service `Locate`."""

    AT = 0
    KEEP = 1
    MEASURED = 2


def relocate(estimator: PoseEstimator, origin: Pose, how: int, pose: Pose) -> str:
    """Carry out an operator's order, and say what came of it. Raises ValueError to refuse."""
    if estimator.latest is None:
        raise ValueError("it has no odometry yet")
    if how == How.AT:
        if not is_finite(*pose):
            raise ValueError(f"expected three finite numbers, got {list(pose)}")
        frame = frame_that_puts(estimator.latest.pose, pose)
    elif how == How.KEEP:
        frame = estimator.frame if estimator.loss is None else estimator.loss.kept
    elif how == How.MEASURED:
        frame = origin
    else:
        raise ValueError(f"expected AT, KEEP or MEASURED (0 to 2), got {how}")
    estimator.locate(frame)
    return f"now at {written(compose(frame, estimator.latest.pose))}"


class SavedFrame:
    """Once its odometry has been reset, `robot.origin` would send a restarted robot astray."""

    def __init__(self, path: Path, origin: Pose, estimator: PoseEstimator) -> None:
        self._path, self._origin, self._estimator = path, origin, estimator
        self._recalled = False

    def recall(self) -> None:
        """Call it before the robot moves. It acts once, when there is a measurement."""
        estimator = self._estimator
        if self._recalled or estimator.latest is None:
            return
        self._recalled = True
        try:
            saved = json.loads(self._path.read_text(encoding="utf-8"))
            origin, frame, then = (_pose(saved[key]) for key in ("origin", "frame", "measured"))
            lost = saved["lost"]
        except (KeyError, OSError, TypeError, ValueError):
            return
        now = estimator.latest.pose
        unmoved, at_zero = _same(then, now), _same(ORIGIN, now)
        if origin != self._origin or (at_zero and not unmoved):
            self.save()  # the operator has set the robot up anew
        elif unmoved and not at_zero and not lost:
            estimator.locate(frame)
        else:
            cause = (
                f"its pose had jumped before it was restarted, at {written(compose(frame, then))}"
            )
            fault = Fault(FaultCode.POSITION_JUMP, cause, ask_operator(estimator.name))
            estimator.lose(Loss(fault, kept=frame))

    def save(self) -> None:
        estimator, loss = self._estimator, self._estimator.loss
        if not self._recalled or estimator.latest is None:
            return
        # A full disk must not end the process that can stop the robot.
        with suppress(InputError, OSError):
            if loss is None and estimator.frame == self._origin:
                self._path.unlink(missing_ok=True)
                return
            saved = {
                "origin": self._origin,
                "frame": estimator.frame if loss is None else loss.kept,
                "measured": estimator.latest.pose,
                "lost": loss is not None,
            }
            with write_atomically(self._path) as file:
                json.dump(saved, file)


def _pose(values: list[float]) -> Pose:
    x, y, yaw = map(float, values)
    if not is_finite(x, y, yaw):
        raise ValueError("not a pose")
    return x, y, yaw


def _same(a: Pose, b: Pose) -> bool:
    distance, angle = distance_and_angle(a, b)
    return distance < _SAME[0] and angle < _SAME[1]
