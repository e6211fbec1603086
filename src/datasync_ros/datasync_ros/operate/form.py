"""`datasync form`: asking a fleet's leader for another formation."""

from __future__ import annotations

import sys

from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER
from datasync_interfaces.srv import SetFormation
from datasync_ros.operate.search import Search


def change_formation(search: Search, name: str) -> int:
    fleets = search.only_fleet()
    if not fleets:
        print(search.nobody(), file=sys.stderr)
        return 1
    fleet = fleets[0]
    service = f"/{fleet}/{LEADER}/form"
    response = search.ask(SetFormation, service, SetFormation.Request(name=name))
    if response is not None and not response.success:
        raise InputError(f"{fleet}: {response.message}")
    if response is not None:
        print(f"{fleet}: {response.message}")
        return 0
    services = dict(search.node.get_service_names_and_types())
    if f"/{fleet}/{LEADER}/set_state" in services and service not in services:
        raise InputError(f"{fleet}: its fleet file has no `formations`")
    if fleet in search.visible():
        print(f"{fleet}: the leader did not answer within {search.timeout:g} s.", file=sys.stderr)
    else:
        print(search.nobody(), file=sys.stderr)
    return 1
