"""A robot's samples from a plain recording of its odometry and its commands.

The caller reads the `message_paths`, aligns them to the period, and passes the result to
`point_samples`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from datasync_core.errors import InputError
from datasync_core.localisation.kalman import ConstantVelocityFilter
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import compose
from datasync_core.model.samples import Episode, Samples
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.vehicle import INPUT_NAMES, STATE_NAMES

_POSE = ("position.x", "position.y", "orientation.yaw")
_TWIST = ("linear.x", "linear.y", "angular.z")
_POSE_FIELD = {"Odometry": "pose.pose.", "PoseStamped": "pose."}
_TWIST_FIELD = {"Twist": "", "TwistStamped": "twist."}
_SETTLING_S = 1.0  # after which a velocity that is estimated from poses has forgotten its start


@dataclass(frozen=True)
class RobotPaths:
    states: tuple[str, ...]  # x, y, yaw, and the twist where there is one
    inputs: tuple[str, ...]  # the commanded twist
    angles: tuple[str, ...]  # the states to unwrap


def message_paths(robot: Robot, types: Mapping[str, str]) -> RobotPaths:
    """What to read from a recording that has these topics, given with their types."""
    odom_type = _type_of(robot.odom, types, _POSE_FIELD, "odom")
    command_type = _type_of(robot.cmd_vel, types, _TWIST_FIELD, "cmd_vel")
    states = [f"{robot.odom}.{_POSE_FIELD[odom_type]}{field}" for field in _POSE]
    if odom_type == "Odometry" and robot.odom_type != "pose":
        states += [f"{robot.odom}.twist.twist.{field}" for field in _TWIST]
    inputs = [f"{robot.cmd_vel}.{_TWIST_FIELD[command_type]}{field}" for field in _TWIST]
    return RobotPaths(tuple(states), tuple(inputs), angles=(states[2],))


def point_samples(aligned: Samples, robot: Robot, period: float) -> Samples:
    """The states and inputs that the robot's bridge would have given."""
    recorded, notes = aligned.episodes, aligned.notes
    if _twist_is_left_zero(aligned):
        recorded = tuple(replace(episode, x=episode.x[:, : len(_POSE)]) for episode in recorded)
        notes += (f"The twist of {robot.odom} is always zero, so only its poses were used.",)
    episodes = (_point_episode(episode, robot, period) for episode in recorded)
    return Samples(
        tuple(episode for episode in episodes if len(episode.u)),
        state_names=STATE_NAMES,
        input_names=INPUT_NAMES,
        notes=notes,
    )


def _twist_is_left_zero(aligned: Samples) -> bool:
    """Some drivers fill in the pose alone."""
    twists = [episode.x[:, len(_POSE) :] for episode in aligned.episodes]
    moves = any(np.ptp(episode.x[:, : len(_POSE)], axis=0).any() for episode in aligned.episodes)
    return moves and all(twist.size and not twist.any() for twist in twists)


def _type_of(topic: str, types: Mapping[str, str], known: Mapping[str, str], key: str) -> str:
    if topic not in types:
        listing = ", ".join(f"{name} ({kind})" for name, kind in sorted(types.items()))
        raise InputError(f"the bag has no topic {topic} (robot.{key}); it has {listing}")
    kind = types[topic].rpartition("/")[2]
    if kind not in known:
        raise InputError(f"{topic} (robot.{key}) is {types[topic]}, not {' or '.join(known)}")
    return kind


def _point_episode(episode: Episode, robot: Robot, period: float) -> Episode:
    vehicle, motion = vehicle_for(robot), ConstantVelocityFilter()
    states: list[tuple[float, ...]] = []
    headings = []
    for x, y, yaw, *twist in episode.x.tolist():
        pose = compose(robot.origin, (x, y, yaw))
        if twist:
            velocity = vehicle.point_velocity((twist[0], twist[1], twist[2]), pose[2])
        else:
            if states:
                motion.update(pose, period)
            else:
                motion.restart(pose)
            velocity = motion.velocity_ahead(robot.lookahead, pose[2])
        states.append((*vehicle.point(pose), *velocity))
        headings.append(pose[2])
    inputs = [
        vehicle.point_velocity((vx, vy, wz), heading)
        for (vx, vy, wz), heading in zip(episode.u.tolist(), headings, strict=False)
    ]
    # A recording may begin in mid-motion, and an estimated velocity begins at zero.
    skip = math.ceil(_SETTLING_S / period) if episode.x.shape[1] == len(_POSE) else 0
    u = np.array(inputs).reshape(-1, 2)[skip:]
    return Episode(np.array(states)[skip:], u, np.zeros((len(u), 0)), np.array(headings)[skip:])
