"""The keys of a leading robot, a joystick or a path, as plain values."""

from __future__ import annotations

import cmath
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.fleet import steering_keys as sk
from datasync_core.fleet.fleet_keys import FleetKeys
from datasync_core.fleet.keys import PlacedError
from datasync_core.fleet.names import absolute_topic
from datasync_core.fleet.shapes import matrix, vector
from datasync_core.model.fleet import LEADER
from datasync_core.model.leader import (
    Joystick,
    LeadingRobot,
    Script,
    SimulatedDrive,
    Waypoints,
)

Source = LeadingRobot | Joystick | Waypoints

_HALTS_IN = 0.5  # seconds, for a joystick at full speed
_SWINGING_TURN_RATE = 0.3  # rad/s, for a path whose places swing round with the leader
_FARTHEST = 1e6  # metres


def resolve_source(keys: FleetKeys, name: str, period: float) -> Source | None:
    leader = keys.leader
    given = list(leader.given("waits"))
    if (leader.robot or leader.joystick or leader.path) and len(given) > 1:
        raise PlacedError(f"give one kind of leader; got {' and '.join(given)}", "leader")
    if leader.robot is not None:
        return _robot(leader.robot, period)
    if leader.joystick is not None:
        return _joystick(leader.joystick, period)
    return None if leader.path is None else _path(leader.path, name, keys.formation)


def _robot(keys: sk.LeadingRobotKeys, period: float) -> LeadingRobot:
    place, given = ("leader", "robot"), keys.given()
    given["odom"] = absolute_topic(keys.odom, *place, "odom")
    given["origin"] = _pose(keys.origin, *place, "origin")
    given["timeout"] = _timeout(keys.timeout, LeadingRobot.timeout, period, *place)
    if keys.sim is not None:
        drive = keys.sim.given()
        if keys.sim.script is not None:
            drive["script"] = _script(keys.sim.script, *place, "sim", "script")
        given["sim"] = SimulatedDrive(**drive)
    return LeadingRobot(**given)


def _joystick(keys: sk.JoystickKeys, period: float) -> Joystick:
    place, given = ("leader", "joystick"), keys.given()
    given["cmd_vel"] = absolute_topic(keys.cmd_vel or Joystick.cmd_vel, *place, "cmd_vel")
    given["start"] = _pose(keys.start, *place, "start")
    given["timeout"] = _timeout(keys.timeout, Joystick.timeout, period, *place)
    given.setdefault("max_acceleration", given.get("max_speed", Joystick.max_speed) / _HALTS_IN)
    if keys.script is not None:
        given["script"] = _script(keys.script, *place, "script")
    return Joystick(**given)


def _path(keys: sk.PathKeys, name: str, frame: str | None) -> Waypoints:
    place, given = ("leader", "path"), keys.given()
    rows = matrix(np.atleast_2d(keys.points), None, 2, "x and y of each point", *place, "points")
    _check_range(rows, *place, "points")
    given["points"] = tuple(complex(x, y) for x, y in rows.tolist())
    if frame == "turning":
        given.setdefault("max_turn_rate", _SWINGING_TURN_RATE)
    topics = {"topic": f"/{name}/{LEADER}/path", "goal_topic": Waypoints.goal_topic}
    for key, default in topics.items():
        given[key] = absolute_topic(given.get(key, default), *place, key)
    if given["topic"] == given["goal_topic"]:
        raise PlacedError("paths and goals need a topic each", *place, "topic")
    return Waypoints(**given)


def _pose(value: Array | None, *place: str) -> tuple[Any, ...]:
    pose = vector(value, 3, "x, y, yaw", *place)
    _check_range(pose, *place)
    return tuple(pose.tolist())


def _check_range(values: Array, *place: str) -> None:
    if np.abs(values).max() > _FARTHEST:
        raise PlacedError(f"expected numbers up to {_FARTHEST:g}", *place)


def _timeout(given: float | None, default: float, period: float, *place: str) -> float:
    if given is not None and given <= period:
        cause = f"must be longer than the period of {period:g} s, or it always expires"
        raise PlacedError(cause, *place, "timeout")
    return given or max(default, 3 * period)


def _script(value: Array, *place: str) -> Script:
    if value.size == 0:
        return ()
    rows = matrix(np.atleast_2d(value), None, 3, "seconds, speed and turn rate", *place)
    _check_range(rows, *place)
    if (rows[:, 0] <= 0).any():
        raise PlacedError("each row begins with the seconds that it lasts, above 0", *place)
    return tuple((seconds, speed, turn_rate) for seconds, speed, turn_rate in rows.tolist())


def start_pose(source: Source) -> tuple[float, float, float]:
    if isinstance(source, Waypoints):
        first = source.points[0]
        second = next((point for point in source.points if point != first), first)
        return first.real, first.imag, cmath.phase(second - first)
    return source.start if isinstance(source, Joystick) else source.origin
