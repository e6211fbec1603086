"""What the statuses of a running fleet's nodes say: how far the run is, and who has failed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from datasync_core.model.fleet import LEADER
from datasync_core.model.status import LAPSE_IS_FAILURE_S, Phase
from datasync_core.run.plan import NodeSpec
from datasync_core.text import listed

SILENCE = 15.0  # seconds after which a node counts as dead
_FOLLOWER_SILENCE = 5.0  # seconds without a follower's status, which comes every 1 or 2
_STALL = 45.0  # seconds without progress after which a lockstep run is given up
_HOLDS = {
    Phase.ESTOP: "emergency stop; lift it with `datasync estop {} --release`",
    Phase.STOPPED: "stopped; go on with `datasync start {}`",
    Phase.NOT_STARTED: "waiting for `datasync start {}`",
}


class FleetStatus:
    """Takes NodeStatus messages. `changed_at` is when any node last got any further."""

    def __init__(self, now: float) -> None:
        self.nodes: dict[NodeSpec, Any] = {}
        self.heard_at: dict[NodeSpec, float] = {}
        self.changed_at = now

    def update(self, statuses: Iterable[Any], now: float) -> list[str]:
        """Gives a line for each trouble that is new."""
        news = []
        for status in statuses:
            node = NodeSpec(status.kind, status.name)
            before = self.nodes.get(node)
            if before is None or _position(before) != _position(status):
                self.changed_at = now
            if trouble(status) and (before is None or trouble(before) != trouble(status)):
                news.append(f"{node}: {trouble(status)}")
            self.nodes[node], self.heard_at[node] = status, now
        return news

    def of(self, kind: str, names: Sequence[str]) -> list[Any]:
        """The statuses that have been heard, of one kind of node."""
        found = (self.nodes.get(NodeSpec(kind, name)) for name in names)
        return [status for status in found if status is not None]

    def all_done(self, kind: str, names: Sequence[str]) -> bool:
        return sum(status.phase == Phase.DONE for status in self.of(kind, names)) == len(names)

    def is_incomplete(self) -> bool:
        """Whether the nodes that were heard tell of a leader or follower that was not."""
        known = {node.name for node in self.nodes if node.kind in ("leader", "follower", "learner")}
        told = {node.name for node in self.nodes} - {LEADER}
        for status in self.nodes.values():
            links = zip(status.links, status.link_ages, strict=False)
            told |= {name for name, age in links if age >= 0}
        return not told <= known

    def silent(self, now: float, seconds: float) -> list[NodeSpec]:
        return [node for node, at in self.heard_at.items() if now - at > seconds]


def progress(
    fleet: FleetStatus, fleet_name: str, names: Sequence[str], steps: int
) -> tuple[str, int, int]:
    """What the named followers are at, how far they are, and out of how much."""
    learners, followers = fleet.of("learner", names), fleet.of("follower", names)
    phases = {node.phase for node in (*learners, *followers)}
    for phase, advice in _HOLDS.items():
        if phase in phases:
            return advice.format(fleet_name), 0, 0
    if Phase.COLLECTING in phases:
        gathering = fleet.of("player", names) or learners
        return "collecting", int(100 * min(node.progress for node in gathering)), 100
    if Phase.SOLVING in phases:
        return "learning", sum(node.phase == Phase.DONE for node in learners), len(names)
    if (step := max((node.step for node in followers), default=-1)) >= 0:
        return "following", step + 1, steps
    if len(learners) < len(names):
        return "waiting for followers", len(learners), len(names)
    return "waiting for the first step", 0, 0


def hang(fleet: FleetStatus, now: float, *, progress_due: bool) -> str:
    """Why a lockstep run cannot go on, where everybody waits for everybody; empty if it can."""
    if any(node.kind != "recorder" or node.name == LEADER for node in fleet.silent(now, SILENCE)):
        # The nodes of one process are not all heard for the last time at once.
        return f"{listed(map(str, fleet.silent(now, SILENCE / 2)), 30)} fell silent"
    phases = {status.phase for status in fleet.nodes.values()}
    if not progress_due or phases & {Phase.SOLVING, Phase.PLAYING, *_HOLDS}:
        fleet.changed_at = now
    if now - fleet.changed_at > _STALL:
        troubles = [f"{node}: {trouble(s)}" for node, s in fleet.nodes.items() if trouble(s)]
        return f"no progress for {_STALL:g} s ({'; '.join(troubles[:12]) or 'no node says why'})"
    return ""


def trouble(status: Any) -> str:
    return "; ".join(filter(None, [status.fault, status.problem]))


def _position(status: Any) -> tuple[str, int, float]:
    return status.phase, status.step, status.progress


class Failures:
    """Tells from NodeStatus messages when a member has failed, for `safety.on_fault: stop_all`.

    Each failure is told once, so that `start` can go on without the member.
    """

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
            node: "fell silent"
            for node, at in self._heard_at.items()
            if now - at > _FOLLOWER_SILENCE
        }
        new = [f"{node}: {why}" for node, why in failed.items() if node not in self._told]
        self._told |= failed.keys()
        return "; ".join(new)
