"""What all of a fleet's nodes have in common."""

from __future__ import annotations

import math

from rclpy.node import Node
from rclpy.parameter import Parameter

from datasync_core.model.status import Fault, Phase
from datasync_interfaces.msg import NodeStatus
from datasync_ros.runtime.process import FAST_POLL, SLOW_POLL, Runtime


class FleetNode(Node):
    """The node /FLEET/NAME/KIND. Parameters, time and status are its runtime's business.

    Every service and topic of every node has to be discovered by every process, so a node begins
    with none.
    """

    def __init__(self, runtime: Runtime, name: str, kind: str) -> None:
        super().__init__(
            kind,
            namespace=f"/{runtime.fleet.name}/{name}",
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[
                Parameter("use_sim_time", value=False),
                Parameter("start_type_description_service", value=False),
            ],
        )
        self.runtime = runtime
        self.fleet = runtime.fleet
        self.lockstep = self.fleet.clock == "lockstep"
        hurried = self.lockstep or runtime.settings.use_sim_time or not runtime.simulated
        self.poll_period = FAST_POLL if hurried else SLOW_POLL  # the least that `poll` needs
        self.status = NodeStatus(
            kind=kind, name=name, phase=Phase.STARTING, step=-1, error=math.nan
        )

    def report(self, phase: str, problem: str = "") -> None:
        if phase != self.status.phase or problem != self.status.problem:
            self.status.phase, self.status.problem = phase, problem
            self.runtime.announce(self)

    def report_fault(self, fault: Fault | None) -> None:
        """Publish why this node has stopped its plant, or that it no longer has a reason."""
        text = "" if fault is None else str(fault)
        if text != self.status.fault:
            self.status.fault, self.status.fault_code = text, "" if fault is None else fault.code
            self.runtime.announce(self)

    def poll(self, now: float) -> None:
        """Called every `poll_period` seconds, or more often."""

    def update_status(self, now: float) -> None:
        """Called before the status is sent."""

    def on_mode(self, *, restarted: bool) -> None:
        """Called when the permission to move may have changed; `restarted` after a start."""

    def close(self) -> None:
        """Called when spinning has ended: the last chance to stop a plant."""

    def repeat_stop(self) -> bool:
        """Called a few times after `close`, while some node sends a stop again and says so."""
        return False

    def conclude(self) -> int:
        """Called once all nodes of the process are closed; gives the exit status."""
        return 0
