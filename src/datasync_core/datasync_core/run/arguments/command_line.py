"""A node's command line: parameters, parameter files and remappings.

rcl hands a node the parameters under its name. A node of a fleet takes its name from its
parameters, so they are read here, before there is a node.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from datasync_core.errors import InputError
from datasync_core.text import quoted, read_text

_WITH_VALUE = ("-p", "--param", "--params-file", "-r", "--remap")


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
    sections: list[ParameterSection] = field(
        default_factory=list
    )  # later ones override earlier ones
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
