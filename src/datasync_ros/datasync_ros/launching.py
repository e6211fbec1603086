"""What the launch files share. Only they import this, and with it launch_ros."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from datasync_core.errors import InputError
from datasync_core.run.plan import Process, Settings
from datasync_core.run.prepare import prepare

_HELP = {
    "fleet": "The fleet file.",
    "steps": "Run steps 0 to N-1; 0 runs until Ctrl-C.",
    "out": "A new run folder; by default runs/NAME-DATE-TIME.",
    "gains": "A gains file to use instead of learning.",
    "start": "Move without waiting for `datasync start`.",
    "only": "Start only these followers' nodes, or `leader`; separated by commas.",
    "collect_only": "Collect data and learn, but do not follow.",
    "reuse": "Let a restarted follower use the gains that it saved.",
    "use_sim_time": "Take the time from /clock.",
    "thin": "Write every K-th step to outputs.csv.",
    "processes": "Processes for the nodes; 0 chooses.",
    "play": "A run folder or a bag.",
    "rate": "Times real time; 0 is as fast as it goes.",
}
_TYPES = {field.name: type(field.default) for field in fields(Settings)} | {"processes": int}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_RESULTS_TIME = "600"  # seconds that the recorder gets to write a long run's results


def describe(
    defaults: Mapping[str, str | None], *, called: Mapping[str, str] | None = None
) -> LaunchDescription:
    """Declare these settings as arguments, None being required, some `called` otherwise."""
    names = {key: (called or {}).get(key, key) for key in defaults}

    def nodes(context: LaunchContext) -> list[Node]:
        given = context.launch_configurations
        values = {key: _parse(name, given[name], _TYPES[key]) for key, name in names.items()}
        processes = values.pop("processes", 0)
        return [_node(process) for process in prepare(Settings(**values), processes=processes)]

    arguments = [
        DeclareLaunchArgument(names[key], default_value=default, description=_HELP[key])
        for key, default in defaults.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])


def _parse(name: str, text: str, kind: type) -> Any:
    try:
        value = _TRUTH[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        expected = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise InputError(f"launch argument {name}: expected {expected}, got {text!r}") from None
    if kind is not str and not value >= (name == "thin"):
        raise InputError(f"launch argument {name}: {text} is too small")
    return value


def _node(process: Process) -> Node:
    values = {
        key: ParameterValue(value, value_type=type(value))
        for key, value in process.parameters.items()
    }
    patience = {"sigterm_timeout": _RESULTS_TIME} if process.runs("recorder") else {}
    return Node(
        package="datasync_ros",
        executable=process.executable,
        exec_name=str(process.nodes[0]).replace("/", ".") + "+" * (len(process.nodes) > 1),
        parameters=[values],
        additional_env=dict(process.environment),
        output="screen",
        on_exit=Shutdown(reason=f"{process.label} ended"),
        **patience,
    )
