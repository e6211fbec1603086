"""From a robot's samples to its response, and the uncertainty of that."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.channel import (
    LONGEST_REACTION,
    ChannelData,
    ChannelRun,
    PulseUncertainty,
)
from datasync_core.design.robot.segments import RECORD_MORE, body_runs, clean_motion
from datasync_core.model.fleet import Robot
from datasync_core.model.samples import Samples
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import BaseResponse, Channel

_MIN_COMMAND = 1e-3  # m/s of RMS command, below which a channel has not been tried
_MIN_CHANGE = 0.3  # share of the whole command by which each channel's command must vary
_MIN_GAIN = 0.05  # below this a channel does not answer its command
_MAX_UNEXPLAINED = 0.5  # share of the motion that a fit may leave unexplained
_LOOP_FREQUENCIES = np.array([0.0, 0.5, 1.0, 2.0])  # rad/s, up to where a loop relies on the model
_DEVIATIONS = 4.65  # as for a verdict at the default confidence
_SUFFICIENT_UNCERTAINTY = 0.5  # relative error at which an experiment may end; a loop bears 0.75


@dataclass(frozen=True, eq=False)
class Identified:
    response: BaseResponse
    uncertainties: tuple[PulseUncertainty, PulseUncertainty]  # of speed and turn
    unexplained: tuple[float, float]
    outliers: int
    jumps: int

    def relative_uncertainty(self, period: float) -> list[float]:
        """For each channel, how far its slow motions may be off, as a share of its gain."""
        channels = self.response.speed, self.response.turn
        return [
            float(uncertainty.bound(_LOOP_FREQUENCIES * period, _DEVIATIONS).max())
            / (channel.gain * period)
            for uncertainty, channel in zip(self.uncertainties, channels, strict=True)
        ]


def identify(
    samples: Samples,
    robot: Robot,
    period: float,
    delay: float | None = None,
    known: BaseResponse | None = None,
) -> Identified:
    """Fit the base's response. Raises RefusalError unless it follows its commands.

    A `known` response is not fitted again, so that the uncertainties are about that one.
    """
    if not all(np.isfinite(e.x).all() and np.isfinite(e.u).all() for e in samples.episodes):
        raise RefusalError(
            "samples",
            "The samples hold values that are infinite or not a number.",
            "Check the sensors.",
        )
    motion = clean_motion(samples, period)
    both = body_runs(motion, robot, period)
    data = [ChannelData(runs, period) for runs in both]
    speed, turn = (known.speed, known.turn) if known else (each.fit(delay) for each in data)
    unexplained = data[0].unexplained(speed, motion.noise), data[1].unexplained(turn, motion.noise)
    for facts in zip(
        vehicle_for(robot).channel_names, data, (speed, turn), unexplained, strict=True
    ):
        _require_response(*facts)
    if any(segment.facing is None for segment in motion.segments):
        for name, runs in zip(vehicle_for(robot).channel_names, both, strict=True):
            _require_change(name, runs, math.hypot(data[0].commanded, data[1].commanded))
    return Identified(
        BaseResponse(speed, turn, motion.noise),
        (data[0].uncertainty(speed, motion.noise), data[1].uncertainty(turn, motion.noise)),
        unexplained,
        motion.outliers,
        motion.jumps,
    )


def data_suffice(samples: Samples, robot: Robot, period: float) -> bool:
    """Whether more data would be unlikely to allow a better controller."""
    try:
        with np.errstate(all="ignore"):
            return (
                max(identify(samples, robot, period).relative_uncertainty(period))
                < _SUFFICIENT_UNCERTAINTY
            )
    except (RefusalError, np.linalg.LinAlgError):
        return False


def _require_response(name: str, data: ChannelData, channel: Channel, unexplained: float) -> None:
    if data.commanded < _MIN_COMMAND:
        raise RefusalError("excitation", f"The {name} was never commanded.", RECORD_MORE)
    if abs(channel.gain) < _MIN_GAIN:
        raise RefusalError(
            "stabilisation",
            f"The data are not informative for stabilisation: the {name} does not answer its "
            "command.",
            "Check that the motors are on, and that robot.cmd_vel, robot.stamped and robot.odom "
            "are this robot's.",
        )
    if unexplained > _MAX_UNEXPLAINED:
        raise RefusalError(
            "model",
            f"The commands leave {unexplained:.0%} of the {name} unexplained, whatever the gain, "
            f"and whatever lag and delay of up to {LONGEST_REACTION:g} s.",
            "Check that robot.kind is right, that the pose faces the way the robot drives, and "
            "that nothing else commanded or held the robot.",
        )
    if channel.gain < 0:
        raise RefusalError(
            "model",
            f"The {name} answers against its command, with a gain of {channel.gain:.2f}.",
            "Check that the pose faces the way the robot drives, and the signs of the motors.",
        )


def _require_change(name: str, runs: list[ChannelRun], commanded: float) -> None:
    """Refuse a channel whose command hardly varies: errors in rebuilt headings look the same."""
    changes = (np.ptp(np.append(command, [0.0] * from_rest)) for command, _, from_rest in runs)
    if max(changes) < _MIN_CHANGE * commanded:
        raise uncertain_channel(name)


def uncertain_channel(name: str) -> RefusalError:
    return RefusalError(
        "excitation",
        f"The data leave open how the {name} answers its command: no controller is stable on "
        "every response that fits them.",
        RECORD_MORE,
    )
