"""Which pushed namespaces a fleet can run under."""

from __future__ import annotations

from collections.abc import Sequence

from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.text import listed


def check_namespace(namespace: str, fleet: Fleet, names: Sequence[str]) -> None:
    """Names are fixed by the fleet file, or the shares would not find each other.

    So a namespace is harmless where it says the same as the file. Any other promises a
    separation that there would not be: a fleet pushed into /sim would still drive /tb1/cmd_vel.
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
