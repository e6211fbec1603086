"""What all of a fleet's nodes have in common."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from rclpy.node import Node
from rclpy.parameter import Parameter

from datasync_interfaces.msg import NodeStatus

if TYPE_CHECKING:
    from datasync_ros.runtime.process import Station

QUICK, LEISURELY = 0.02, 0.25  # seconds between beats


class Part(Node):
    """The node /FLEET/NAME/KIND. Parameters, time and status are its station's business.

    Every service and topic of every node has to be discovered by every process, so a part has
    none but its own.
    """

    def __init__(self, station: Station, name: str, kind: str) -> None:
        super().__init__(
            kind,
            namespace=f"/{station.fleet.name}/{name}",
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[
                Parameter("use_sim_time", value=False),
                Parameter("start_type_description_service", value=False),
            ],
        )
        self.station = station
        self.fleet = station.fleet
        self.lockstep = self.fleet.clock == "lockstep"
        hurried = self.lockstep or station.settings.use_sim_time or not station.simulated
        self.beat = QUICK if hurried else LEISURELY  # the least that `poll` needs
        self.status = NodeStatus(kind=kind, name=name, phase="starting", step=-1, error=math.nan)

    def report(self, phase: str, problem: str = "") -> None:
        if phase != self.status.phase or problem != self.status.problem:
            self.status.phase, self.status.problem = phase, problem
            self.station.announce(self)

    def poll(self, now: float) -> None:
        """Called at every beat of the station."""

    def refresh(self, now: float) -> None:
        """Called before the status is sent."""

    def on_mode(self, *, restarted: bool) -> None:
        """Called when the permission to move may have changed; `restarted` after a start."""

    def close(self) -> None:
        """Called when spinning has ended: the last chance to stop a plant."""

    def conclude(self) -> int:
        """Called once all nodes of the process are closed; gives the exit status."""
        return 0
