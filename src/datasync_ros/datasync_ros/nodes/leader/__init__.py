"""leader_node: publishes x_r, and with it the formation and the track."""

from __future__ import annotations

from datasync_ros.nodes.leader.clocks import LockstepLeader, RealtimeLeader
from datasync_ros.runtime.node import FleetNode, Runtime


def build(runtime: Runtime, name: str) -> FleetNode:
    return (LockstepLeader if runtime.fleet.clock == "lockstep" else RealtimeLeader)(runtime)
