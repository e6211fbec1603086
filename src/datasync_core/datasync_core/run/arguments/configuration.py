"""What a process is to run, from its command line, and the namespaces that it may run under."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.run.arguments.command_line import ParameterSection, RosArguments
from datasync_core.run.arguments.parameters import TYPES, convert
from datasync_core.run.plan import EXECUTABLES, HOST, NodeSpec, Settings
from datasync_core.text import listed, quoted, suggestion

_FLEET_WIDE = ("leader", "recorder", "markers")
_OF_ROS = ("start_type_description_service", "qos_overrides")


@dataclass(frozen=True)
class Configuration:
    settings: Settings
    fleet: Fleet
    nodes: tuple[NodeSpec, ...]
    warnings: tuple[str, ...]

    def runs(self, kind: str) -> bool:
        return any(node.kind == kind for node in self.nodes)

    @property
    def is_followers_share(self) -> bool:
        """Whether the process is on a computer that need not hear the rest of the fleet."""
        return self.fleet.clock == "realtime" and LEADER not in self.settings.share(self.fleet)

    @property
    def announcing_turn(self) -> int | None:
        """This process's index among its share's three, if other shares must hear it; else None."""
        alone = len(self.settings.share(self.fleet)) == len(self.fleet.followers)
        if alone or not self.is_followers_share:
            return None
        return 2 if self.runs("recorder") else 1 if self.runs("watchdog") else 0


def configure(kind: str | None, arguments: RosArguments) -> Configuration:
    """Return what an executable is to run. `kind` is None for node_host.

    A parameter file may be keyed by the node's name, which itself comes from parameters. So they
    are read twice: before the fleet is known, and after.
    """
    # Before its name is known, a node answers to the one that ROS would have given it.
    given = f"{arguments.namespace}/{arguments.node_name or kind or HOST}"
    general = _values(each for each in arguments.sections if each.applies_to(given))
    nodes = _hosted(general) if kind is None else [_single(kind, general, arguments)]

    def sections(node: NodeSpec, fleet_name: str | None) -> list[ParameterSection]:
        return [
            each
            for each in arguments.sections
            if each.applies_to(given)
            or each.applies_to(f"/{fleet_name or each.pattern[0]}/{node.name}/{node.kind}")
        ]

    # The fleet's name is in the fleet file, so at first any name will do.
    guessed = _settings(general, [_values(sections(node, None)) for node in nodes])
    fleet = guessed.load()
    used = [sections(node, fleet.name) for node in nodes]
    settings = _settings(general, [_values(each) for each in used])
    if (settings.fleet, settings.play) != (guessed.fleet, guessed.play):
        name = f"/{fleet.name}/{nodes[0].name}/{nodes[0].kind}"
        cause = f"the parameter file gives this fleet under another name than the node's, {name}"
        raise InputError(cause, file=fleet.path)
    _check_names(nodes, fleet)
    served = [node.name for node in nodes]
    whole = settings.only or all(node.kind in ("recorder", "markers") for node in nodes)
    check_namespace(arguments.namespace, fleet, settings.share(fleet) if whole else served)
    applied = [section for each in used for section in each]
    return Configuration(settings, fleet, tuple(nodes), tuple(_warnings(arguments, applied)))


def _values(sections: Iterable[ParameterSection]) -> dict[str, Any]:
    """Return the last value of each parameter. Overridden ones may be other nodes', and go
    unchecked.
    """
    last = {key: section for section in sections for key in section.values if key in TYPES}
    values = {}
    for key, section in last.items():
        place = f"{section.file}: parameter {key}" if section.file else f"parameter {key}"
        values[key] = convert(key, section.values[key], TYPES[key], place=place)
    return values


def _settings(general: dict[str, Any], of_nodes: list[dict[str, Any]]) -> Settings:
    own: dict[str, Any] = {}
    for values in of_nodes:
        for key, value in values.items():
            if key != "name" and value != general.get(key) and own.setdefault(key, value) != value:
                raise InputError(f"parameter {key}: the nodes of one process need the same value")
    merged = general | own
    return Settings(**{key: merged[key] for key in merged if key not in ("name", "nodes")})


def _hosted(general: dict[str, Any]) -> list[NodeSpec]:
    pairs = [word.partition("/") for word in general.get("nodes", "").split()]
    if not pairs or any(kind not in EXECUTABLES for _, _, kind in pairs):
        kinds = ", ".join(EXECUTABLES)
        raise InputError(f"parameter nodes: expected NAME/KIND, KIND one of {kinds}")
    return [NodeSpec(kind, name) for name, _, kind in pairs]


def _single(kind: str, general: dict[str, Any], arguments: RosArguments) -> NodeSpec:
    """Return the one node. Without `name`, the namespace or the file's keys say whom it serves."""
    if "name" in general or kind == "leader":
        return NodeSpec(kind, general.get("name", LEADER))
    if arguments.namespace and kind not in _FLEET_WIDE:
        return NodeSpec(kind, arguments.namespace.rpartition("/")[2])
    keyed = set()
    for section in arguments.sections:
        if len(section.pattern) > 1 and section.pattern[-1] in (kind, "*", "**"):
            in_key = section.pattern[1] if len(section.pattern) == 3 else "*"
            keyed.add(_values([section]).get("name", in_key))
    names = sorted(name for name in keyed if "*" not in name)
    if kind in _FLEET_WIDE and len(names) != 1:
        return NodeSpec(kind, LEADER)
    if len(names) > 1:
        raise InputError(f"parameter name: the parameter file has {listed(names)}; choose one")
    return NodeSpec(kind, names[0] if names else LEADER)


def _check_names(nodes: Sequence[NodeSpec], fleet: Fleet) -> None:
    for node in nodes:
        fleet_wide = node.name == LEADER and node.kind in _FLEET_WIDE
        if node.name not in fleet.followers and not fleet_wide:
            known = listed(fleet.followers)
            raise InputError(f"parameter name: a {node.kind} needs one of {known}", file=fleet.path)


def _warnings(arguments: RosArguments, applied: list[ParameterSection]) -> list[str]:
    """Return warnings of unused arguments. A launch file may give all nodes what only some know."""
    keys = dict.fromkeys(str(key) for section in applied for key in section.values)
    warnings = [
        f"unknown parameter {quoted(key)} is ignored{suggestion(key, TYPES)}"
        for key in keys
        if key not in TYPES and not key.startswith(_OF_ROS)
    ]
    for file in dict.fromkeys(each.file for each in arguments.sections if each.file):
        if not any(each.file == file for each in applied):
            warnings.append(f"{file} has no parameters for /FLEET/NAME/KIND of this process")
    if arguments.ignored:
        words = listed(arguments.ignored)
        warnings.append(f"{words} is ignored; parameters go after --ros-args, as -p NAME:=VALUE")
    if arguments.node_name:
        warnings.append(f"the node keeps its name /FLEET/NAME/KIND, not {arguments.node_name}")
    return warnings


def check_namespace(namespace: str, fleet: Fleet, names: Sequence[str]) -> None:
    """Refuse a pushed namespace that the fleet file does not already imply.

    Names are fixed by the fleet file, so that shares find each other. Any other namespace would
    only seem to separate: a fleet pushed into /sim would still drive /tb1/cmd_vel.
    """
    namespace = namespace.rstrip("/")
    served = [name for name in names if name != LEADER] or [LEADER]
    if not namespace or all(_is_own(namespace, fleet, name) for name in served):
        return
    raise InputError(
        f"cannot run {listed(served)} under the namespace {namespace}: the nodes are always in "
        f"/{fleet.name}/NAME, and a robot's topics are those in the fleet file. Push a robot's own "
        "namespace around its share only. To keep fleets apart, change `name`, `robot.odom` and "
        "`robot.cmd_vel` instead",
        file=fleet.path,
    )


def _is_own(namespace: str, fleet: Fleet, name: str) -> bool:
    if namespace in (f"/{fleet.name}", f"/{name}", f"/{fleet.name}/{name}"):
        return True
    if name == LEADER:
        robot = fleet.leading_robot
        return robot is not None and robot.odom.startswith(f"{namespace}/")
    driven = fleet.followers[name].robot
    return driven is not None and driven.cmd_vel.startswith(f"{namespace}/")
