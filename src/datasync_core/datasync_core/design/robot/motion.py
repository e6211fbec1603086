"""A robot's samples in its own frame: what it was told to do, and how far it went."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from datasync_core.arrays import Array
from datasync_core.model.samples import Episode, Samples

Planar = NDArray[np.complex128]  # x + iy, or ahead + i left

_SHORTEST = 5  # steps of a stretch
_LONGEST = 2000  # steps, where headings must be guessed: each guess takes as much memory
_RESTING = 0.02  # m/s
_FASTEST = 5.0  # times the largest command; whatever moves faster has jumped


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive steps of the controlled point in the fleet's frame, free of jumps."""

    position: Planar  # T + 1
    command: Planar  # T
    facing: Planar | None  # T + 1 headings as unit vectors, where they were recorded
    from_rest: bool


@dataclass(frozen=True, eq=False)
class Motion:
    stretches: tuple[Stretch, ...]
    noise: float  # metres; standard deviation of each coordinate
    outliers: int
    jumps: int


def clean_motion(samples: Samples, period: float) -> Motion:
    """Mend single wrong positions, and cut the episodes where the position jumps."""
    episodes = [episode for episode in samples.episodes if len(episode.u) >= _SHORTEST]
    if not episodes:
        return Motion((), 0.0, 0, 0)
    # Third differences leave little of the motion, and multiply white noise by the root of 20.
    rough = np.concatenate([np.diff(episode.x[:, :2], 3, axis=0) for episode in episodes])
    noise = float(np.median(np.abs(rough)) / 0.6745 / np.sqrt(20))
    stride = period * max(float(np.abs(_planar(episode.u)).max()) for episode in episodes)

    stretches: list[Stretch] = []
    outliers = jumps = 0
    for episode in episodes:
        position, mended = _without_spikes(_planar(episode.x), 6 * noise + 1.5 * stride)
        cuts = np.flatnonzero(np.abs(np.diff(position)) > 10 * noise + _FASTEST * stride) + 1
        pieces = range(_LONGEST, len(position), _LONGEST) if episode.heading is None else ()
        stretches += _cut(episode, position, sorted({*cuts.tolist(), *pieces}))
        outliers, jumps = outliers + mended, jumps + len(cuts)
    return Motion(tuple(stretches), noise, outliers, jumps)


def in_body_frame(stretch: Stretch, facing: Planar) -> tuple[Planar, Planar]:
    """Each step's command and way as ahead + i left.

    `facing` and both results have a column for each guess at the headings.
    """
    midway = facing[:-1] * np.exp(0.5j * np.angle(facing[1:] / facing[:-1]))
    return stretch.command[:, None] / facing[:-1], np.diff(stretch.position)[:, None] / midway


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


def _cut(episode: Episode, position: Planar, cuts: list[int]) -> Iterator[Stretch]:
    command = _planar(episode.u)
    for first, end in pairwise([0, *cuts, len(position)]):
        if end - first > _SHORTEST:
            facing = None if episode.heading is None else np.exp(1j * episode.heading[first:end])
            from_rest = first == 0 and bool(np.hypot(*episode.x[0, 2:]) < _RESTING)
            yield Stretch(position[first:end], command[first : end - 1], facing, from_rest)
