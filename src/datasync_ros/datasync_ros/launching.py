"""What the launch files share. Only they import this, and with it launch_ros."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction, Shutdown
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from datasync_core.errors import InputError
from datasync_core.exit_status import dependency_problem

try:
    from datasync_core.run.arguments import DESCRIPTIONS, TYPES, check_namespace, convert
    from datasync_core.run.plan import Process, Settings
    from datasync_core.run.supervise import prepare
except Exception as error:
    if problem := dependency_problem(error):
        raise InputError(problem) from None
    raise

_HELP = DESCRIPTIONS | {
    "processes": "Processes for the nodes; 0 chooses.",
    "on_exit_shutdown": "When the run ends, end the processes of including launch files too.",
}
_TYPES = TYPES | {"processes": int, "on_exit_shutdown": bool}
_DIGITS = {"1": "true", "0": "false"}
_RESULTS_TIME = "600"  # seconds that the recorder gets to write a long run's results


def describe(
    defaults: Mapping[str, str | None], *, called: Mapping[str, str] | None = None
) -> LaunchDescription:
    """Declare these settings as arguments, None being required, some `called` otherwise."""
    defaults = {"on_exit_shutdown": "false", **defaults}
    names = {key: (called or {}).get(key, key) for key in defaults}

    def nodes(context: LaunchContext) -> list[Node]:
        given = context.launch_configurations
        values = {key: _parse(key, name, given[name]) for key, name in names.items()}
        count, shut_down = values.pop("processes", 0), values.pop("on_exit_shutdown")
        settings = Settings(**values)
        if namespace := given.get("ros_namespace"):
            fleet = settings.load()
            check_namespace(namespace, fleet, settings.share(fleet))
        return _nodes(prepare(settings, processes=count), shut_down=shut_down)

    arguments = [
        DeclareLaunchArgument(names[key], default_value=default, description=_HELP[key])
        for key, default in defaults.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])


def _parse(key: str, name: str, text: str) -> Any:
    kind = _TYPES[key]
    text = _DIGITS.get(text, text) if kind is bool else text
    return convert(key, text, kind, place=f"launch argument {name}")


def _nodes(processes: list[Process], *, shut_down: bool) -> list[Node]:
    """The end of any of them ends the others."""
    nodes: list[Node] = []
    ending = False

    def on_exit(event: Any, context: LaunchContext) -> list[Any]:
        nonlocal ending
        if ending or context.is_shutdown:
            return []
        ending = True
        if shut_down:
            return [Shutdown(reason=f"{event.process_name} ended")]
        others = [node for node in nodes if node is not event.action]
        return [EmitEvent(event=ShutdownProcess(process_matcher=others.__contains__))]

    nodes += [_node(process, on_exit) for process in processes]
    return nodes


def _node(process: Process, on_exit: Any) -> Node:
    values = {
        key: ParameterValue(value, value_type=type(value))
        for key, value in process.parameters.items()
        # A node's own parameter would override a parent's SetParameter.
        if key != "use_sim_time" or value
    }
    patience = {"sigterm_timeout": _RESULTS_TIME} if process.runs("recorder") else {}
    return Node(
        package="datasync_ros",
        executable=process.executable,
        exec_name=str(process.nodes[0]).replace("/", ".") + "+" * (len(process.nodes) > 1),
        parameters=[values],
        additional_env=dict(process.environment),
        output="screen",
        on_exit=on_exit,
        **patience,
    )
