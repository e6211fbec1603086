"""From a run's bag to its outputs, inputs and link health."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.broadcast import Halt, Layout, Slot, broadcast
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.record import LinkHealth, RunRecord, Track
from datasync_core.protocol.observer import incoming, no_news
from datasync_core.results.replay.bodies import Bodies
from datasync_core.results.replay.recording import RecordedRun

_LONGEST = 200_000_000  # followers times steps; beyond it a step number must be damaged


class _Series:
    """Rows that come one at a time, each with its step."""

    def __init__(self) -> None:
        self.steps = array("q")
        self._values = bytearray()
        self._width = 0

    def add(self, step: int, row: Array) -> None:
        self._width = self._width or len(row)
        if len(row) == self._width > 0 and step >= 0:
            self.steps.append(step)
            self._values += row.astype(float, copy=False).tobytes()

    def table(self, first: int, end: int, width: int) -> Array:
        table = np.full((end - first, self._width or width), np.nan)
        steps = np.array(self.steps, dtype=int)
        rows = np.frombuffer(self._values).reshape(len(steps), table.shape[1])
        inside = (first <= steps) & (steps < end)
        table[steps[inside] - first] = rows[inside]
        return table


class _Follower:
    def __init__(self, links: int) -> None:
        self.y, self.u = _Series(), _Series()
        self.first, self.last = -1, -1
        self.count = self.missed = 0
        self.received = [0] * links
        self.heard = [-1] * links
        self._was_late = False
        self.newest: Any = None  # trace

    def add(self, trace: Any) -> None:
        step = trace.step
        self.first, self.last = self.first if self.count else step, max(self.last, step)
        self.count, self.newest = self.count + 1, trace
        self.y.add(step, trace.y)
        self.u.add(step, trace.u)
        if trace.since_command:
            # A late step is the one that the plant reports as unanswered in the next state.
            self.missed += max(trace.since_command - 1, trace.unanswered and not self._was_late)
        self._was_late = trace.late and len(trace.u) > 0
        self.missed += self._was_late
        for link, heard in enumerate(trace.heard_step.tolist()[: len(self.heard)]):
            self.received[link] += heard > self.heard[link]
            self.heard[link] = heard


def run_record(run: RecordedRun) -> RunRecord:
    fleet, bag = run.fleet, run.bag
    edges = {name: incoming(fleet, name) for name in run.followers}
    followers = {name: _Follower(len(edges[name])) for name in run.followers}
    system = broadcast(fleet)
    traces, x_r = run.topics("trace"), _Series()
    faults: dict[str, dict[str, str]] = {name: {} for name in followers}
    status, leader = f"{run.namespace}/status", f"{run.namespace}/{LEADER}/estimate"
    # A follower's share of a steered fleet knows of the leader through its own estimate.
    second_hand = fleet.steering is not None and leader not in bag.topics
    mode, modes = f"{run.namespace}/mode", set()
    bodies = Bodies(run)
    for topic, time_ns, message in bag.messages([*traces, *bodies.topics, leader, status, mode]):
        if topic in bodies.topics:
            bodies.add(topic, time_ns, message)
        elif topic == mode:
            modes.add((message.order, len(message.estops) > 0, not message.running))
        elif topic == leader:
            if len(message.v) == len(system.S):
                x_r.add(message.step, message.v)
        elif topic == status:
            for node in message.nodes:
                if node.name in faults:
                    faults[node.name][node.kind] = node.fault
        else:
            followers[traces[topic]].add(message)
            if second_hand and len(message.v) == len(system.S) and _is_news(message, fleet):
                x_r.add(message.step, message.v)
            bodies.add_step(time_ns, message.step)

    active = [each for each in followers.values() if each.count]
    first = min((each.first for each in active), default=0)
    end = max((each.last + 1 for each in active), default=0)
    if fleet.clock == "lockstep":  # in an interrupted run some are further than others
        end = min((each.last + 1 for each in active), default=0)
    if first < 0 or (end - first) * len(followers) > _LONGEST:
        raise InputError(f"its steps run from {first} to {end}: too many", file=bag.path)
    broadcasts = _broadcasts(fleet, x_r, first, end)
    leader_warnings, leader_fault = halts(fleet, broadcasts, first)
    p = len(fleet.leader.R)
    tracks = {
        name: Track(
            each.y.table(first, end, p),
            each.u.table(first, end, fleet.followers[name].m or 0),
            each.missed,
            next(filter(None, faults[name].values()), leader_fault),
            notice="" if not each.count or _is_news(each.newest, fleet) else no_news(fleet),
        )
        for name, each in followers.items()
    }
    links = {
        (edge.source, name): LinkHealth(each.count, received)
        for name, each in followers.items()
        for edge, received in zip(edges[name], each.received, strict=True)
    }
    record = RunRecord(
        fleet,
        run.gains,
        broadcasts @ system.R.T,
        tracks,
        links,
        first_step=first,
        simulated=False,
        warnings=(*fleet.warnings, *leader_warnings, *bag.warnings),
        interrupted=end < run.steps or end == 0,
        broadcasts=None if fleet.steering is None else broadcasts,
        halted=_halted(*max(modes, default=(0, False, False))),
    )
    return bodies.completed(record)


def _is_news(trace: Any, fleet: Fleet) -> bool:
    """False for the estimate of a follower that has given up on the leader."""
    oldest = trace.step - fleet.network.coast / fleet.period - len(fleet.followers)
    return bool(trace.origin >= max(0, oldest))


def _halted(order: int, emergency: bool, stopped: bool) -> str:
    """From the newest order that any process repeated."""
    if emergency:
        return "an emergency stop"
    return "a stop" if order and stopped else ""


def _broadcasts(fleet: Fleet, x_r: _Series, first: int, end: int) -> Array:
    """A step at which the leader was not heard, or was down, follows from the one before.

    A leader that is steered is not carried further than its followers would coast.
    """
    S = broadcast(fleet).S
    coast = math.inf if fleet.steering is None else fleet.network.coast / fleet.period
    states = x_r.table(first, end, len(S))
    unheard, last = 0, -1
    for row in (np.flatnonzero(np.isnan(states[1:, 0])) + 1).tolist():
        unheard, last = unheard + 1 if row == last + 1 else 1, row
        states[row] = S @ states[row - 1] if unheard <= coast else states[row - 1]
    return states


def halts(fleet: Fleet, broadcasts: Array, first_step: int) -> tuple[list[str], str]:
    """A warning for each cause, and the one that leaves the run's end unfit to be judged."""
    if fleet.leading_robot is None or not len(broadcasts):
        return [], ""
    causes = broadcasts[:, Layout(fleet).r + Slot.HALT]
    warnings = []
    for halt in (Halt.SILENT, Halt.JUMPED):
        if (rows := np.flatnonzero(causes == halt)).size:
            span = f"{rows.size * fleet.period:.1f} s in all, first at step {first_step + rows[0]}"
            warnings.append(f"the fleet stood for {span}: {halt.cause}")
    if causes[-1] == Halt.JUMPED:
        return warnings, Halt.JUMPED.cause
    judged = causes[-math.ceil(len(causes) / 10) :]
    return warnings, Halt.SILENT.cause if np.mean(judged == Halt.SILENT) > 0.5 else ""
