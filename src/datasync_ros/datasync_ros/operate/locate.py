"""`datasync locate`: telling a robot where it is."""

from __future__ import annotations

import sys

from datasync_core.errors import InputError
from datasync_core.text import listed, quoted, suggestion
from datasync_interfaces.srv import Locate
from datasync_ros.operate.search import Search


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
