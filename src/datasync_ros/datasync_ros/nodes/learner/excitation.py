"""The commands of an experiment."""

from __future__ import annotations

from collections.abc import Sequence

from datasync_core.model.fleet import Follower
from datasync_core.model.status import Phase
from datasync_core.simulation.plant import FOLLOWING
from datasync_interfaces.msg import Command, State
from datasync_ros.nodes.learner.collection import Collection
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode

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
