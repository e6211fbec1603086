"""Changing a fleet's mode, and waiting until its processes repeat the change."""

from __future__ import annotations

import math
import sys
import time

from datasync_core.errors import InputError, printable
from datasync_core.run.fleet_status import FleetStatus
from datasync_core.run.local import estop_file, state_folder
from datasync_core.safety.mode import Mode, load_estops, save_estops
from datasync_interfaces import msg
from datasync_interfaces.msg import Status
from datasync_ros.operate.search import SETTLE, Search
from datasync_ros.runtime import qos
from datasync_ros.runtime.permission import from_message, to_message

_DONE = {
    "start": "started",
    "stop": "stopped",
    "estop": "emergency stop in force",
    "release": "emergency stop released; it moves again after `datasync start`",
}
_REPEAT_EVERY = 0.1  # seconds

_ROUND = 1.1  # seconds in which an ordinary process sends the status of all its nodes
_LONGEST = 2.5  # seconds, for a crowded one


class _Order:
    """An order to one fleet. Stops go out at once; the others first hear what they override."""

    def __init__(self, search: Search, fleet: str, action: str) -> None:
        self.fleet, self._action, self._sender = fleet, action, search.node.get_name()
        self.heard: dict[str, Mode] = {}
        self.news_at = self._sent_at = time.monotonic()
        self.mode = Mode()
        self._given = False
        topic = f"/{fleet}/mode"
        self._publisher = search.node.create_publisher(msg.Mode, topic, qos.latched(1))
        search.node.create_subscription(msg.Mode, topic, self._on_mode, qos.MODE)
        if action == "estop":
            self._give(self.mode.estopped())
        elif action == "release":
            self.mode = load_estops(estop_file(fleet))

    @property
    def confirmed(self) -> int:
        return sum(self._shows(mode) for mode in self.heard.values()) if self._given else 0

    @property
    def blocked(self) -> bool:
        """A start meets an emergency stop, or a release is answered by a new one."""
        in_the_way = self._action == "start" or (self._action == "release" and self._given)
        return in_the_way and bool(self.mode.estops)

    def poll(self) -> None:
        now = time.monotonic()
        if not self._given and self.heard and not self.blocked and now > self.news_at + SETTLE / 2:
            self._give(self.mode.started() if self._action == "start" else self.mode.lifted())
        elif self._given and now > self._sent_at + _REPEAT_EVERY:
            self._give(self.mode)

    def _shows(self, mode: Mode) -> bool:
        if self._action == "estop":
            return bool(mode.estops)
        running = self._action == "start"
        return mode.order >= self.mode.order and mode.running == running == self.mode.running

    def _on_mode(self, message: msg.Mode) -> None:
        if message.sender.startswith("datasync_operator"):
            return
        if message.sender not in self.heard:
            self.news_at = time.monotonic()
        self.heard[message.sender] = mode = from_message(message)
        self.mode = self.mode.merged(mode)
        if self._action == "stop" and (not self._given or self.mode.running):
            self._give(self.mode.stopped())

    def _give(self, mode: Mode) -> None:
        self.mode, self._given, self._sent_at = mode, True, time.monotonic()
        self._publisher.publish(to_message(mode, self._sender))


class _Faults:
    """The faults that a start has not cleared. Make it before the start, to wait less after it."""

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


def give_order(search: Search, action: str) -> int:
    everywhere = action in ("stop", "estop")
    fleets = [] if everywhere else search.only_fleet()
    if action == "release" and not fleets:
        fleets = _stopped_here()
    faults = _Faults(search, fleets[0]) if action == "start" and fleets else None
    orders: dict[str, _Order] = {}
    for elapsed in search.spin():
        for fleet in search.fleets() if everywhere else fleets:
            if fleet not in orders:
                orders[fleet] = _Order(search, fleet, action)
        for order in orders.values():
            order.poll()
        slip = everywhere and search.name and search.typed and not orders[search.name].heard
        if slip and elapsed > SETTLE and set(search.visible()) - {search.name}:
            print(f"warning: {search.name} does not answer; stopping every fleet", file=sys.stderr)
            search.name = ""
        if not (everywhere or orders) or elapsed > search.timeout + SETTLE:
            break
        if orders and all(map(_is_settled, orders.values())):
            break
    if not orders:
        print(search.nobody(), file=sys.stderr)
    outcomes = [_conclude(search, order, action) for order in orders.values()]
    if faults is not None and any(outcomes):
        for fault in faults.remaining():
            print(f"warning: still stopped by {printable(fault)}", file=sys.stderr)
    return 0 if outcomes and all(outcomes) else 1


def _is_settled(order: _Order) -> bool:
    answered = order.blocked or order.confirmed == len(order.heard) > 0
    return answered and time.monotonic() > order.news_at + SETTLE


def _stopped_here() -> list[str]:
    files = sorted(state_folder().glob("*/estop.json"))
    fleets = [file.parent.name for file in files if load_estops(file).estops]
    if len(fleets) > 1:
        raise InputError(f"several fleets are stopped; name one of {', '.join(fleets)}")
    return fleets


def _conclude(search: Search, order: _Order, action: str) -> bool:
    file, heard = estop_file(order.fleet), len(order.heard)
    if order.blocked:
        remedy = "lift it with `datasync estop --release`"
        if action == "release":
            remedy = f"a button on /{order.fleet}/estop is held: let go of it first"
        print(f"{order.fleet}: an emergency stop is in force; {remedy}")
        return False
    if action == "release" and file.exists():
        save_estops(file, order.mode.lifted())
        if not heard:
            print(f"{order.fleet}: not running; emergency stop released on this computer")
            return True
    if action == "estop" and not heard:
        save_estops(file, load_estops(file).merged(order.mode))
        print(f"{order.fleet}: emergency stop noted on this computer, for robots started here")
    if not heard:
        print(search.nobody(), file=sys.stderr)
    elif order.confirmed < heard:
        print(f"{order.fleet}: only {order.confirmed} of {heard} processes confirmed the {action}")
    else:
        print(f"{order.fleet}: {_DONE[action]} ({heard} processes confirmed)", flush=True)
    return order.confirmed == heard > 0
