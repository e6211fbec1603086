"""Run by the `datasync` command as `python -m datasync_ros.operate ACTION FLEET TIMEOUT`."""

from __future__ import annotations

import os
import secrets
import sys
from pathlib import Path

from rclpy.node import Node

from datasync_core.errors import InputError
from datasync_core.exit_status import exit_status_of
from datasync_core.run.local import is_fleet_name
from datasync_ros.operate.orders import give_order
from datasync_ros.operate.search import Search
from datasync_ros.runtime.middleware import leave_ros, start_ros


def main(action: str, fleet: str, timeout: str, *arguments: str) -> int:
    name = _fleet_name(fleet, urgent=action in ("stop", "estop"))
    start_ros()
    node = Node(
        f"datasync_operator_{os.getpid()}_{secrets.token_hex(2)}",
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        search = Search(node, name, float(timeout), typed=name == fleet)
        if action == "form":
            from datasync_ros.operate.requests import change_formation

            return change_formation(search, *arguments)
        if action == "locate":
            from datasync_ros.operate.requests import locate

            return locate(search, *arguments)
        if not action.startswith("status"):
            return give_order(search, action)
        from datasync_ros.operate.status import show_status

        return show_status(search, live=action == "status")
    finally:
        leave_ros([node])


def _fleet_name(fleet: str, *, urgent: bool) -> str:
    """The name in a fleet file, or the name itself; empty for whichever fleets there are."""
    if not fleet or is_fleet_name(fleet):
        return fleet
    from datasync_core.fleet import load_fleet

    try:
        return load_fleet(Path(fleet)).name
    except InputError as error:
        if not urgent:
            raise
        # A typing error must not keep robots moving.
        print(f"warning: {error}; stopping every fleet instead", file=sys.stderr)
        return ""


if __name__ == "__main__":
    sys.exit(exit_status_of(lambda: main(*sys.argv[1:])))
