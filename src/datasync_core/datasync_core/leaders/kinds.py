"""The table of leaders that are steered. The fleet file, `simulate` and the leader node read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from datasync_core.leaders.joystick import JoystickLeader
from datasync_core.leaders.motion import Source
from datasync_core.leaders.path import PathLeader
from datasync_core.leaders.robot import RobotLeader
from datasync_core.model.fleet import Fleet
from datasync_core.model.leader import Joystick, LeadingRobot, SourceConfig, Waypoints


@dataclass(frozen=True)
class LeaderKind:
    description: str  # for the manual and the JSON Schema
    config: type[SourceConfig]  # the dataclass that declares its keys
    source: Callable[[Any, Fleet], Source]  # makes the moving leader from its config
    # Called with that source and the time before each simulated step, in place of its topics.
    stand_in: Callable[[Any, float], None] | None = None


# By their key under `leader` in a fleet file.
LEADER_KINDS: dict[str, LeaderKind] = {
    "robot": LeaderKind(
        "Follow anything that publishes a pose.", LeadingRobot, lambda robot, _: RobotLeader(robot)
    ),
    "joystick": LeaderKind(
        "A virtual leader that obeys twists.", Joystick, JoystickLeader, JoystickLeader.play_script
    ),
    "path": LeaderKind("A virtual leader that drives through waypoints.", Waypoints, PathLeader),
}


def kind_of(config: SourceConfig) -> LeaderKind:
    return next(kind for kind in LEADER_KINDS.values() if type(config) is kind.config)
