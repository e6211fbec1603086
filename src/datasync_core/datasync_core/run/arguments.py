"""From a node's command line, or a launch file's arguments, to its settings.

rcl hands a node the parameters under its name. A node of a fleet takes its name from its
parameters, so they are read here, before there is a node. The launch arguments are the same.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.run.plan import EXECUTABLES, HOST, NodeSpec, Parameter, Settings
from datasync_core.text import listed, quoted, read_text, suggestion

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

_WITH_VALUE = ("-p", "--param", "--params-file", "-r", "--remap")

_FLEET_WIDE = ("leader", "recorder", "markers")
_OF_ROS = ("start_type_description_service", "qos_overrides")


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


@dataclass(frozen=True)
class ParameterSection:
    """Parameters as written, for the nodes whose names fit the pattern."""

    pattern: tuple[str, ...]  # tokens of a node's name; * is any one, ** any number
    values: dict[str, Any]
    file: Path | None = None

    def applies_to(self, node: str) -> bool:
        wildcards = {"*": r"/[^/]+", "**": r"(/[^/]+)*"}
        parts = (wildcards.get(token, "/" + re.escape(token)) for token in self.pattern)
        return bool(re.fullmatch("".join(parts), node))


@dataclass
class RosArguments:
    sections: list[ParameterSection] = field(default_factory=list)  # later override earlier
    namespace: str = ""  # from __ns, without a slash at its end
    node_name: str = ""  # from __node
    for_rcl: list[str] = field(default_factory=list)  # topic remappings, logging and the like
    ignored: list[str] = field(default_factory=list)  # outside --ros-args


def parse_ros_arguments(words: Sequence[str]) -> RosArguments:
    arguments, remaps, inside = RosArguments(), list[str](), False
    stream = iter(words)
    for word in stream:
        if word in ("--ros-args", "--"):
            inside = word == "--ros-args"
        elif not inside:
            arguments.ignored.append(word)
        elif word not in _WITH_VALUE:
            arguments.for_rcl.append(word)
        elif (value := next(stream, None)) is None:
            raise InputError(f"{word} needs a value")
        elif word == "--params-file":
            arguments.sections += _read_file(Path(value).expanduser())
        elif word in ("-p", "--param"):
            arguments.sections.append(_read_rule(value))
        else:
            remaps.append(value)
    _take_remaps(arguments, remaps)
    return arguments


def _take_remaps(arguments: RosArguments, rules: list[str]) -> None:
    topics = []
    for rule in reversed(rules):  # the first rule that fits counts
        match = re.fullmatch(r"(?:\w+:)?__(ns|node|name):=(.*)", rule)
        if match is None:
            topics.append(rule)
        elif match[1] == "ns":
            arguments.namespace = ("/" + match[2].strip("/")).rstrip("/")
        else:
            arguments.node_name = match[2]
    for rule in reversed(topics):
        arguments.for_rcl += ["-r", rule]
        # Under /tb1, `cmd_vel:=mux` is about /tb1/cmd_vel, although the node lives elsewhere.
        match = re.fullmatch(r"(\w[\w/]*):=([\w/]+)", rule)
        if match and (namespace := arguments.namespace):
            target = match[2] if match[2].startswith("/") else f"{namespace}/{match[2]}"
            arguments.for_rcl += ["-r", f"{namespace}/{match[1]}:={target}"]


def _read_rule(rule: str) -> ParameterSection:
    name, found, text = rule.partition(":=")
    if not (name and found):
        raise InputError(f"-p {quoted(rule)}: expected NAME:=VALUE")
    node, _, name = name.rpartition(":")
    try:
        value = _load(text)
    except YAMLError:
        raise InputError(f"parameter {name}: {quoted(text)} is not valid YAML") from None
    return ParameterSection(("**", *_tokens(node)), {name: "" if value is None else value})


def _read_file(path: Path) -> list[ParameterSection]:
    try:
        root = _load(read_text(path))
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        cause = f"not valid YAML: {problem}"
        raise InputError(cause, file=path, line=mark.line + 1 if mark else None) from None
    sections = list(_sections(root or {}, (), path))
    return sorted(sections, key=lambda each: sum("*" not in token for token in each.pattern))


def _sections(tree: Any, pattern: tuple[str, ...], path: Path) -> Iterator[ParameterSection]:
    if not isinstance(tree, dict) or len(pattern) > 32:
        place = "/" + "/".join(pattern)
        raise InputError(f"{place}: expected a node's name, and ros__parameters in it", file=path)
    for key, value in tree.items():
        if key != "ros__parameters":
            yield from _sections(value, (*pattern, *_tokens(str(key))), path)
        elif pattern and isinstance(value or {}, dict):
            yield ParameterSection(pattern, dict(value or {}), path)
        else:
            cause = "ros__parameters belongs under a node's name or /**, and holds NAME: VALUE"
            raise InputError(cause, file=path)


def _tokens(name: str) -> list[str]:
    return [token for token in name.split("/") if token]


def _load(text: str) -> Any:
    """Every scalar stays text, since the parameter's own type says what it means."""
    return YAML(typ="base", pure=True).load(text)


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
    """Return each parameter's last value. Earlier ones may be other nodes', so go unchecked."""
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
