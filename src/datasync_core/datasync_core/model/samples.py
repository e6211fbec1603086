"""Recorded behaviour of one follower."""

from __future__ import annotations

from dataclasses import dataclass

from datasync_core.arrays import Array


@dataclass(frozen=True, eq=False)
class Episode:
    """Consecutive steps, one a row: u[k] and w[k] take x[k] to x[k + 1]."""

    x: Array  # T + 1 by n
    u: Array  # T by m
    w: Array  # T by q
    heading: Array | None = None  # T + 1; of a robot in the fleet's frame, where its log has them


@dataclass(frozen=True, eq=False)
class Samples:
    """One or more episodes. The names, where known, let advice speak the user's language."""

    episodes: tuple[Episode, ...]
    state_names: tuple[str, ...] = ()
    input_names: tuple[str, ...] = ()
    disturbance_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what the reader skipped or mended; shown with the advice
    interval: float | None = None  # seconds between the recorded states, if they were resampled

    @property
    def count(self) -> int:
        """The number of transitions."""
        return sum(len(episode.u) for episode in self.episodes)


def names_of(samples: Samples, letter: str) -> tuple[str, ...]:
    """Return the names of the signals in "x", "u" or "w"; x1, x2... where none are known."""
    names = {"x": samples.state_names, "u": samples.input_names, "w": samples.disturbance_names}
    given, size = names[letter], getattr(samples.episodes[0], letter).shape[1]
    return given if len(given) == size else tuple(f"{letter}{i + 1}" for i in range(size))
