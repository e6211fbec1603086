"""An experiment on the topics `state` and `command`: gathering its data, and driving its plant."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from datasync_core.experiment import Experiment, make_experiment
from datasync_core.model.fleet import Follower
from datasync_core.model.status import Phase
from datasync_core.run.playback import WholeRecording
from datasync_core.simulation.plant import FOLLOWING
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


_RESET_TRIES = 20  # in real time, where a first message may precede the match with the plant


class Excitation:
    """Drives the plant through an experiment, which `collection` records."""

    def __init__(self, node: FleetNode, follower: Follower, attempt: int) -> None:
        self._node, self._follower = node, follower
        self.collection = Collection(node, follower, attempt, self._on_state)
        self._publisher = node.create_publisher(Command, "command", qos.sent(node.lockstep))
        # Each attempt has its own range of episodes, so that no old state passes for a new one.
        self._episode = attempt * 1_000_000 + 1
        self._tries = _RESET_TRIES if follower.robot is None and not node.lockstep else 0
        self._held: State | None = None
        self._moving = False
        self._begun = not node.lockstep  # in lockstep no state comes before it is asked for
        self.on_mode()

    @property
    def hold(self) -> Phase | None:
        return self._node.runtime.permission.hold

    def on_mode(self) -> None:
        if self.hold:
            self._stop()
        elif not self._begun:
            self._begun = True
            self._send(Command.RESET, self._episode)
        elif self._held is not None:
            state, self._held = self._held, None
            self._on_state(state)

    def close(self) -> None:
        self._stop()
        # Going back to the start is a movement, which a stop or a shutdown must not cause.
        if self._node.runtime.simulated or (self.collection.done and not self.hold):
            self._send(Command.RESET, FOLLOWING)

    def _on_state(self, state: State) -> None:
        lockstep = self._node.lockstep
        if lockstep and state.episode != self._episode:
            return
        if self.hold:
            self._held = state if lockstep else None
            return
        if self._tries and state.episode != self._episode:
            self._tries -= 1
            self._send(Command.RESET, self._episode)
            return
        if self.collection.previous == (state.episode, state.step):
            return
        self._tries = 0
        self.collection.observe(state)
        if self.collection.done:
            self._stop()
        elif (u := self.collection.experiment.next_input()) is None:
            self._episode, self.collection.previous = self._episode + 1, None
            self._send(Command.RESET, self._episode)
        else:
            self._moving = True
            self.collection.note(self._send(Command.APPLY, state.episode, state.step, u.tolist()))

    def _stop(self) -> None:
        if self._moving:
            self._moving = False
            self._send(Command.STOP, self._episode)

    def _send(self, action: int, episode: int, step: int = -1, u: Sequence[float] = ()) -> Command:
        inputs = list(u) or [0.0] * (self._follower.m or 0)
        command = Command(action=action, episode=episode, step=step, u=inputs)
        self._publisher.publish(command)
        return command
