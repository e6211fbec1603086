"""Reading a fleet file, and telling where it is wrong.

Each key is checked by its declaration. The defaults, checks and warnings that span several keys
are here, or in the files for the leader's and for a follower's keys.
"""

from __future__ import annotations

import gc
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core import graph
from datasync_core.errors import InputError
from datasync_core.fleet.resolve_follower import resolve_follower
from datasync_core.fleet.resolve_leader import leader_section, resolve_leader, with_formations
from datasync_core.model import fleet as spec
from datasync_core.model.fleet import FOLLOWER, LEADER, Edge, Fleet
from datasync_core.model.keys import (
    Given,
    Key,
    Names,
    Repeated,
    Section,
    build,
    keys_of,
    timeout,
    within,
)
from datasync_core.model.leader import LeaderConfig, SourceConfig
from datasync_core.model.values import (
    Place,
    PlacedError,
    ValueType,
    check_name,
    described,
    keyword,
    number,
    whole,
)
from datasync_core.text import listed, quoted, read_text
from datasync_core.vehicles.response import CAUTIOUS
from datasync_core.yaml_document import Map, Seq, parse_yaml

MAX_BYTES = 64 * 2**20
VERSION = 1

MAX_FOLLOWERS = 200_000

_STEERED_TOLERANCE = 0.05  # metres; what a lagging base falls behind when its leader sets off
_SLOWEST_EXPERIMENT = 0.03  # m/s; dead bands and sensor noise hide a slower one
_ARROW = re.compile("(<-{1,3}>|-{1,3}>|<-{1,3}|[→←↔])")


def fleet_section() -> Section:
    """Return the keys at the top of a fleet file, through which all others are reached."""
    version = ValueType("integer", _version, {"enum": [VERSION]})
    extra = {
        "leader": replace(keys_of(Fleet)["leader"], type=leader_section()),
        "types": Key(Repeated(FOLLOWER, named=True), "Keys that followers share.", None),
        **{name: key for name, key in keys_of(LeaderConfig).items() if name != "waits"},
        "version": Key(version, "The file's format. A newer one is refused.", VERSION),
    }
    return Section(Fleet, extra)


def load_fleet(path: str | PathLike[str]) -> Fleet:
    """Read and check a fleet file. The data files that it names are not opened."""
    return parse_fleet(read_text(path, max_bytes=MAX_BYTES), path)


def parse_fleet(text: str, path: str | PathLike[str] | None = None) -> Fleet:
    """Check a fleet file's text. `path` is named in messages and anchors relative data paths."""
    file = None if path is None else Path(path)
    with _collector_paused():
        root = parse_yaml(text, file)
        try:
            return resolve_fleet(_validated(root), file, text)
        except PlacedError as fault:
            where = "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in fault.place)
            cause = f"{listed([where[1:]])}: {fault.cause}" if where else fault.cause
            raise InputError(cause, file=file, line=_line(root, fault.place)) from None


def with_period(fleet: Fleet, period: float) -> Fleet:
    """Return the fleet as its file would give it with another period and default timeouts."""
    if not fleet.text:
        return replace(fleet, period=period)
    keys = _validated(parse_yaml(fleet.text, fleet.path))
    keys["period"] = period
    keys.pop("network", None)
    keys.get("safety", {}).pop("timeout", None)
    try:
        return resolve_fleet(keys, fleet.path, fleet.text)
    except PlacedError as fault:
        raise InputError(fault.cause, file=fleet.path) from None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large file makes millions of containers and no cycles; scanning them doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _validated(root: Any) -> Given:
    if root is None:
        raise PlacedError("the file is empty; 'datasync init' writes one to start from")
    if not isinstance(root, Map):
        raise PlacedError(
            f"expected a fleet, with leader, followers and graph; got {described(root)}"
        )
    # Before anything else: a newer format may have keys that would be blamed instead.
    version = 0.0
    with suppress(ValueError):
        version = number(_child(root, "version")[0])
    if version > VERSION:
        cause = f"format {version:g} is newer than this release reads ({VERSION}); upgrade datasync"
        raise PlacedError(cause, "version")
    # A key that begins with x- is the user's own, as a home for anchors.
    return fleet_section().read({k: v for k, v in root.items() if not k.startswith("x-")})


def _version(value: Any) -> int:
    if whole(value) != VERSION:
        raise ValueError(f"expected {VERSION}, got {described(value)}")
    return VERSION


def _line(root: Any, place: Place) -> int:
    """Return the line of a place or of the nearest key above it, also in a follower's type."""
    _, line, found = _descend(root, place)
    if place[:1] == ("followers",) and 2 <= found < len(place):
        name = _descend(root, (*place[:2], "type"))[0]
        _, in_type, found_in_type = _descend(root, ("types", str(name), *place[2:]))
        if found_in_type > found:
            return in_type
    return line


def _descend(node: Any, place: Place) -> tuple[Any, int, int]:
    """Return the value at a place, the last line on the way, and how many steps were found."""
    line = 1
    for found, step in enumerate(place):
        child, child_line = _child(node, step)
        if child_line is None:
            return None, line, found
        node, line = child, child_line
    return node, line, len(place)


def _child(node: Any, step: str | int) -> tuple[Any, int | None]:
    if isinstance(node, Seq) and isinstance(step, int):
        return node[step], node.lines[step]
    if isinstance(node, Map) and isinstance(step, str):
        spelled = (k for k in node if k and step and keyword(k) == keyword(step))
        if (name := step if step in node else next(spelled, None)) is not None:
            return node[name], node.lines[name]
    return None, None


def resolve_fleet(keys: Given, path: Path | None, text: str) -> Fleet:
    name = keys.get("name", "fleet").removeprefix("/")
    check_name(name, "name")
    period = keys.get("period", Fleet.period)
    leader, steering = resolve_leader(keys, name, period)
    source = steering.source if steering else None
    folder = path.parent if path else Path()
    followers, plants = _followers(keys, len(leader.R), folder, steered=source is not None)
    _check_topics(keys["leader"], source, followers)
    defaults: dict[str, Any] = {}
    if steering is not None:
        steering = with_formations(steering, keys, followers)
        # Consensus lags behind every correction of the leader's state, and a relay does not.
        defaults["protocol"] = "relay"
    if source is not None:
        defaults["tolerance"] = _STEERED_TOLERANCE
    fleet = build(
        Fleet,
        defaults | keys,
        name=name,
        leader=leader,
        followers=followers,
        plants=plants,
        edges=_edges(keys["graph"], followers),
        network=_network(keys.get("network", {}), period, steered=source is not None),
        safety=_safety(keys.get("safety", {}), period),
        path=path,
        text=text,
        steering=steering,
    )
    _check_graph(fleet)
    clock, warnings = _clock(fleet, keys.get("clock"), source)
    return replace(fleet, clock=clock, warnings=(*warnings, *_robot_warnings(fleet)))


def _followers(
    keys: Given, p: int, folder: Path, *, steered: bool
) -> tuple[dict[str, spec.Follower], dict[str, spec.Plant | spec.SimBase]]:
    if not 0 < (count := len(keys["followers"])) <= MAX_FOLLOWERS:
        raise PlacedError(f"expected 1 to {MAX_FOLLOWERS:,} followers, got {count:,}", "followers")
    types = keys.get("types", {})
    for name, shared in types.items():
        if "type" in shared:
            raise PlacedError("a type cannot have a type of its own", "types", name, "type")
    type_names = Names(types, "type")
    followers, plants = {}, {}
    for name, own in keys["followers"].items():
        with within("followers", name):
            check_name(name)
            if name.lower() == LEADER:
                raise PlacedError("this name is reserved for the leader")
            if "type" in own:
                own = own.over(types[type_names.find(own["type"], "type")])
            if steered and "C" in own and (rows := len(np.atleast_2d(own["C"]))) != 2:
                raise PlacedError(
                    "a steered leader's output is a position (x, y), but this follower has "
                    f"{rows} output(s): give C two rows",
                    "C",
                )
            followers[name], plant = resolve_follower(name, own, p, folder)
        if plant is not None:
            plants[name] = plant
    return followers, plants


def _check_topics(
    leader: Given, source: SourceConfig | None, followers: Mapping[str, spec.Follower]
) -> None:
    users: dict[str, str] = {}
    for name, follower in followers.items():
        for role in ("cmd_vel", "odom", "correction") if follower.robot else ():
            if (topic := getattr(follower.robot, role)) is None:
                continue
            if topic in users:
                cause = f"{topic} is already {users[topic]}; each robot needs topics of its own"
                raise PlacedError(cause, "followers", name, "robot", role)
            users[topic] = f"the {role} of {name}"
    # A leader that hears one of its own followers would chase its tail.
    for role, topic in source.exclusive_topics().items() if source else ():
        if topic in users:
            kind = next(name for name in leader if name != "waits")
            cause = f"{topic} is already {users[topic]}; the leader needs its own topic"
            raise PlacedError(cause, "leader", kind, role)


def _edges(entries: tuple[Given, ...], followers: Collection[str]) -> tuple[Edge, ...]:
    """Return the edges of `graph`. One that is written twice counts once."""
    names = Names([LEADER, *followers], "follower")
    edges: dict[tuple[str, str], Edge] = {}
    for index, entry in enumerate(entries):
        place = ("graph", index)
        for pair in _pairs(entry, index):
            source, target = (names.find(name, *place) for name in pair)
            if target == LEADER:
                raise PlacedError(f"the leader hears nobody; write 'leader -> {source}'", *place)
            if source == target:
                raise PlacedError(f"{source} cannot be its own neighbour", *place)
            edge = build(Edge, entry, source=source, target=target)
            first = edges.setdefault((source, target), edge)
            if first.weight != edge.weight:
                cause = f"{source} -> {target} is already given, with weight {first.weight:g}"
                raise PlacedError(cause, *place)
    return tuple(edges.values())


def _pairs(entry: Given, index: int) -> Iterator[tuple[str, str]]:
    """Yield the source and the target of each edge that one entry of `graph` stands for."""
    given = entry.keys() & {"from", "to", "path"}
    if given == {"from", "to"}:
        yield entry["from"], entry["to"]
        return
    if given != {"path"}:
        raise PlacedError("an edge needs 'from' and 'to', or 'path' alone", "graph", index)
    parts = [part.strip() for part in _ARROW.split(entry["path"])]
    if len(parts) < 3 or not all(parts):
        cause = f"expected an edge such as 'leader -> a' or 'a <-> b', got {quoted(entry['path'])}"
        raise PlacedError(cause, "graph", index)
    for left, arrow, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        if arrow[-1] in ">→↔":
            yield left, right
        if arrow[0] in "<←↔":
            yield right, left


def _check_graph(fleet: Fleet) -> None:
    reached = graph.depths(fleet)
    if lost := [name for name in fleet.followers if name not in reached]:
        raise PlacedError(
            f"the leader cannot reach {listed(lost, 20)}; information flows along the arrows, so "
            f"add an edge such as 'leader -> {lost[0]}'",
            "graph",
        )
    if fleet.coupling == "fastest" and len(reached) > graph.MAX_GROUP:
        try:
            graph.coupling_gain(fleet)
        except InputError as error:
            raise PlacedError(error.cause, "coupling") from None


def _network(keys: Mapping[str, Any], period: float, *, steered: bool) -> spec.Network:
    with within("network"):
        silence = timeout(keys, "timeout", max(spec.Network.timeout, 20 * period), period)
        coast = max(spec.Network.coast, 3 * silence)
        if steered:  # it may have stopped or turned since it was last heard
            coast = max(1.0, 20 * period) + keys.get("delay", 0) * period
        return build(
            spec.Network, keys, timeout=silence, coast=timeout(keys, "coast", coast, period)
        )


def _safety(keys: Mapping[str, Any], period: float) -> spec.Safety:
    with within("safety"):
        stale = timeout(keys, "timeout", max(spec.Safety.timeout, 3 * period), period)
        shapes = []
        for index, entry in enumerate(keys.get("keep_out", ())):
            if len(entry) != 1:
                raise PlacedError("give each shape either a circle or a box", "keep_out", index)
            shapes += entry.values()
        return build(spec.Safety, keys, timeout=stale, keep_out=tuple(shapes))


def _clock(fleet: Fleet, asked: str | None, source: SourceConfig | None) -> tuple[Any, list[str]]:
    """Return the clock that the fleet runs on, and a warning if that is not the one asked for."""
    clock = asked or ("lockstep" if fleet.starts_by_itself and source is None else "realtime")
    robots = [name for name, follower in fleet.followers.items() if follower.robot]
    if clock == "lockstep" and robots:
        return "realtime", [f"a robot cannot wait for lockstep ({listed(robots)}): using realtime"]
    if clock == "lockstep" and source is not None and source.needs_real_time:
        return "realtime", ["whoever steers the leader cannot wait for lockstep: using realtime"]
    return clock, []


def _robot_warnings(fleet: Fleet) -> Iterator[str]:
    robots = {name: each.robot for name, each in fleet.followers.items() if each.robot}
    if robots and len(fleet.leader.R) == 1:
        yield (
            f"the leader has one output, so robots follow it along x only ({listed(robots)}); "
            "give it two outputs to set their y as well"
        )
    if unsized := [name for name, robot in robots.items() if robot.radius is None]:
        yield f"without robot.radius a robot avoids nothing, and may collide ({listed(unsized)})"
    leader = fleet.leading_robot
    if leader is not None and leader.radius is None and len(unsized) < len(robots):
        yield "without leader.robot.radius the followers do not avoid the leading robot"
    learners = [name for name in robots if not fleet.followers[name].data]
    top_speed = (fleet.safety.stopping_distance or np.inf) / CAUTIOUS.reaction
    if learners and top_speed < _SLOWEST_EXPERIMENT:
        yield (
            f"safety.stopping_distance holds a robot below {top_speed:.2g} m/s until it has "
            f"learned, so its experiment may be refused ({listed(learners)}); learn with a larger "
            "distance first"
        )
