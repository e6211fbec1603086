"""One data set being gathered from the topics `state` and `command`."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from datasync_core.experiment import Experiment, make_experiment
from datasync_core.model.fleet import Follower
from datasync_core.run.playback import WholeRecording
from datasync_interfaces.msg import Command, State
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import misfit, why_silent
from datasync_ros.runtime.node import FleetNode

_FITS = ThreadPoolExecutor(max_workers=1)  # shared by the experiments of a process


class Collection:
    """Records what the plant does. With `on_state`, the caller chooses the states to `observe`."""

    def __init__(
        self,
        node: FleetNode,
        follower: Follower,
        attempt: int,
        on_state: Callable[[State], None] | None = None,
    ) -> None:
        self._on_state = on_state or self._queue
        self._node = node
        self._follower = follower
        self.experiment: Experiment | WholeRecording = (
            WholeRecording()
            if node.runtime.settings.play
            else make_experiment(node.fleet, follower, attempt, None if node.lockstep else _FITS)
        )
        self._sizes = follower.m, follower.q  # once known, they must not change
        self.previous: tuple[int, int] | None = None  # episode and step of the last observation
        self._inputs: dict[tuple[int, int], Sequence[float]] = {}
        self._states: deque[State] = deque()
        self._ended = False
        self._misfit = ""
        self.heard_at = node.runtime.now()
        self._profile = profile = qos.received(node.lockstep)
        self._subscriptions = [
            node.create_subscription(State, "state", self._receive, profile),
            node.create_subscription(Command, "command", self.note, profile),
        ]

    @property
    def done(self) -> bool:
        return self._ended or self.experiment.enough

    def why_silent(self) -> str:
        return self._misfit or why_silent(self._node, "state", [State], self._profile)

    def close(self) -> None:
        self._ended = True
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _receive(self, state: State) -> None:
        m, q = self._sizes
        fits = len(state.x) == self._follower.n and q in (None, len(state.w))
        if not (fits and (m is None or len(state.applied) in (0, m))):
            self._node.status.dropped += 1
            self._misfit = misfit(state, self._follower.n, m, q)
        elif not self.done:
            self.heard_at, self._misfit = self._node.runtime.now(), ""
            # The experiment itself breaks its episode at a value that is not finite.
            self._node.status.dropped += not math.isfinite(sum(state.x) + sum(state.w))
            self._sizes = m or len(state.applied) or None, len(state.w)
            self._on_state(state)

    def _queue(self, state: State) -> None:
        self._states.append(state)
        self._catch_up()

    def note(self, command: Command) -> None:
        m, q = self._sizes
        if command.action == Command.APPLY and m in (None, len(command.u)):
            self._sizes = len(command.u), q
            self._inputs[command.episode, command.step] = command.u
            if len(self._inputs) > qos.LOCKSTEP.depth:
                del self._inputs[next(iter(self._inputs))]
            self._catch_up()

    def _catch_up(self) -> None:
        """A state waits a while for its command, which comes on another topic, in any order."""
        while self._states and not self.done:
            state = self._states[0]
            waits = self.previous == (state.episode, state.step - 1) and not self._applied(state)
            if waits and len(self._states) <= self._profile.depth and not self._states[-1].last:
                return
            self.observe(self._states.popleft())

    def _applied(self, state: State) -> Sequence[float]:
        if state.applied or state.unanswered:
            return list(state.applied)
        return self._inputs.get((state.episode, state.step - 1), ())

    def observe(self, state: State) -> None:
        if self.previous != (state.episode, state.step):
            continues = self.previous == (state.episode, state.step - 1)
            x, w, applied = map(np.array, (state.x, state.w, self._applied(state)))
            self.experiment.observe(x, w, applied, continues=continues)
            self.previous = state.episode, state.step
        self._ended = state.last
