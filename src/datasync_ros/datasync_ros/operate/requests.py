"""The commands that call a service of a running fleet: `datasync form` and `datasync locate`."""

from __future__ import annotations

import sys

from datasync_core.errors import InputError
from datasync_core.model.fleet import LEADER
from datasync_core.text import listed, quoted, suggestion
from datasync_interfaces.srv import Locate, SetFormation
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


def locate(search: Search, robot: str, how: str, *pose: str) -> int:
    fleets = search.only_fleet()
    robots: list[str] = []
    for elapsed in search.spin() if fleets else ():
        robots = _robots(search, fleets[0])
        if robot in robots or elapsed > search.timeout:
            break
    if not robots:
        print(search.nobody(), file=sys.stderr)
        return 1
    if robot not in robots:
        hint = suggestion(robot, robots) or f"; those that run are {listed(robots)}"
        raise InputError(f"{fleets[0]} has no running robot {quoted(robot)}{hint}")

    x, y, yaw = map(float, pose)
    request = Locate.Request(how=int(how), x=x, y=y, yaw=yaw)
    response = search.ask(Locate, f"/{fleets[0]}/{robot}/locate", request)
    if response is not None and response.success:
        print(f"{robot}: {response.message}")
        return 0
    cause = f"no answer within {search.timeout:g} s" if response is None else response.message
    print(f"{robot}: {cause}", file=sys.stderr)
    return 1


def _robots(search: Search, fleet: str) -> list[str]:
    return sorted(
        service.split("/")[2]
        for service, types in search.node.get_service_names_and_types()
        if service.startswith(f"/{fleet}/") and "datasync_interfaces/srv/Locate" in types
    )
