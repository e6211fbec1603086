"""A leader that is paced by its slowest follower."""

from __future__ import annotations

from datasync_core.model.fleet import LEADER
from datasync_interfaces.msg import Status
from datasync_ros.nodes.leader.reference import Reference
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime


class LockstepLeader(FleetNode):
    """Runs as far ahead of the slowest follower or recorder as the topics' history reaches."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, LEADER, "leader")
        self._reference = Reference(self)
        self.create_subscription(Status, f"/{self.fleet.name}/status", self._on_status, qos.STATUS)
        self._reached = {("follower", name): -1 for name in self.fleet.followers}
        if runtime.settings.out:
            self._reached["recorder", LEADER] = -1
        self._run_ahead()

    def _on_status(self, message: Status) -> None:
        for node in message.nodes:
            if (node.kind, node.name) in self._reached:
                self._reached[node.kind, node.name] = node.step
        self._run_ahead()

    def _run_ahead(self) -> None:
        limit = min(self._reference.end, min(self._reached.values()) + 1 + qos.WINDOW)
        while self._reference.step < limit:
            self._reference.advance()
