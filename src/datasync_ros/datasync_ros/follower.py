"""The names that `datasync_ros.follower` has offered. The code is in `nodes` and `runtime`."""

from datasync_ros.nodes.follower import LockstepFollower, RealtimeFollower, build
from datasync_ros.runtime.node import FleetNode as Part
from datasync_ros.runtime.node import Runtime as Station

__all__ = ["LockstepFollower", "Part", "RealtimeFollower", "Station", "build"]
