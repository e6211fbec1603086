"""From a fleet file's keys to a Fleet: the defaults, checks and warnings that span several keys."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core import graph
from datasync_core.errors import InputError
from datasync_core.fleet.resolve_follower import resolve_follower
from datasync_core.fleet.resolve_leader import resolve_leader, with_formations
from datasync_core.model import fleet as spec
from datasync_core.model.fleet import LEADER, Edge, Fleet
from datasync_core.model.keys import Given, Names, build, timeout, within
from datasync_core.model.leader import SourceConfig
from datasync_core.model.values import PlacedError, check_name
from datasync_core.text import listed, quoted
from datasync_core.vehicles.response import CAUTIOUS

MAX_FOLLOWERS = 200_000

_STEERED_TOLERANCE = 0.05  # metres; what a lagging base falls behind when its leader sets off
_SLOWEST_EXPERIMENT = 0.03  # m/s; dead bands and sensor noise hide a slower one
_ARROW = re.compile("(<-{1,3}>|-{1,3}>|<-{1,3}|[→←↔])")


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
