"""The parameters of the nodes, which are the launch arguments too: meaning, type and range."""

from __future__ import annotations

import math
import os
from dataclasses import fields
from typing import Any

from datasync_core.errors import InputError
from datasync_core.run.plan import EXECUTABLES, HOST, Parameter, Settings
from datasync_core.text import quoted

DESCRIPTIONS = {
    "fleet": "The fleet file.",
    "name": "The follower that the node serves, or `leader`.",
    "nodes": "For node_host, in place of `name`: NAME/KIND, separated by spaces.",
    "steps": "Run steps 0 to N-1; 0 runs until Ctrl-C.",
    "out": "A new run folder; by default runs/NAME-DATE-TIME.",
    "gains": "A gains file to use instead of learning.",
    "start": "Move without waiting for `datasync start`.",
    "only": "Start only these followers' nodes, or `leader`; separated by commas.",
    "collect_only": "Collect data and learn, but do not follow.",
    "reuse": "Let a restarted follower use the gains that it saved.",
    "use_sim_time": "Take the time from /clock.",
    "thin": "Write every K-th step to outputs.csv.",
    "play": "A run folder or a bag.",
    "rate": "Times real time; 0 is as fast as it goes.",
}
JOBS = {
    "leader": "Publishes the leader's state.",
    "learner": "Collects or loads a follower's data, and learns its gains.",
    "follower": "Runs a follower's estimate of the leader, and its control law.",
    "plant": "Simulates a follower's `plant`.",
    "base": "Simulates a follower's `robot.sim`.",
    "bridge": "Turns a robot's odometry into states, and commands into twists.",
    "watchdog": "Commands zero when a follower's commands or measurements go stale.",
    "recorder": "Records a run, ends it and writes its results.",
    "markers": "Publishes markers for RViz.",
    "player": "Plays a bag's samples to a learner.",
    None: "Runs several nodes in one process.",
}
TYPES = {field.name: type(field.default) for field in fields(Settings)}
TYPES |= {"name": str, "nodes": str}
_PATHS = ("fleet", "out", "gains", "play")
_TRUTH = dict.fromkeys(("true", "yes", "on", "y"), True)
_TRUTH |= dict.fromkeys(("false", "no", "off", "n"), False)
_EXPECTED = {str: "text", bool: "true or false", int: "a whole number", float: "a number"}


def convert(key: str, written: Any, kind: type, *, place: str) -> Parameter:
    """The value that this text stands for. `place` names it in an error."""
    try:
        if not isinstance(written, str):
            raise ValueError
        value: Parameter = _TRUTH[written.lower()] if kind is bool else kind(written)
    except (KeyError, ValueError):
        raise InputError(f"{place}: expected {_EXPECTED[kind]}, got {quoted(written)}") from None
    if isinstance(value, str):
        return os.path.expanduser(value) if key in _PATHS else value
    least = 1 if key == "thin" else 0
    if not (least <= value <= 2**62 or value == math.inf):
        raise InputError(f"{place}: {written} is out of range; the least is {least}")
    return value


def usage(kind: str | None) -> str:
    """The answer of an executable to --help; `kind` is None for node_host."""
    own, other = ("nodes", "name") if kind is None else ("name", "nodes")
    defaults = {field.name: str(field.default).lower() for field in fields(Settings)}
    lines = [
        f"Usage: ros2 run datasync_ros {HOST if kind is None else EXECUTABLES[kind]} --ros-args "
        f"-p fleet:=FILE -p {own}:={own.upper()} [-p KEY:=VALUE] [--params-file FILE]",
        "",
        JOBS[kind],
        "",
        "Parameters, which a file can key by /FLEET/NAME/KIND or /**:",
    ]
    for key, description in DESCRIPTIONS.items():
        if key != other:
            default = f" Default: {defaults[key]}." if defaults.get(key) else ""
            lines.append(f"  {key:<14}{description}{default}")
    return "\n".join(lines)
