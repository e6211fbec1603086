"""replay_player: publishes a bag's samples as states. It has no publisher for any command."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from datasync_core.logs.load import load_samples
from datasync_core.model.samples import Samples
from datasync_core.model.status import Phase
from datasync_interfaces.msg import State
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime


class Player(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "player")
        samples = load_samples(self.fleet.followers[name], self.fleet.period)
        self._total = samples.count + len(samples.episodes)
        self._states = _states(samples)
        self._sent = 0
        self._began: float | None = None
        self._publisher = self.create_publisher(State, "state", qos.LOCKSTEP)

    def poll(self, now: float) -> None:
        if self._sent == self._total or not self._publisher.get_subscription_count():
            return
        self._began = self._began or now
        rate = self.runtime.settings.rate or np.inf
        due = 1 + (now - self._began + 1e-9) * rate / self.fleet.period
        # A window at each poll: the learner, in this process, takes it before the next.
        for _ in range(int(min(due - self._sent, self._total - self._sent, qos.WINDOW))):
            state = next(self._states)
            self._sent += 1
            state.last = self._sent == self._total
            self._publisher.publish(state)
        self.status.progress = self._sent / self._total
        self.report(Phase.DONE if self._sent == self._total else Phase.PLAYING)


def _states(samples: Samples) -> Iterator[State]:
    for number, episode in enumerate(samples.episodes, 1):
        w = np.vstack([episode.w, np.zeros((1, episode.w.shape[1]))])
        for step, x in enumerate(episode.x):
            applied = episode.u[step - 1].tolist() if step else []
            yield State(
                step=step, episode=number, x=x.tolist(), w=w[step].tolist(), applied=applied
            )


build = Player
