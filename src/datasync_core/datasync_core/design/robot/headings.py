"""Samples in the robot's own frame. They hold no headings, unless they come from its own bag."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.channel import ChannelData, Run, pulse_response, summed, window
from datasync_core.design.robot.motion import Motion, Planar, Stretch, in_body_frame
from datasync_core.model.fleet import Robot
from datasync_core.vehicles.response import Channel

RECORD_MORE = (
    "Record 20 s or more in which both speed and turn rate change every second or so, or let the "
    "robot run its own experiment."
)

_LEAST = 3.0  # seconds of usable data
_ANGLES = np.radians(np.arange(-180, 180, 5))  # guesses at a stretch's first heading
_MADE_UP = 2.5  # times another guess's spread of a command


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
    """The path fixes all headings but one, which is chosen to fit the channels best."""
    if stretch.facing is not None:
        return stretch.facing
    guesses = _guesses(stretch.position, robot, rough=rough)
    command, way = in_body_frame(stretch, guesses)
    misfit = sum(
        _misfit(part(command), part(way), channel, period, rough=rough)
        for part, channel in zip((np.real, np.imag), channels, strict=True)
    )
    return guesses[:, np.argmin(np.where(_honest(command), misfit, np.inf))]


def _guesses(path: Planar, robot: Robot, *, rough: bool) -> Planar:
    first = np.exp(1j * (robot.origin[2] + _ANGLES))
    if not robot.lookahead:  # the path of a base's centre says nothing about its heading
        return np.tile(first[np.abs(_ANGLES) <= math.pi / 4] if rough else first, (len(path), 1))
    # An error in the heading fades as the robot drives forwards, and grows as it reverses. So a
    # robot that reverses far is followed from the end of its path.
    from_end = _trailing(path[::-1], first[::9], robot.lookahead)[::-1]
    return np.hstack([_trailing(path, first, robot.lookahead), from_end])


def _trailing(path: Planar, first: Planar, lookahead: float) -> Planar:
    """The headings along a path, a column for each of the `first` ones.

    The axle cannot move sideways, so it trails the controlled point as a bicycle's rear wheel
    trails its front one. For a straight step that is exactly the map below.
    """
    facing, steps = np.tile(first, (len(path), 1)), np.diff(path)
    pulls = np.tanh(np.abs(steps) / (2 * lookahead)) * np.exp(1j * np.angle(steps))
    for k, pull in enumerate(pulls.tolist()):
        facing[k + 1] = (facing[k] + pull) / (1 + pull.conjugate() * facing[k])
    unit: Planar = facing / np.abs(facing)
    return unit


def _honest(command: Planar) -> NDArray[np.bool_]:
    """The guesses that do not make up excitation.

    A wrong heading that rights itself turns command and way together, which looks like a base
    that answers at once. So no guess may vary a channel much more than another guess does.
    """
    spread = np.array([command.real.std(axis=0), command.imag.std(axis=0)]) + 1e-3
    excess = (spread / spread.min(axis=1, keepdims=True)).max(axis=0)
    return np.asarray(excess <= max(_MADE_UP, excess.min()))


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
