"""datasync_follower: runs v_i and the control law."""

from __future__ import annotations

from datasync_ros.follower.lockstep import LockstepFollower
from datasync_ros.follower.realtime import RealtimeFollower
from datasync_ros.part import Part
from datasync_ros.station import Station


def build(station: Station, name: str) -> Part:
    lockstep = station.fleet.clock == "lockstep"
    return (LockstepFollower if lockstep else RealtimeFollower)(station, name)
