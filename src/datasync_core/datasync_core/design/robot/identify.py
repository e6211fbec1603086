"""From a robot's samples to its response, and the uncertainty of that.

The samples are first put in the robot's own frame: what it was commanded, and how far it moved.
They hold no headings unless they come from the robot's own bag, so those are rebuilt here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.channel import (
    LONGEST_REACTION,
    ChannelData,
    ChannelRun,
    PulseUncertainty,
    pulse_response,
    summed,
    window,
)
from datasync_core.model.fleet import Robot
from datasync_core.model.samples import Episode, Samples
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import BaseResponse, Channel

Planar = NDArray[np.complex128]  # x + iy, or ahead + i left

_MIN_STEPS = 5  # of a segment
_MAX_STEPS = 2000  # of a segment whose headings must be guessed, as each guess takes memory
_REST_SPEED = 0.02  # m/s below which an episode begins at rest
_JUMP_FACTOR = 5.0  # a point that moves this many times faster than any command has jumped

RECORD_MORE = (
    "Record 20 s or more in which both speed and turn rate change every second or so, or let the "
    "robot run its own experiment."
)

_MIN_SECONDS = 3.0  # seconds of usable data
_ANGLES = np.radians(np.arange(-180, 180, 5))  # guesses at a segment's first heading
_MAX_SPREAD_RATIO = 2.5  # by which a guess may vary a command more than another guess does

_MIN_COMMAND = 1e-3  # m/s of RMS command, below which a channel has not been tried
_MIN_CHANGE = 0.3  # share of the whole command by which each channel's command must vary
_MIN_GAIN = 0.05  # below this a channel does not answer its command
_MAX_UNEXPLAINED = 0.5  # share of the motion that a fit may leave unexplained
_LOOP_FREQUENCIES = np.array([0.0, 0.5, 1.0, 2.0])  # rad/s, up to where a loop relies on the model
_DEVIATIONS = 4.65  # as for a verdict at the default confidence
_SUFFICIENT_UNCERTAINTY = 0.5  # relative error at which an experiment may end; a loop bears 0.75


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive steps of the controlled point in the fleet's frame, free of jumps."""

    position: Planar  # T + 1
    command: Planar  # T
    facing: Planar | None  # T + 1 headings as unit vectors, where they were recorded
    from_rest: bool


@dataclass(frozen=True, eq=False)
class CleanedMotion:
    segments: tuple[Segment, ...]
    noise: float  # metres; standard deviation of each coordinate
    outliers: int
    jumps: int


def clean_motion(samples: Samples, period: float) -> CleanedMotion:
    """Mend single wrong positions, and cut the episodes where the position jumps."""
    episodes = [episode for episode in samples.episodes if len(episode.u) >= _MIN_STEPS]
    if not episodes:
        return CleanedMotion((), 0.0, 0, 0)
    # Third differences leave little of the motion, and multiply white noise by the root of 20.
    rough = np.concatenate([np.diff(episode.x[:, :2], 3, axis=0) for episode in episodes])
    noise = float(np.median(np.abs(rough)) / 0.6745 / np.sqrt(20))
    stride = period * max(float(np.abs(_planar(episode.u)).max()) for episode in episodes)

    segments: list[Segment] = []
    outliers = jumps = 0
    for episode in episodes:
        position, mended = _without_spikes(_planar(episode.x), 6 * noise + 1.5 * stride)
        cuts = np.flatnonzero(np.abs(np.diff(position)) > 10 * noise + _JUMP_FACTOR * stride) + 1
        pieces = range(_MAX_STEPS, len(position), _MAX_STEPS) if episode.heading is None else ()
        segments += _cut(episode, position, sorted({*cuts.tolist(), *pieces}))
        outliers, jumps = outliers + mended, jumps + len(cuts)
    return CleanedMotion(tuple(segments), noise, outliers, jumps)


def in_body_frame(segment: Segment, facing: Planar) -> tuple[Planar, Planar]:
    """Return each step's command and displacement as ahead + i left.

    `facing` and both results have a column for each guess at the headings.
    """
    midway = facing[:-1] * np.exp(0.5j * np.angle(facing[1:] / facing[:-1]))
    return segment.command[:, None] / facing[:-1], np.diff(segment.position)[:, None] / midway


def _planar(columns: Array) -> Planar:
    return np.asarray(columns[:, 0] + 1j * columns[:, 1], dtype=np.complex128)


def _without_spikes(position: Planar, limit: float) -> tuple[Planar, int]:
    windows = sliding_window_view(np.pad(position, 2, mode="reflect"), 5)
    usual = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
    good = np.abs(position - usual) <= limit
    if good.all() or not good.any():
        return position, 0
    steps = np.arange(len(position))
    return np.interp(steps, steps[good], position[good]), int((~good).sum())


def _cut(episode: Episode, position: Planar, cuts: list[int]) -> Iterator[Segment]:
    command = _planar(episode.u)
    for first, end in pairwise([0, *cuts, len(position)]):
        if end - first > _MIN_STEPS:
            facing = None if episode.heading is None else np.exp(1j * episode.heading[first:end])
            from_rest = first == 0 and bool(np.hypot(*episode.x[0, 2:]) < _REST_SPEED)
            yield Segment(position[first:end], command[first : end - 1], facing, from_rest)


def body_runs(
    motion: CleanedMotion, robot: Robot, period: float
) -> tuple[list[ChannelRun], list[ChannelRun]]:
    """Return the runs of the speed and of the turn channel. Missing headings are fitted too."""
    segments = [each for each in motion.segments if len(each.command) > window(period)]
    unturned = [np.ones(len(each.position), np.complex128) for each in segments]
    ahead, left = _runs(segments, unturned)
    if not segments or (both := ChannelData(ahead + left, period)).seconds < 2 * _MIN_SECONDS:
        raise RefusalError(
            "samples",
            f"There are too few samples: under {_MIN_SECONDS:g} s of them are in unbroken "
            "stretches.",
            RECORD_MORE,
        )
    channels = [both.fit()] * 2
    facings = [_headings(each, robot, channels, period, rough=True) for each in segments]
    channels = [ChannelData(runs, period).fit() for runs in _runs(segments, facings)]
    facings = [_headings(each, robot, channels, period, rough=False) for each in segments]
    return _runs(segments, facings)


def _runs(
    segments: list[Segment], facings: list[Planar]
) -> tuple[list[ChannelRun], list[ChannelRun]]:
    ahead, left = [], []
    for segment, facing in zip(segments, facings, strict=True):
        command, displacement = (each[:, 0] for each in in_body_frame(segment, facing[:, None]))
        ahead.append((command.real, displacement.real, segment.from_rest))
        left.append((command.imag, displacement.imag, segment.from_rest))
    return ahead, left


def _headings(
    segment: Segment, robot: Robot, channels: list[Channel], period: float, *, rough: bool
) -> Planar:
    """Return a segment's headings. The path fixes all but the first, which is fitted."""
    if segment.facing is not None:
        return segment.facing
    guesses = _guesses(segment.position, robot, rough=rough)
    command, displacement = in_body_frame(segment, guesses)
    misfit = sum(
        _misfit(part(command), part(displacement), channel, period, rough=rough)
        for part, channel in zip((np.real, np.imag), channels, strict=True)
    )
    return guesses[:, np.argmin(np.where(_plausible_guesses(command), misfit, np.inf))]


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


def _plausible_guesses(command: Planar) -> NDArray[np.bool_]:
    """Return a mask of the guesses that do not invent excitation.

    A wrong heading that rights itself turns command and displacement together, which looks like
    a base that answers at once. So no guess may vary a channel much more than another does.
    """
    spread = np.array([command.real.std(axis=0), command.imag.std(axis=0)]) + 1e-3
    excess = (spread / spread.min(axis=1, keepdims=True)).max(axis=0)
    return np.asarray(excess <= max(_MAX_SPREAD_RATIO, excess.min()))


def _misfit(
    command: Array, displacement: Array, channel: Channel, period: float, *, rough: bool
) -> Array:
    """Return each guess's summed squared error. `rough` forgives errors of gain and timing."""
    size = 2 * len(command)
    pulse = pulse_response(channel, period, len(command))
    spectrum = np.fft.rfft(command, size, axis=0) * np.fft.rfft(pulse, size)[:, None]
    expected = summed(np.fft.irfft(spectrum, size, axis=0)[: len(command)], window(period))
    residuals = summed(displacement, window(period)) - expected
    for freedom in (expected, np.gradient(expected, axis=0)) if rough else ():
        power = np.maximum(np.sum(freedom**2, axis=0), 1e-300)
        residuals -= freedom * np.sum(freedom * residuals, axis=0) / power
    misfit: Array = np.sum(residuals**2, axis=0)
    return misfit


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
