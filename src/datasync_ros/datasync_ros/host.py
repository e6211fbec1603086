"""One process: build the nodes, spin, and stop the plants on the way out."""

from __future__ import annotations

import gc
import importlib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.parameter_service import ParameterService

from datasync_core.model.fleet import Fleet
from datasync_core.run.arguments import DESCRIPTIONS, Configuration
from datasync_core.run.local import claim
from datasync_core.run.plan import NodeSpec
from datasync_ros.runtime.middleware import leave_ros, start_ros
from datasync_ros.runtime.node import FleetNode, Runtime, process_node

_MODULES = {"plant": "sim_plant", "base": "sim_base"}  # the others are named as their kind
_SEES_PLANTS = ("plant", "base", "recorder")
_CROWD = 10  # simulated followers; parameter services are twelve more endpoints for each node


def host(configuration: Configuration, for_rcl: list[str], signals: list[int]) -> int:
    """Run until `signals` is not empty or a node ends the run; give the exit status."""
    start_ros(for_rcl, turn=configuration.announcing_turn)
    process, nodes = process_node(configuration.settings), list[FleetNode]()
    try:
        started = _run(process, nodes, configuration, signals)
        status = max((node.conclude() for node in nodes), default=0)
        return status if started else 128 + signals[0]
    finally:
        leave_ros([*nodes, process])


def _run(
    process: Node, nodes: list[FleetNode], configuration: Configuration, signals: list[int]
) -> bool:
    """False if a signal came before all nodes were up."""
    fleet = configuration.fleet
    with ExitStack() as cleanup:
        for held in claim(fleet.name, map(str, configuration.nodes)):
            cleanup.enter_context(held)
        runtime = Runtime(process, configuration, signals)
        executor = make_executor()
        cleanup.callback(executor.shutdown)
        cleanup.callback(runtime.close)
        for spec in configuration.nodes:
            if not signals:
                nodes.append(_build(spec, runtime, fleet))
                runtime.nodes.append(nodes[-1])
        if signals:
            return False
        # Last, since endpoints are discovered in the order of their making.
        _offer_parameters(process, nodes, configuration)
        for node in (process, *nodes):
            executor.add_node(node)
        # A full collection walks everything that start-up made, for longer than a step.
        gc.freeze()
        runtime.spin(executor)
    return True


def make_executor() -> Executor:
    """The events executor takes a third of the CPU time, but older distributions lack it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _build(spec: NodeSpec, runtime: Runtime, fleet: Fleet) -> FleetNode:
    module = importlib.import_module(f"datasync_ros.nodes.{_MODULES.get(spec.kind, spec.kind)}")
    extra = [fleet] if spec.kind in _SEES_PLANTS else []
    node: FleetNode = module.build(runtime, spec.name, *extra)
    return node


def _offer_parameters(process: Node, nodes: list[FleetNode], configuration: Configuration) -> None:
    settings, fleet = configuration.settings, configuration.fleet
    values = asdict(settings)
    hosted = " ".join(f"{spec.name}/{spec.kind}" for spec in configuration.nodes)
    offer_parameters(process, values | {"nodes": hosted})
    crowded = len(fleet.plants) > _CROWD
    if settings.only or len(nodes) == 1 or not crowded:
        for node in nodes:
            offer_parameters(node, values | {"name": node.status.name})


def offer_parameters(node: Node, values: Mapping[str, Any]) -> None:
    """Declare them, and start the services that `ros2 param` calls."""
    others = set(node.subscriptions)
    node.set_parameters([Parameter("use_sim_time", value=values["use_sim_time"])])
    for subscription in set(node.subscriptions) - others:
        node.destroy_subscription(subscription)  # to /clock, which the process's node has already
    node.set_descriptor("use_sim_time", _descriptor("use_sim_time", Parameter.Type.BOOL.value))
    declared = [(key, values[key], _descriptor(key)) for key in values if key != "use_sim_time"]
    node.declare_parameters("", declared, ignore_override=True)
    ParameterService(node)


def _descriptor(key: str, kind: int = 0) -> ParameterDescriptor:
    return ParameterDescriptor(name=key, type=kind, description=DESCRIPTIONS[key], read_only=True)
