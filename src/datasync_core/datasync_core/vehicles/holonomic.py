"""A base that moves in any direction without turning, as one with mecanum wheels does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from datasync_core.model.geometry import Point, Twist, rotate
from datasync_core.vehicles.response import BaseResponse, Channel
from datasync_core.vehicles.vehicle import Vehicle


class Holonomic(Vehicle):
    """It is controlled at its centre, and keeps the heading that it has."""

    moves_sideways = True
    channel_names = ("speed", "sideways speed")
    defaults: ClassVar[Mapping[str, Any]] = {"lookahead": 0.0}

    def twist_for(self, velocity: Point, heading: float) -> Twist:
        return *rotate(*velocity, -heading), 0.0

    def channels(self, response: BaseResponse) -> tuple[Channel, Channel, Channel]:
        return response.speed, response.turn, response.turn

    def invalid_key(self) -> tuple[str, str] | None:
        if self.robot.lookahead:
            return "lookahead", "a holonomic base is steered at its centre"
        if not self.robot.reverse:
            return "reverse", (
                "a holonomic base is never turned, so it must reverse to reach a place behind it"
            )
        return None
