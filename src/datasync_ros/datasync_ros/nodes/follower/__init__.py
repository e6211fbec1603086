"""datasync_follower: runs v_i and the control law."""

from __future__ import annotations

from datasync_ros.nodes.follower.clocks import LockstepFollower, RealtimeFollower
from datasync_ros.runtime.node import FleetNode, Runtime

__all__ = ["LockstepFollower", "RealtimeFollower", "build"]


def build(runtime: Runtime, name: str) -> FleetNode:
    lockstep = runtime.fleet.clock == "lockstep"
    return (LockstepFollower if lockstep else RealtimeFollower)(runtime, name)
