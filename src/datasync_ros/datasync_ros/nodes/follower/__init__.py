"""datasync_follower: runs v_i and the control law."""

from __future__ import annotations

from datasync_ros.nodes.follower.lockstep import LockstepFollower
from datasync_ros.nodes.follower.realtime import RealtimeFollower
from datasync_ros.runtime.node import Part
from datasync_ros.runtime.process import Station


def build(station: Station, name: str) -> Part:
    lockstep = station.fleet.clock == "lockstep"
    return (LockstepFollower if lockstep else RealtimeFollower)(station, name)
