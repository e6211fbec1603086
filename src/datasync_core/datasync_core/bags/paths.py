"""Signals from anybody's bag, named by message paths such as `/cmd_vel.linear.x`."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from datasync_core.bags.fields import FieldError, picker
from datasync_core.bags.reader import Bag
from datasync_core.errors import InputError
from datasync_core.signals import Signal

MAX_DISORDER_NS = 500_000_000  # a topic that goes back further shows that the clock was set
RESET_GAP_NS = 3600 * 10**9  # what follows is moved this far ahead, to be an episode of its own


@dataclass
class _Table:
    """The wanted numbers of one topic."""

    pickers: dict[str, Callable[[Any], float]] = field(default_factory=dict)  # by path
    times: array[float] = field(default_factory=lambda: array("d"))
    values: array[float] = field(default_factory=lambda: array("d"))  # row by row


def read_signals(bag: Bag, message_paths: Sequence[str]) -> list[Signal]:
    """One signal for each path, in one pass, in seconds since the bag's first message.

    Times are those of receipt: stamps may come from other clocks, and commands often have none.
    """
    tables: dict[str, _Table] = {}
    for path in message_paths:
        topic, fields = _split(bag, path)
        type_name = bag.require(topic).type
        try:
            pick = picker(topic, fields, type_name, bag.typestore(topic).fielddefs)
        except FieldError as error:
            raise InputError(str(error), file=bag.path) from None
        tables.setdefault(topic, _Table()).pickers[path] = pick
    _fill(tables, bag)
    signals = {}
    for topic, table in tables.items():
        order = np.argsort(table.times, kind="stable")
        t = np.array(table.times)[order]
        values = np.array(table.values).reshape(len(t), len(table.pickers))
        for column, path in enumerate(table.pickers):
            if np.isnan(values[:, column]).all():
                cause = f"no message of {topic} has a value for {path}"
                raise InputError(cause + _what_it_has(bag, topic, path), file=bag.path)
            signals[path] = Signal(path, t, values[order, column])
    return [signals[path] for path in message_paths]


def _split(bag: Bag, path: str) -> tuple[str, str]:
    topic, dot, fields = path.strip().partition(".")
    if topic not in bag.topics:  # either the user or the bag may leave out the first slash
        bare = topic.removeprefix("/")
        topic = bare if bare in bag.topics else f"/{bare}"
    return topic, dot + fields


def _fill(tables: dict[str, _Table], bag: Bag) -> None:
    shift, latest = -bag.start_ns, 0
    previous: dict[str, int] = {}
    for topic, ns, message in bag.messages(tables):
        if topic in previous and ns + shift < previous[topic] - MAX_DISORDER_NS:
            # Sorting would shuffle two stretches of the recording into each other.
            bag.warn("the recorder's clock went back; what follows counts as a new episode")
            shift = latest + RESET_GAP_NS - ns
        previous[topic] = ns = ns + shift
        latest = max(latest, ns)
        table = tables[topic]
        table.times.append(ns / 1e9)
        table.values.extend([pick(message) for pick in table.pickers.values()])


def _what_it_has(bag: Bag, topic: str, path: str) -> str:
    """The names or the length of the array that a path looks into in vain."""
    for _, _, value in bag.messages([topic]):
        for part in path.split(".")[1:]:
            name, bracket, _ = part.partition("[")
            if bracket and isinstance(names := getattr(value, "name", None), list):
                return f"; the first one names {', '.join(map(str, names))}"
            value = getattr(value, name, ())
            if bracket:
                return f"; the first one's {name} has {len(value)} entries"
        break
    return ""
