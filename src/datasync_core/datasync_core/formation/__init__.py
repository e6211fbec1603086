"""Each follower's place, from its estimate of what the leader broadcasts."""

from datasync_core.formation.broadcast import Halt, Layout, Slot, broadcast
from datasync_core.formation.places import Places, place_stage

__all__ = ["Halt", "Layout", "Places", "Slot", "broadcast", "place_stage"]
