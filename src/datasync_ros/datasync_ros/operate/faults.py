"""The faults that a start has not cleared."""

from __future__ import annotations

import math
import time

from datasync_core.run.fleet_status import FleetStatus
from datasync_interfaces.msg import Status
from datasync_ros.operate.search import Search
from datasync_ros.runtime import qos

_ROUND = 1.1  # seconds in which an ordinary process sends the status of all its nodes
_LONGEST = 2.5  # seconds, for a crowded one


class Faults:
    """Make it before the start, so that little waiting is left after it."""

    def __init__(self, search: Search, fleet: str) -> None:
        self._search = search
        self._statuses = FleetStatus(0.0)
        self._first_at = math.inf
        search.node.create_subscription(Status, f"/{fleet}/status", self._note, qos.STATUS)

    def remaining(self) -> list[str]:
        """A line for each. Only what a node says from now on counts."""
        statuses, began = self._statuses, time.monotonic()
        for elapsed in self._search.spin():
            faulty = [node for node, status in statuses.nodes.items() if status.fault]
            fresh = [node for node in faulty if statuses.heard_at[node] > began]
            heard_all = time.monotonic() > self._first_at + _ROUND
            if elapsed > _LONGEST or (heard_all and fresh == faulty):
                break
        return [f"{node}: {statuses.nodes[node].fault}" for node in fresh]

    def _note(self, message: Status) -> None:
        now = time.monotonic()
        self._first_at = min(self._first_at, now)
        self._statuses.update(message.nodes, now)
