"""Signals from anybody's bag, named by message paths such as `/cmd_vel.linear.x`."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from datasync_core.errors import InputError
from datasync_core.logs.bags.fields import FieldError, picker, rewrapped
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.timing import Arrivals, message_times
from datasync_core.logs.signal import Signal

_Picker = Callable[[Any], float]


def read_signals(bag: Bag, message_paths: Sequence[str]) -> list[Signal]:
    """One signal for each path, in one pass, in seconds since the bag's first message."""
    paths_of: dict[str, list[str]] = {}
    pickers: dict[tuple[str, str], list[_Picker]] = {}  # by topic and type
    for path in dict.fromkeys(message_paths):
        topic, fields = _split(bag, path)
        paths_of.setdefault(topic, []).append(path)
        for type_name, pick in _pickers(bag, topic, fields).items():
            pickers.setdefault((topic, type_name), []).append(pick)
    arrivals, rows = _read(bag, list(paths_of), pickers)
    times = message_times(arrivals, bag.warn)
    signals = {}
    for number, (topic, paths) in enumerate(paths_of.items()):
        t = times[arrivals.topic == number]
        order = np.argsort(t, kind="stable")
        t, values = t[order], np.array(rows[topic]).reshape(len(t), len(paths))
        for column, path in enumerate(paths):
            if np.isnan(values[:, column]).all():
                cause = f"no message of {topic} has a value for {path}"
                raise InputError(cause + _what_it_has(bag, topic, path), file=bag.path)
            signals[path] = Signal(path, t, values[order, column])
    return [signals[path] for path in message_paths]


def _pickers(bag: Bag, topic: str, fields: str) -> dict[str, _Picker]:
    """The getter of one path for each type that the topic carries."""
    bag.require(topic)
    types = {each.type: bag.typestore(topic, each).fielddefs for each in bag.channels(topic)}
    found, errors = {}, {}
    for name, definitions in types.items():
        try:
            found[name] = picker(topic, fields, name, definitions)
        except FieldError as error:
            errors[name] = str(error)
    if not found:
        raise InputError(next(iter(errors.values())), file=bag.path)
    for name in errors:
        try:
            found[name] = rewrapped(topic, fields, name, types[name])
        except FieldError as error:
            bag.warn(f"{topic} changes its type, and {error}: those times are left out")
            found[name] = lambda _: math.nan
    return found


def _read(
    bag: Bag, topics: list[str], pickers: dict[tuple[str, str], list[_Picker]]
) -> tuple[Arrivals, dict[str, array[float]]]:
    """When each message came, and each topic's numbers row by row."""
    numbers = {topic: number for number, topic in enumerate(topics)}
    rows = {topic: array("d") for topic in topics}
    which, received, stamps = array("q"), array("d"), array("d")
    for topic, ns, message in bag.messages(topics):
        which.append(numbers[topic])
        received.append((ns - bag.start_ns) / 1e9)
        stamps.append(_stamp(message, bag.start_ns))
        rows[topic].extend([pick(message) for pick in pickers[topic, message.__msgtype__]])
    return Arrivals(topics, np.array(which, np.intp), np.array(received), np.array(stamps)), rows


def _stamp(message: Any, start_ns: int) -> float:
    with suppress(AttributeError, TypeError):
        stamp = message.header.stamp
        return float((stamp.sec * 10**9 + stamp.nanosec - start_ns) / 1e9)
    return math.nan


def _split(bag: Bag, path: str) -> tuple[str, str]:
    topic, dot, fields = path.strip().partition(".")
    if topic not in bag.topics:  # either the user or the bag may leave out the first slash
        bare = topic.removeprefix("/")
        topic = bare if bare in bag.topics else f"/{bare}"
    return topic, dot + fields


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
