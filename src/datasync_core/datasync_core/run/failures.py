"""When a member of the fleet counts as failed, for `safety.on_fault: stop_all`."""

from __future__ import annotations

from typing import Any

from datasync_core.model.status import LAPSE_IS_FAILURE_S, Phase
from datasync_core.run.plan import NodeSpec

_SILENCE = 5.0  # seconds without a follower's status, which comes every 1 or 2


class Failures:
    """Takes NodeStatus messages. A failure is told once, so `start` goes on without the member."""

    def __init__(self) -> None:
        self._heard_at: dict[NodeSpec, float] = {}  # of followers that have not finished
        self._followed: set[NodeSpec] = set()
        self._failing: dict[NodeSpec, tuple[str, float]] = {}  # why, and when it will count
        self._told: set[NodeSpec] = set()

    def hear(self, status: Any, now: float) -> None:
        node = NodeSpec(status.kind, status.name)
        if status.kind == "follower" and status.phase != Phase.DONE:
            self._heard_at[node] = now
        else:
            self._heard_at.pop(node, None)
        if status.phase == Phase.FOLLOWING:
            self._followed.add(node)

        if status.fault or status.phase == Phase.REFUSED:
            self._failing[node] = (status.fault or "its data were refused", now)
        elif status.kind == "watchdog" and status.problem:
            self._failing.setdefault(node, (status.problem, now + LAPSE_IS_FAILURE_S))
        elif status.phase in (Phase.NO_STATE, Phase.NO_LEADER) and node in self._followed:
            self._failing.setdefault(node, (status.phase, now + LAPSE_IS_FAILURE_S))
        else:
            self._failing.pop(node, None)
            self._told.discard(node)

    def news(self, now: float) -> str:
        """The failures that have not been told yet; empty if there are none."""
        failed = {node: why for node, (why, due) in self._failing.items() if now >= due}
        failed |= {
            node: "fell silent" for node, at in self._heard_at.items() if now - at > _SILENCE
        }
        new = [f"{node}: {why}" for node, why in failed.items() if node not in self._told]
        self._told |= failed.keys()
        return "; ".join(new)
