"""The node that accompanies a run, or one computer's share of it, from start to results."""

from __future__ import annotations

import math
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from rclpy.serialization import deserialize_message

from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.status import Phase
from datasync_core.results import new_run_folder
from datasync_core.results.replay.conclusion import conclude
from datasync_core.run.fleet_status import FleetStatus, hang, progress
from datasync_core.terminal import show_progress
from datasync_interfaces.msg import Status
from datasync_ros.nodes.recorder.bag import BagRecorder
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime

_LOOK_EVERY = 0.1  # seconds
_STRAGGLERS = 10.0  # seconds for the last messages of a finished run


class Recorder(FleetNode):
    def __init__(self, runtime: Runtime, name: str, fleet: Fleet) -> None:
        super().__init__(runtime, name, "recorder")
        self._settings = settings = runtime.settings
        self._share = settings.share(fleet)
        # The leader's computer sees the whole fleet; a robot's records itself.
        everyone = LEADER in self._share and (settings.follows or not settings.only)
        self._followers = [name for name in fleet.followers if everyone or name in self._share]
        self._folder = Path(settings.out) if settings.out else new_run_folder(None, fleet)
        self._bag = BagRecorder(self, fleet, self._followers, self._folder / "bag")
        self._statuses = FleetStatus(time.monotonic())
        self._status_topic = f"/{fleet.name}/status"
        self._bag.add(self._status_topic, Status)
        topics = [self._status_topic]
        if LEADER not in self._share and not self.lockstep:  # spares a robot the others' traffic
            topics = [f"/{fleet.name}/{name}/status" for name in self._share]
        for topic in topics:
            self.create_subscription(Status, topic, self._on_status, qos.STATUS, raw=True)
        self._display = ExitStack()
        self._show = self._display.enter_context(show_progress())
        self._look_at = 0.0
        self._over_at = math.inf
        self._failure = ""
        self.report("recording")

    def _on_status(self, data: bytes) -> None:
        self._bag.write(self._status_topic, data)
        for line in self._statuses.update(
            deserialize_message(data, Status).nodes, time.monotonic()
        ):
            print(line, file=sys.stderr)

    def poll(self, now: float) -> None:
        self._bag.poll(now)
        step = min(self._bag.reached.values(), default=-1)
        if self.lockstep and step != self.status.step:
            self.runtime.announce(self)
        self.status.step = step
        now = time.monotonic()
        if now < self._look_at:
            return
        self._look_at = now + _LOOK_EVERY
        self._show(
            *progress(self._statuses, self.fleet.name, self._followers, self._settings.steps)
        )
        if self._is_over():
            self._over_at = min(self._over_at, now)
        if now > self._over_at + (0 if self._has_everything() else _STRAGGLERS):
            self.report(Phase.DONE)
            self.runtime.finish()
        if self.lockstep and self._over_at > now:
            # Somebody else's plant may take its time to appear, but not to answer.
            learners = self._statuses.of("learner", self._followers)
            begun = step >= 0 or any(0 < node.progress < 1 for node in learners)
            due = self._is_complete() and (self.runtime.simulated or begun)
            self._failure = hang(self._statuses, now, progress_due=due)
            if self._failure:
                self.runtime.finish()

    def _is_complete(self) -> bool:
        """Whether all shares of the fleet have been started."""
        statuses, names = self._statuses, list(self.fleet.followers)
        heard = len(statuses.of("follower", names)) + len(statuses.of("leader", [LEADER]))
        return not self._settings.only or heard == len(names) + 1

    def _is_over(self) -> bool:
        if not self._settings.follows:
            return self._statuses.all_done("learner", self._followers)
        if self.lockstep:  # whoever leaves takes along the history that a slower share needs
            return self._statuses.all_done("follower", list(self.fleet.followers))
        own = [name for name in self._share if name != LEADER]
        leader_done = LEADER not in self._share or self._statuses.all_done("leader", [LEADER])
        return leader_done and self._statuses.all_done("follower", own)

    def _has_everything(self) -> bool:
        counts, last = self._bag.counts, self._settings.steps - 1
        reached = {**self._bag.reached, **({} if self.lockstep else {LEADER: last})}
        learners = self._statuses.of("learner", self._followers)
        return (
            min(reached.values(), default=last) >= last
            and len(learners) == len(self._followers)
            and all(counts[node.name, "gains"] for node in learners)
            and all(counts[node.name, "samples"] >= node.step for node in learners)
        )

    def close(self) -> None:
        self._display.close()
        self._bag.close()

    def conclude(self) -> int:
        if self._failure:
            print(f"error: {self._failure}; ending the run", file=sys.stderr)
        good = conclude(self._folder, followed=self._settings.follows, thin=self._settings.thin)
        return 0 if good and not self._failure else 1


build = Recorder
