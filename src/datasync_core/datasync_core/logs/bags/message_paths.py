"""Signals from anybody's bag, named by message paths such as `/odom.pose.pose.orientation.yaw`."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import FieldDesc, Typesdict
from rosbags.typesys.base import normalize_fieldname

from datasync_core.errors import InputError
from datasync_core.logs.align import Signal
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.timing import Arrivals, message_times

_Picker = Callable[[Any], float]
_Step = Callable[[Any], Any]

_PART = re.compile(r"\.(\w+)(?:\[([^\[\]]+)\])?")
_QUATERNION = "geometry_msgs/msg/Quaternion"
_TIMES = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")
_LISTED_FIELDS = 40


def read_signals(bag: Bag, message_paths: Sequence[str]) -> list[Signal]:
    """Return a signal for each path, read in one pass and timed from the bag's first message."""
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
        except InputError as error:
            errors[name] = str(error)
    if not found:
        raise InputError(next(iter(errors.values())), file=bag.path)
    for name in errors:
        try:
            found[name] = rewrapped(topic, fields, name, types[name])
        except InputError as error:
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
    """Return a hint with the names or the length of the array in which a path finds nothing."""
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


def picker(topic: str, fields: str, type_name: str, types: Typesdict) -> Callable[[Any], float]:
    """Check a path's fields (`.a.b[0]`) against the type, once, and give their getter.

    The getter gives NaN for a message whose array lacks the entry.
    """
    steps: list[_Step] = []
    here: FieldDesc = (Nodetype.NAME, type_name)
    at = 0
    while at < len(fields):
        before = topic + fields[:at]
        members = _members(here, types)
        if not (part := _PART.match(fields, at)):
            raise _refusal(f"{fields[at:]!r} is not like .field or .field[0]", before, here, types)
        name, index = part.groups()
        if name not in members:
            near = "".join(f" (did you mean {n!r}?)" for n in get_close_matches(name, members, 1))
            raise _refusal(f"{before} has no field {name!r}{near}", before, here, types)
        is_angle = here[1] == _QUATERNION and name in _ANGLES
        step = _ANGLES[name] if is_angle else attrgetter(normalize_fieldname(name))
        here = members[name]
        if index is None:
            steps.append(step)
        elif here[0] == Nodetype.BASE or here[0] == Nodetype.NAME:
            raise _refusal(f"{before}.{name} is not an array", f"{before}.{name}", here, types)
        else:
            steps += _indexed(step, index, named="name" in members)
            here = here[1][0]
        at = part.end()
    if here[1] in _TIMES:
        steps.append(lambda time: time.sec + 1e-9 * time.nanosec)
    elif here[0] != Nodetype.BASE or "string" in here[1][0]:
        raise _refusal(f"{topic}{fields} is not a number", topic + fields, here, types)

    def pick(value: Any) -> float:
        try:
            for step in steps:
                value = step(value)
            return float(value)
        except (IndexError, ValueError, AttributeError, TypeError):
            return math.nan

    return pick


def rewrapped(topic: str, fields: str, type_name: str, types: Typesdict) -> Callable[[Any], float]:
    """The getter of a path that was written for this type with or without a wrapper around it.

    `.linear.x` of a Twist is `.twist.linear.x` of a TwistStamped, and the other way round.
    """
    paths = [f".{name}{fields}" for name, _ in types[type_name][1]]
    if fields.count(".") > 2:
        paths.append(fields[fields.index(".", 1) :])
    found = []
    for path in paths:
        with suppress(InputError):
            found.append(picker(topic, path, type_name, types))
    if len(found) != 1:
        raise InputError(f"{type_name} has no {fields}")
    return found[0]


def _indexed(get_array: _Step, index: str, *, named: bool) -> list[_Step]:
    if re.fullmatch(r"-?[0-9]{1,9}", index):
        return [get_array, itemgetter(int(index))]
    if not named:
        raise InputError(f"[{index}] is not an index, and the message has no names to look in")
    # Publishers of JointState are free to change the order of the joints.
    return [lambda message: get_array(message)[message.name.index(index)]]


def _members(field: FieldDesc, types: Typesdict) -> dict[str, FieldDesc]:
    if field[0] != Nodetype.NAME:
        return {}
    members = dict(types[field[1]][1])
    if field[1] == _QUATERNION:
        members.update(dict.fromkeys(_ANGLES, (Nodetype.BASE, ("float64", 0))))
    return members


def _number_paths(
    path: str, field: FieldDesc, types: Typesdict, depth: int = 0
) -> Iterator[str | None]:
    """The paths of the numbers below a field; None for each other field, to bound the search."""
    if field[0] == Nodetype.BASE:
        yield None if "string" in field[1][0] else path
    elif field[1] in _TIMES:
        yield path
    elif field[0] != Nodetype.NAME:
        yield from _number_paths(f"{path}[0]", field[1][0], types, depth)
    else:
        yield None
        for name, member in _members(field, types).items() if depth < 16 else ():
            yield from _number_paths(f"{path}.{name}", member, types, depth + 1)


def _refusal(cause: str, path: str, field: FieldDesc, types: Typesdict) -> InputError:
    found = list(filter(None, islice(_number_paths(path, field, types), 10_000)))
    if len(found) > _LISTED_FIELDS:
        found[_LISTED_FIELDS:] = ["and more"]
    listing = "".join(f"\n  {number}" for number in found)
    return InputError(f"{cause}. The numbers there are:{listing}" if found else cause)


# Angles about z, then y, then x. These forms do not need a quaternion of unit length.
def _yaw(q: Any) -> float:
    return _angle(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def _roll(q: Any) -> float:
    return _angle(2 * (q.w * q.x + q.y * q.z), q.w * q.w - q.x * q.x - q.y * q.y + q.z * q.z)


def _pitch(q: Any) -> float:
    cosine = math.hypot(q.w + q.y, q.z - q.x) * math.hypot(q.w - q.y, q.z + q.x)
    return _angle(2 * (q.w * q.y - q.x * q.z), cosine)


def _angle(sine: float, cosine: float) -> float:
    """Drivers send a quaternion of zeros for `unknown`, which is not an angle of zero."""
    return math.atan2(sine, cosine) if sine or cosine else math.nan


_ANGLES: dict[str, _Step] = {"roll": _roll, "pitch": _pitch, "yaw": _yaw}
