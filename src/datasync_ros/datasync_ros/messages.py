"""Matrices, gains and samples as messages."""

from __future__ import annotations

import json
import secrets
from collections.abc import Callable

from datasync_core.arrays import Array
from datasync_core.gains_file import fingerprint
from datasync_core.gains_message import memory_matrices
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples
from datasync_interfaces import msg


def matrix(value: Array) -> msg.Matrix:
    return msg.Matrix(rows=value.shape[0], columns=value.shape[1], data=value.ravel().tolist())


def gains_message(fleet: Fleet, name: str, design: Design | None) -> msg.Gains:
    """Without a design, the message tells the follower to leave the plant to an experiment."""
    message = msg.Gains(follower=name, made_for=fingerprint(fleet, name))
    if design is None:
        return message
    message.verdict, message.reason = design.verdict, design.reason
    message.advice = list(design.advice)
    message.details = json.dumps(design.details, default=lambda value: value.tolist())
    if (c := design.controller) is not None:
        message.k, message.pi, message.gamma, message.kw = map(matrix, (c.K, c.Pi, c.Gamma, c.Kw))
        message.u0, message.memory = c.u0.tolist(), [matrix(each) for each in memory_matrices(c)]
    return message


_ROWS = 2000  # in one message
_BURST = 20  # messages at a time, to leave room for the control loops in this process


class SampleFeed:
    """Publishes a growing data set piece by piece, so that a killed run's bag has most of it."""

    def __init__(self, publish: Callable[[msg.Samples], None]) -> None:
        self._publish = publish
        self._recording = secrets.randbits(32)
        self._episode = self._row = 0

    def send(self, samples: Samples) -> bool:
        """Publish some of what is new, and tell whether that was all."""
        for _ in range(_BURST):
            if self._episode >= len(samples.episodes):
                return True
            episode, first = samples.episodes[self._episode], self._row
            if first == len(episode.u):
                if self._episode + 1 == len(samples.episodes):
                    return True
                self._episode, self._row = self._episode + 1, 0
                continue
            self._row = end = min(len(episode.u), first + _ROWS)
            self._publish(
                msg.Samples(
                    recording=self._recording,
                    episode=self._episode,
                    first=first,
                    x=matrix(episode.x[first : end + 1]),
                    u=matrix(episode.u[first:end]),
                    w=matrix(episode.w[first:end]),
                )
            )
        return False
