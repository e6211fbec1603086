"""From a robot's samples to its response, and to the models that the data leave standing."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.channel import (
    LONGEST_REACTION,
    ChannelData,
    Doubt,
    Run,
    pulse_response,
    summed,
    window,
)
from datasync_core.design.robot.motion import (
    Motion,
    Planar,
    Stretch,
    clean_motion,
    in_body_frame,
    trailing_headings,
)
from datasync_core.robots.kinematics import reach
from datasync_core.robots.response import BaseResponse, Channel
from datasync_core.samples import Samples
from datasync_core.spec import Robot

RECORD_MORE = (
    "Record 20 s or more in which both speed and turn rate change every second or so, or let the "
    "robot run its own experiment."
)

_LEAST = 3.0  # seconds of usable data
_STILL = 1e-3  # m/s of RMS command, below which a channel has not been tried
_WEAKEST = 0.05  # gain
_CONTRADICTED = 0.5  # share of the motion that is left unexplained
_SLOW = np.array([0.0, 0.5, 1.0, 2.0])  # rad/s, up to where a loop relies on the model
_DEVIATIONS = 4.65  # as for a verdict at the default confidence
_VAGUE = 0.5  # a loop bears about 0.75
_GUESSES = np.radians(np.arange(-180, 180, 5))  # at a stretch's first heading
_TELLING = 20.0  # seconds of a stretch by which its first heading is chosen


@dataclass(frozen=True, eq=False)
class Identified:
    response: BaseResponse
    doubts: tuple[Doubt, Doubt]  # of speed and turn
    unexplained: tuple[float, float]
    outliers: int
    jumps: int

    def vagueness(self, period: float) -> list[float]:
        """For each channel, how far its slow motions may be off, as a share of its gain."""
        channels = self.response.speed, self.response.turn
        return [
            float(doubt.bound(_SLOW * period, _DEVIATIONS).max()) / (channel.gain * period)
            for doubt, channel in zip(self.doubts, channels, strict=True)
        ]


def channel_names(robot: Robot) -> tuple[str, str]:
    return "speed", "turn rate" if robot.kind == "diff_drive" else "sideways speed"


def identify(
    samples: Samples,
    robot: Robot,
    period: float,
    delay: float | None = None,
    known: BaseResponse | None = None,
) -> Identified:
    """Raises RefusalError unless the data show a base that follows its commands.

    A `known` response is not fitted again, so that the doubts are about that one.
    """
    if not all(np.isfinite(e.x).all() and np.isfinite(e.u).all() for e in samples.episodes):
        raise RefusalError(
            "samples",
            "The samples hold values that are infinite or not a number.",
            "Check the sensors.",
        )
    motion = clean_motion(samples, period)
    data = [ChannelData(runs, period) for runs in body_runs(motion, robot, period)]
    speed, turn = (known.speed, known.turn) if known else (each.fit(delay) for each in data)
    unexplained = data[0].unexplained(speed, motion.noise), data[1].unexplained(turn, motion.noise)
    for facts in zip(channel_names(robot), data, (speed, turn), unexplained, strict=True):
        _require_answer(*facts)
    return Identified(
        BaseResponse(speed, turn, motion.noise),
        (data[0].doubt(speed, motion.noise), data[1].doubt(turn, motion.noise)),
        unexplained,
        motion.outliers,
        motion.jumps,
    )


def data_suffice(samples: Samples, robot: Robot, period: float) -> bool:
    """Whether more data would be unlikely to allow a better controller."""
    try:
        with np.errstate(all="ignore"):
            return max(identify(samples, robot, period).vagueness(period)) < _VAGUE
    except (RefusalError, np.linalg.LinAlgError):
        return False


def _require_answer(name: str, data: ChannelData, channel: Channel, unexplained: float) -> None:
    if data.commanded < _STILL:
        raise RefusalError("excitation", f"The {name} was never commanded.", RECORD_MORE)
    if abs(channel.gain) < _WEAKEST:
        raise RefusalError(
            "stabilisation",
            f"The data are not informative for stabilisation: the {name} does not answer its "
            "command.",
            "Check that the motors are on, and that robot.cmd_vel, robot.stamped and robot.odom "
            "are this robot's.",
        )
    if unexplained > _CONTRADICTED:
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


def body_runs(motion: Motion, robot: Robot, period: float) -> tuple[list[Run], list[Run]]:
    """Those of speed and turn. Headings that were not recorded are fitted along with both."""
    stretches = [each for each in motion.stretches if len(each.command) > window(period)]
    unturned = [np.ones(len(each.position), np.complex128) for each in stretches]
    ahead, left = _runs(stretches, unturned)
    if not stretches or (both := ChannelData(ahead + left, period)).seconds < 2 * _LEAST:
        raise RefusalError(
            "samples",
            f"There are too few samples: under {_LEAST:g} s of them are in unbroken stretches.",
            RECORD_MORE,
        )
    channels = [both.fit()] * 2
    facings = [_headings(each, robot, channels, period, rough=True) for each in stretches]
    channels = [ChannelData(runs, period).fit() for runs in _runs(stretches, facings)]
    facings = [_headings(each, robot, channels, period, rough=False) for each in stretches]
    return _runs(stretches, facings)


def _runs(stretches: list[Stretch], facings: list[Planar]) -> tuple[list[Run], list[Run]]:
    ahead, left = [], []
    for stretch, facing in zip(stretches, facings, strict=True):
        command, way = (each[:, 0] for each in in_body_frame(stretch, facing[:, None]))
        ahead.append((command.real, way.real, stretch.from_rest))
        left.append((command.imag, way.imag, stretch.from_rest))
    return ahead, left


def _headings(
    stretch: Stretch, robot: Robot, channels: list[Channel], period: float, *, rough: bool
) -> Planar:
    """The path fixes all headings but the first, which is the one that fits the channels best."""
    if stretch.facing is not None:
        return stretch.facing
    guesses = _GUESSES
    if rough and robot.kind == "holonomic":  # nothing in its motion tells ahead from sideways
        guesses = guesses[np.abs(guesses) <= math.pi / 4]
    first = np.exp(1j * (robot.origin[2] + guesses))
    path = stretch.position[: math.ceil(_TELLING / period) + 1]
    command, way = in_body_frame(stretch, trailing_headings(path, first, reach(robot)))
    misfit = sum(
        _misfit(part(command), part(way), channel, period, rough=rough)
        for part, channel in zip((np.real, np.imag), channels, strict=True)
    )
    return trailing_headings(stretch.position, first[[np.argmin(misfit)]], reach(robot))[:, 0]


def _misfit(command: Array, way: Array, channel: Channel, period: float, *, rough: bool) -> Array:
    """For each column. A `rough` channel may be off in its gain and, a little, in its timing."""
    size = 2 * len(command)
    pulse = pulse_response(channel, period, len(command))
    spectrum = np.fft.rfft(command, size, axis=0) * np.fft.rfft(pulse, size)[:, None]
    expected = summed(np.fft.irfft(spectrum, size, axis=0)[: len(command)], window(period))
    residuals = summed(way, window(period)) - expected
    for freedom in (expected, np.gradient(expected, axis=0)) if rough else ():
        power = np.maximum(np.sum(freedom**2, axis=0), 1e-300)
        residuals -= freedom * np.sum(freedom * residuals, axis=0) / power
    misfit: Array = np.sum(residuals**2, axis=0)
    return misfit
