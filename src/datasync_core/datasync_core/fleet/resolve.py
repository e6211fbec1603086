"""Validated keys to a Fleet: defaults, and the checks that span several keys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from datasync_core import graph
from datasync_core.errors import InputError
from datasync_core.fleet.edges import resolve_edges
from datasync_core.fleet.fleet_keys import FleetKeys, NetworkKeys, SafetyKeys
from datasync_core.fleet.follower import resolve_follower
from datasync_core.fleet.follower_keys import FollowerKeys
from datasync_core.fleet.keys import PlacedError, merged
from datasync_core.fleet.names import Names, check_name
from datasync_core.fleet.safety import (
    radius_warnings,
    resolve_arena,
    resolve_keep_out,
    stopping_warnings,
)
from datasync_core.fleet.steering import check_outputs, leader_and_steering, with_steering
from datasync_core.model import fleet as spec
from datasync_core.text import listed

MAX_FOLLOWERS = 200_000


def resolve_fleet(keys: FleetKeys, path: Path | None, text: str) -> spec.Fleet:
    name = (keys.name or "fleet").removeprefix("/")
    check_name(name, "name")
    period = keys.period or spec.Fleet.period
    leader, steering = leader_and_steering(keys, name, period)
    followers, plants = _followers(keys, len(leader.R), path.parent if path else Path())
    _check_topics(followers)
    fleet = spec.Fleet(
        name=name,
        leader=leader,
        followers=followers,
        plants=plants,
        edges=resolve_edges(keys.graph, followers),
        period=period,
        network=_network(keys.network, period),
        safety=_safety(keys.safety, period),
        path=path,
        text=text,
        **{
            k: v
            for k, v in keys.given().items()
            if k in ("protocol", "coupling", "tolerance", "seed")
        },
    )
    fleet = with_steering(fleet, steering, keys)
    _check_graph(fleet)
    robots = [name for name, follower in followers.items() if follower.robot]
    steered = steering is not None and steering.source is not None
    clock = keys.clock or ("lockstep" if fleet.starts_by_itself and not steered else "realtime")
    warnings = []
    if robots and clock == "lockstep":
        clock = "realtime"
        warnings.append(f"a robot cannot wait for lockstep ({listed(robots)}): using realtime")
    if (keys.leader.robot or keys.leader.joystick) and clock == "lockstep":
        clock = "realtime"
        warnings.append("whoever steers the leader cannot wait for lockstep: using realtime")
    if robots and len(leader.R) == 1:
        warnings.append(
            f"the leader has one output, so robots follow it along x only ({listed(robots)}); "
            "give it two outputs to set their y as well"
        )
    warnings += radius_warnings(fleet) + stopping_warnings(fleet)
    return replace(fleet, clock=clock, warnings=tuple(warnings))


def _followers(
    keys: FleetKeys, p: int, folder: Path
) -> tuple[dict[str, spec.Follower], dict[str, spec.Plant | spec.SimBase]]:
    if not 0 < len(keys.followers) <= MAX_FOLLOWERS:
        cause = f"expected 1 to {MAX_FOLLOWERS:,} followers, got {len(keys.followers):,}"
        raise PlacedError(cause, "followers")
    types: Mapping[str, FollowerKeys] = keys.types or {}
    for name, shared in types.items():
        if shared.type is not None:
            raise PlacedError("a type cannot have a type of its own", "types", name, "type")
    type_names = Names(types, "type")
    followers, plants = {}, {}
    for name, own in keys.followers.items():
        check_name(name, "followers", name)
        if name.lower() == spec.LEADER:
            raise PlacedError("this name is reserved for the leader", "followers", name)
        if own.type is not None:
            own = merged(types[type_names.find(own.type, "followers", name, "type")], own)
        try:
            check_outputs(keys, own.C)
            followers[name], plant = resolve_follower(name, own, p, folder)
        except PlacedError as fault:
            raise PlacedError(fault.cause, "followers", name, *fault.place) from None
        if plant is not None:
            plants[name] = plant
    return followers, plants


def _check_topics(followers: Mapping[str, spec.Follower]) -> None:
    users: dict[str, str] = {}
    for name, follower in followers.items():
        for role in ("cmd_vel", "odom", "correction") if follower.robot else ():
            if (topic := getattr(follower.robot, role)) is None:
                continue
            if topic in users:
                cause = f"{topic} is already {users[topic]}; each robot needs topics of its own"
                raise PlacedError(cause, "followers", name, "robot", role)
            users[topic] = f"the {role} of {name}"


def _check_graph(fleet: spec.Fleet) -> None:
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


def _network(keys: NetworkKeys | None, period: float) -> spec.Network:
    given = keys.given() if keys else {}
    timeout = given.setdefault("timeout", max(spec.Network.timeout, 20 * period))
    given.setdefault("coast", max(spec.Network.coast, 3 * timeout))
    for name in ("timeout", "coast"):
        _check_wait(given[name], period, "network", name)
    return spec.Network(**given)


def _safety(keys: SafetyKeys | None, period: float) -> spec.Safety:
    given = keys.given() if keys else {}
    timeout = given.setdefault("timeout", max(spec.Safety.timeout, 3 * period))
    _check_wait(timeout, period, "safety", "timeout")
    if "arena" in given:
        given["arena"] = resolve_arena(given["arena"])
    if "keep_out" in given:
        given["keep_out"] = resolve_keep_out(given["keep_out"])
    return spec.Safety(**given)


def _check_wait(seconds: float, period: float, *place: str) -> None:
    if seconds <= period:
        raise PlacedError(
            f"must be longer than the period of {period:g} s, or it always expires", *place
        )
