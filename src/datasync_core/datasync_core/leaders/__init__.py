"""Leaders that are steered or that wait. The leader node and `simulate` share them."""

from datasync_core.leaders.rehearsal import Rehearsal, rehearse
from datasync_core.leaders.steered import SteeredLeader

__all__ = ["Rehearsal", "SteeredLeader", "rehearse"]
