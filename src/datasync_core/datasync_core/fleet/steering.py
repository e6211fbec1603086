"""Steered leaders and formations: from their keys to `LeaderConfig`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.fleet import steering_keys as sk
from datasync_core.fleet.fleet_keys import FleetKeys
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.leader import resolve_leader
from datasync_core.fleet.names import Names
from datasync_core.fleet.shapes import vector
from datasync_core.fleet.steered_leader import Source, resolve_source, start_pose
from datasync_core.model.fleet import Fleet, Follower, Leader
from datasync_core.model.leader import (
    DEFAULT_FORMATION,
    Joystick,
    LeaderConfig,
    LeadingRobot,
    Waypoints,
)

_TOLERANCE = 0.05  # metres; what a lagging base falls behind when its leader sets off
_COAST = (1.0, 20)  # seconds or steps, whichever is longer


def leader_and_steering(
    keys: FleetKeys, name: str, period: float
) -> tuple[Leader, LeaderConfig | None]:
    """The formations are filled in by `with_steering`, once the followers are known."""
    source = resolve_source(keys, name, period)
    frame = keys.formation or "fixed"
    if isinstance(source, LeadingRobot) and keys.leader.waits:
        cause = "a leading robot is never commanded, so only a virtual leader can wait"
        raise PlacedError(cause, "leader", "waits")
    waits = keys.leader.waits
    if waits is None:
        waits = isinstance(source, Joystick | Waypoints)

    if source is not None:
        x, y, heading = start_pose(source)
        formula = Leader(np.zeros((0, 0)), np.zeros((2, 0)), np.zeros(0))
        leader = _with_ramp(formula, np.array([x, y]), period)
    else:
        formula = resolve_leader(keys.leader, period)
        if not (waits or keys.formations or keys.schedule or frame != "fixed"):
            return formula, None
        p, stride = len(formula.R), formula.R @ (formula.S @ formula.x0 - formula.x0)
        if frame != "fixed" and p != 2:
            cause = f"a formation can only {'turn' if frame == 'turning' else frame} in the plane"
            raise PlacedError(f"{cause}, but the leader has {p} output(s)", "formation")
        heading = math.atan2(stride[1], stride[0]) if p == 2 and stride.any() else 0.0
        leader = _with_ramp(formula, np.zeros(p), period)
    return leader, LeaderConfig(source, {}, heading, frame, waits, change_time=keys.change_time)


def with_steering(fleet: Fleet, steering: LeaderConfig | None, keys: FleetKeys) -> Fleet:
    """The fleet with its formations, and with defaults that suit its leader."""
    if steering is None:
        return fleet
    formations = _formations(keys.formations or {}, fleet.followers)
    known = Names(formations, "formation")
    schedule = [
        (change.at, known.find(change.form, "schedule", i, "form"))
        for i, change in enumerate(keys.schedule or ())
    ]
    schedule.sort(key=lambda change: change[0])
    steering = replace(steering, formations=formations, schedule=tuple(schedule))
    # Consensus lags behind every correction of the leader's state, and a relay does not.
    fleet = replace(fleet, steering=steering, protocol=keys.protocol or "relay")
    if steering.source is None:
        return fleet
    _check_topics(fleet, steering.source)
    network = fleet.network
    if keys.network is None or keys.network.coast is None:
        # A leader that is steered may have stopped or turned since it was last heard.
        coast = max(_COAST[0], _COAST[1] * fleet.period) + network.delay * fleet.period
        network = replace(network, coast=coast)
    return replace(fleet, network=network, tolerance=keys.tolerance or _TOLERANCE)


def check_outputs(keys: FleetKeys, C: Array | None) -> None:
    """Raise PlacedError unless a plant with this C can follow the leader, if that is steered."""
    steered = keys.leader.robot or keys.leader.joystick or keys.leader.path
    if steered and C is not None and (rows := len(np.atleast_2d(C))) != 2:
        cause = f"a steered leader's output is a position (x, y), but this follower has {rows}"
        raise PlacedError(f"{cause} output(s): give C two rows", "C")


def _with_ramp(formula: Leader, start: Array, period: float) -> Leader:
    p, r = formula.R.shape
    S = np.eye(r + 2 * p)
    S[:r, :r] = formula.S
    S[r : r + p, r + p :] = period * np.eye(p)
    R = np.hstack([formula.R, np.eye(p, 2 * p)])
    return Leader(S, R, np.concatenate([formula.x0, start, np.zeros(p)]))


def _formations(given: sk.Formations, followers: Mapping[str, Follower]) -> dict[str, Array]:
    """A follower that a formation does not name keeps its own offset."""
    own = np.array([follower.offset for follower in followers.values()])
    names, rows = Names(followers, "follower"), {name: i for i, name in enumerate(followers)}
    formations = {DEFAULT_FORMATION: own}
    for formation, places in given.items():
        formations[formation] = offsets = own.copy()
        for written, offset in (places or {}).items():
            place = ("formations", formation, written)
            why = "one for each output of the leader"
            offsets[rows[names.find(written, *place)]] = vector(offset, own.shape[1], why, *place)
    return formations


def _check_topics(fleet: Fleet, source: Source) -> None:
    """A leader that hears one of its own followers would chase its tail."""
    if isinstance(source, LeadingRobot):
        topic, place = source.odom, ("leader", "robot", "odom")
    elif isinstance(source, Joystick):
        topic, place = source.cmd_vel, ("leader", "joystick", "cmd_vel")
    else:
        return
    for name, follower in fleet.followers.items():
        for role in ("odom", "cmd_vel") if follower.robot else ():
            if getattr(follower.robot, role) == topic:
                cause = f"{topic} is already the {role} of {name}; the leader needs its own topic"
                raise PlacedError(cause, *place)
