"""What the leader broadcasts: its state x_r and, with a `LeaderConfig`, all that places depend on.

Every message is complete, with the formation and the track. So a follower that joins late or
restarts needs one message from any neighbour, and a restarted leader one from any follower.
"""

from __future__ import annotations

import cmath
import math
from enum import IntEnum

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Fleet, Leader

_SPACING = 0.05  # metres between the points of the track
_MAX_LINKS = 120  # the points of a longer convoy lie further apart


class Slot(IntEnum):
    """The entries that follow x_r. Followers relay them whole, whatever the protocol."""

    HEADING = 0
    TURN_RATE = 1
    BLEND = 2  # from 0 in the old formation to 1 in the new
    BLEND_RATE = 3
    OLD = 4  # formations, by their order in the fleet file
    NEW = 5
    NEXT = 6  # the one that was last asked for
    BULGE = 7  # of the arcs on which the places change
    HALT = 8
    PROGRESS = 9  # along the route, or between two steps of a formula
    # Under `trail` only. The track is a chain of equal links that ends at the anchor, just behind
    # the leader. The links' directions follow these entries, the newest first.
    LEAD = 10  # from the anchor to the leader, along the track
    LEAD_RATE = 11
    ANCHOR_X = 12
    ANCHOR_Y = 13
    LINKS = 14


class Halt(IntEnum):
    """Why the leader cannot be followed."""

    NONE = 0
    SILENT = 1
    JUMPED = 2

    @property
    def cause(self) -> str:
        return (
            "",
            "the leading robot is silent",
            "the leading robot's pose jumped; check it, and go on with `datasync start`",
        )[self]


class Layout:
    """Where things are in the broadcast of a fleet with a `LeaderConfig`."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.steering is not None
        p, self.r = fleet.leader.R.shape
        self.formula = slice(0, self.r - 2 * p)
        self.position = slice(self.r - 2 * p, self.r - p)
        self.velocity = slice(self.r - p, self.r)
        self.has_track = fleet.steering.frame == "trail"
        self.spacing, self.links = _SPACING, 0
        self.size = self.r + Slot.LEAD
        if self.has_track:
            offsets = np.vstack(list(fleet.steering.formations.values()))
            length = max(0.0, float((np.abs(offsets[:, 1]) - offsets[:, 0]).max()))
            self.spacing = max(_SPACING, length / _MAX_LINKS)
            self.links = math.ceil(length / self.spacing) + 3
            self.size = self.r + Slot.LINKS + self.links

    def halt(self, v: Array) -> Halt:
        return Halt(min(max(round(v[self.r + Slot.HALT]), 0), len(Halt) - 1))


def broadcast(fleet: Fleet) -> Leader:
    """Return the linear system that estimates follow. Its first states are the leader's."""
    leader, steering = fleet.leader, fleet.steering
    if steering is None:
        return leader
    layout = Layout(fleet)
    r = layout.r
    S, R, x0 = np.eye(layout.size), np.zeros((len(leader.R), layout.size)), np.zeros(layout.size)
    S[:r, :r], R[:, :r], x0[:r] = leader.S, leader.R, leader.x0
    slots, start = S[r:, r:], x0[r:]
    slots[Slot.HEADING, Slot.TURN_RATE] = slots[Slot.BLEND, Slot.BLEND_RATE] = fleet.period
    start[Slot.HEADING], start[Slot.BLEND] = steering.heading, 1.0
    if layout.has_track:
        slots[Slot.LEAD, Slot.LEAD_RATE] = fleet.period
        anchor = complex(*leader.R @ leader.x0) - cmath.rect(layout.spacing, steering.heading)
        start[Slot.LEAD : Slot.LINKS] = layout.spacing, 0.0, anchor.real, anchor.imag
        start[Slot.LINKS :] = steering.heading
    return Leader(S, R, x0)
