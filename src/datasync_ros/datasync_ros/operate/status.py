"""The table of `datasync status`."""

from __future__ import annotations

import math
import sys
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from datasync_core.errors import printable
from datasync_core.model.fleet import LEADER
from datasync_core.model.status import Phase
from datasync_core.run.fleet_status import FleetStatus, trouble
from datasync_core.run.plan import NodeSpec
from datasync_interfaces.msg import Status
from datasync_ros.operate.search import Search
from datasync_ros.runtime import qos

_FULL_ROUND = 2.5  # seconds in which every process has sent all its nodes
_ANNOUNCED_AGAIN = 11.0  # seconds in which even a share whose greeting was missed is heard
_SILENT = 5.0
_REDRAW_EVERY = 0.25


def show_status(search: Search, *, live: bool) -> int:
    fleets = search.only_fleet()
    statuses, now = FleetStatus(0.0), 0.0
    clock = search.spin()

    def note(message: Status) -> None:
        statuses.update(message.nodes, now)

    for fleet in fleets:
        search.node.create_subscription(Status, f"/{fleet}/status", note, qos.STATUS)
    while fleets and not statuses.nodes and now < search.timeout:
        now = next(clock)
    if not statuses.nodes:
        print(search.nobody(), file=sys.stderr)
        return 1
    if not live:
        end = now + _FULL_ROUND
        while now < end or (now < _ANNOUNCED_AGAIN and statuses.is_incomplete()):
            now = next(clock)
        Console(width=None if sys.stdout.isatty() else 160).print(_view(fleets[0], statuses, now))
        return 0
    with Live(auto_refresh=False) as display:
        while True:
            display.update(_view(fleets[0], statuses, now), refresh=True)
            end = now + _REDRAW_EVERY
            while now < end:
                now = next(clock)


def _view(fleet: str, statuses: FleetStatus, now: float) -> Group:
    silent = statuses.silent(now, _SILENT)
    table = Table("name", "phase", "verdict", "step", "error", "links", "dropped", box=None)
    by_name: dict[str, dict[str, Any]] = {}
    for node, status in statuses.nodes.items():
        by_name.setdefault(node.name, {})[node.kind] = status
    for name in sorted(by_name, key=lambda name: (name != LEADER, len(name), name)):
        nodes = by_name[name]
        if main := nodes.get("leader") or nodes.get("follower") or nodes.get("learner"):
            gone = NodeSpec(main.kind, name) in silent
            row = (name, "silent" if gone else _phase(main, nodes), *_cells(main, nodes))
            bad = gone or main.verdict == "refused" or any(map(trouble, nodes.values()))
            table.add_row(*(Text(printable(cell)) for cell in row), style="red" if bad else None)
    notes = [
        f"{node}: {trouble(status)}" for node, status in statuses.nodes.items() if trouble(status)
    ]
    return Group(Text(f"fleet {fleet}", "bold"), table, *(Text(printable(n)) for n in notes))


def _phase(main: Any, nodes: dict[str, Any]) -> str:
    learner = nodes.get("learner")
    if learner is not None and learner.phase == Phase.COLLECTING:
        return f"collecting {learner.progress:.0%}"
    if learner is not None and learner.phase == Phase.SOLVING:
        return Phase.SOLVING
    return Phase.FAULT if any(node.fault for node in nodes.values()) else str(main.phase)


def _cells(main: Any, nodes: dict[str, Any]) -> tuple[str, ...]:
    links = zip(main.links, main.link_ages, strict=False)
    return (
        main.verdict or "-",
        "-" if main.step < 0 or main.kind == "learner" else str(main.step),
        "-" if math.isnan(main.error) else f"{main.error:.2e}",
        ", ".join(f"{name} {'down' if age < 0 else 'ok'}" for name, age in links) or "-",
        str(sum(node.dropped for node in nodes.values())),
    )
