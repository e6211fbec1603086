"""The follower's first import path, which stays."""

from datasync_ros.nodes.follower import LockstepFollower, RealtimeFollower, build

__all__ = ["LockstepFollower", "RealtimeFollower", "build"]
