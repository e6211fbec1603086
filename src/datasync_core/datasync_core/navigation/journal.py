"""A record of every call to a filter, and its recomputation."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cache
from typing import TYPE_CHECKING, Any

from datasync_core.avoidance.beacon import Beacon, beacon_from_flat
from datasync_core.avoidance.config import AvoidanceConfig
from datasync_core.model.geometry import Point, Pose, Twist
from datasync_core.navigation.filter import CollisionFilter
from datasync_core.vehicles.response import BaseResponse, Channel

if TYPE_CHECKING:
    from pydantic import TypeAdapter

_WITH_LAYOUT = (
    "peers",
    "brake",
    "planner",
)  # parts of the state; the config comes from the fleet file


class Call(IntEnum):
    """Stored in bags, so the numbers must stay."""

    ASSUME = 0
    LOCATE = 1
    HEAR = 2
    ANNOUNCE = 3
    STEER = 4
    ADMIT = 5
    SEND = 6
    PARK = 7


class Journal:
    """Stands in front of a filter. Each call is its kind, two lengths, arguments and result."""

    def __init__(self, apart: CollisionFilter) -> None:
        self._apart = apart
        self._calls: list[float] = []
        _adapter()  # slow at first, so not in the middle of a step

    @property
    def held(self) -> bool:
        return self._apart.held

    @property
    def leads(self) -> bool:
        return self._apart.leads

    def notice(self, now: float) -> str:
        return self._apart.notice(now)

    def assume(self, response: BaseResponse) -> None:
        self._note(Call.ASSUME, [*vars(response.speed).values(), *vars(response.turn).values()])

    def locate(self, pose: Pose, measured_at: float) -> None:
        self._note(Call.LOCATE, [*pose, measured_at])

    def hear(self, beacon: Beacon, now: float) -> None:
        self._note(Call.HEAR, [now, *beacon.flat()])

    def announce(self, now: float) -> Beacon | None:
        result = self._note(Call.ANNOUNCE, [now])
        return beacon_from_flat(result) if result else None

    def steer(self, u: Point, place: Point | None, now: float) -> Point:
        x, y = self._note(Call.STEER, [now, *u, *(place or ())])
        return x, y

    def admit(self, twist: Twist) -> bool:
        return bool(self._note(Call.ADMIT, twist)[0])

    def send(self, twist: Twist, now: float) -> None:
        self._note(Call.SEND, [now, *twist])

    def park(self) -> None:
        self._note(Call.PARK, [])

    def take_calls(self) -> list[float]:
        calls, self._calls = self._calls, []
        return calls

    def state(self) -> str:
        leave_out: Any = {"config": True, **{part: {"config"} for part in _WITH_LAYOUT}}
        return json.dumps(_adapter().dump_python(self._apart, exclude=leave_out))

    def _note(self, call: Call, given: Sequence[float]) -> list[float]:
        arguments = [float(value) for value in given]
        result = perform(self._apart, call, arguments)
        self._calls += [float(call), float(len(arguments)), float(len(result)), *arguments, *result]
        return result


def restore(config: AvoidanceConfig, state: str) -> CollisionFilter:
    """The filter that `Journal.state` described. Raises ValueError if the text is no such state."""
    try:
        values = json.loads(state)
        for part in (values, *(values[name] for name in _WITH_LAYOUT)):
            part["config"] = config
    except (KeyError, TypeError) as error:
        raise ValueError("not a filter's state") from error
    return _adapter().validate_python(values)


def calls_in(values: Sequence[float]) -> Iterator[tuple[Call, Sequence[float], Sequence[float]]]:
    """Each call with its arguments and its result."""
    at = 0
    while at < len(values):
        kind, arguments, results = (abs(int(value)) for value in values[at : at + 3])
        middle = at + 3 + arguments
        yield Call(kind), values[at + 3 : middle], values[middle : middle + results]
        at = middle + results


def perform(apart: CollisionFilter, call: Call, a: Sequence[float]) -> list[float]:
    """One call with the arguments `a`. The live robot and its replay both come through here."""
    match call:
        case Call.ASSUME:
            apart.assume(BaseResponse(Channel(a[0], a[1], a[2]), Channel(a[3], a[4], a[5])))
        case Call.LOCATE:
            apart.locate((a[0], a[1], a[2]), a[3])
        case Call.HEAR:
            apart.hear(beacon_from_flat(a[1:]), a[0])
        case Call.ANNOUNCE:
            if beacon := apart.announce(a[0]):
                return [float(value) for value in beacon.flat()]
        case Call.STEER:
            return [*apart.steer((a[1], a[2]), (a[3], a[4]) if len(a) > 3 else None, a[0])]
        case Call.ADMIT:
            return [float(apart.admit((a[0], a[1], a[2])))]
        case Call.SEND:
            apart.send((a[1], a[2], a[3]), a[0])
        case Call.PARK:
            apart.park()
    return []


@cache
def _adapter() -> TypeAdapter[CollisionFilter]:
    from pydantic import TypeAdapter

    return TypeAdapter(CollisionFilter)
