"""One process: read the parameters, build the nodes, spin, and stop the plants on the way out."""

from __future__ import annotations

import gc
import importlib
from contextlib import ExitStack
from dataclasses import fields

from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node

from datasync_core.errors import InputError
from datasync_core.run.local import claim
from datasync_core.run.plan import EXECUTABLES, NodeSpec, Settings
from datasync_core.spec import LEADER, Fleet
from datasync_core.text import listed
from datasync_ros.runtime.middleware import leave_ros, start_ros
from datasync_ros.runtime.node import FleetNode
from datasync_ros.runtime.process import Runtime, process_node

_MODULES = {
    "leader": "leader",
    "learner": "learner.node",
    "follower": "follower",
    "plant": "sim_plant",
    "base": "sim_base",
    "bridge": "bridge",
    "watchdog": "watchdog",
    "recorder": "recorder.node",
    "markers": "markers",
    "player": "player",
}
_SEES_PLANTS = ("plant", "base", "recorder")
_FLEET_WIDE = ("leader", "recorder", "markers")


def host(kind: str | None, signals: list[int]) -> int:
    """Run until `signals` is not empty or a node ends the run; give the exit status."""
    start_ros()
    node, nodes = process_node(), list[FleetNode]()
    try:
        _run(node, nodes, kind, signals)
        return max((each.conclude() for each in nodes), default=0)
    finally:
        leave_ros([*nodes, node])


def _run(node: Node, nodes: list[FleetNode], kind: str | None, signals: list[int]) -> None:
    with ExitStack() as cleanup:
        settings = _settings(node)
        fleet = settings.load()
        specs = _specs(node, kind, fleet)
        for held in claim(fleet.name, map(str, specs)):
            cleanup.enter_context(held)
        runtime = Runtime(node, fleet, settings, signals)
        executor = make_executor()
        cleanup.callback(executor.shutdown)
        cleanup.callback(runtime.close)
        executor.add_node(node)
        for spec in specs:
            if not signals:
                nodes.append(_build(spec, runtime, fleet))
                runtime.nodes.append(nodes[-1])
                executor.add_node(nodes[-1])
        # A full collection walks everything that start-up made, for longer than a step.
        gc.freeze()
        runtime.spin(executor)


def make_executor() -> Executor:
    """The events executor takes a third of the CPU time, but older distributions lack it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _build(spec: NodeSpec, runtime: Runtime, fleet: Fleet) -> FleetNode:
    build = importlib.import_module(f"datasync_ros.nodes.{_MODULES[spec.kind]}").build
    node: FleetNode = build(runtime, spec.name, *([fleet] if spec.kind in _SEES_PLANTS else []))
    return node


def _parameter(node: Node, name: str, default: object) -> object:
    value = node.get_parameter(name).value if node.has_parameter(name) else default
    if isinstance(default, float) and type(value) is int:
        return float(value)
    if type(value) is not type(default):
        raise InputError(f"parameter {name}: expected {type(default).__name__}, got {value!r}")
    return value


def _settings(node: Node) -> Settings:
    values = {field.name: _parameter(node, field.name, field.default) for field in fields(Settings)}
    return Settings(**values)  # type: ignore[arg-type]


def _specs(node: Node, kind: str | None, fleet: Fleet) -> list[NodeSpec]:
    if kind is None:
        pairs = [word.partition("/") for word in str(_parameter(node, "nodes", "")).split()]
        specs = [NodeSpec(kind, name) for name, _, kind in pairs]
    else:
        specs = [NodeSpec(kind, str(_parameter(node, "name", LEADER)))]
    if not specs or any(spec.kind not in EXECUTABLES for spec in specs):
        raise InputError(f"parameter nodes: expected NAME/KIND, KIND one of {', '.join(_MODULES)}")
    for spec in specs:
        if spec.name not in fleet.followers and not (
            spec.name == LEADER and spec.kind in _FLEET_WIDE
        ):
            known = listed(fleet.followers)
            raise InputError(f"parameter name: a {spec.kind} needs one of {known}", file=fleet.path)
    return specs
