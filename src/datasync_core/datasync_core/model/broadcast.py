"""What the leader broadcasts, and the places that followers read from it.

A broadcast is the leader's state x_r and, with a `LeaderConfig`, all that places depend on. Every
message is complete, with the formation and the track. So a follower that joins late or restarts
needs one message from any neighbour, and a restarted leader one from any follower.

Points of the plane are complex numbers. Arrays hold a row for each follower, or for each step.
"""

from __future__ import annotations

import cmath
import math
from array import array
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Fleet, Leader

_SPACING = 0.05  # metres between the points of the track
_MAX_LINKS = 120  # the points of a longer convoy lie further apart

# A place is the mean of the track at these distances from it, in links, which rounds the joints.
_WINDOW = np.linspace(-7 / 8, 7 / 8, 8)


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


class Places:
    """Computes places for a fleet with a `LeaderConfig`. `who` holds indices of followers."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.steering is not None
        self.layout = Layout(fleet)
        self.index = {name: i for i, name in enumerate(fleet.followers)}
        self._system = broadcast(fleet)
        self._period = fleet.period
        self._frame = fleet.steering.frame
        self._formations = np.array(list(fleet.steering.formations.values()))
        self._offsets = np.array([follower.offset for follower in fleet.followers.values()])

    def of(self, name: str, v: Array) -> Array:
        """Return one follower's place for each broadcast in `v`; NaN where that is not known."""
        places = np.full((len(v), len(self._system.R)), np.nan)
        known = np.isfinite(v).all(axis=1)
        v = v[known]
        places[known] = v @ self._system.R.T + self._from_leader(v, self.index[name])
        return places

    def references(self, v: Array, who: Any) -> Array:
        """Return states x_r for which R x_r + offset is the place, now and at the next step."""
        count, layout = len(v), self.layout
        who = np.broadcast_to(who, count)
        both = self._from_leader(np.vstack([v, v @ self._system.S.T]), np.concatenate([who, who]))
        now, then = both[:count], both[count:]
        x_r = v[:, : layout.r].copy()
        x_r[:, layout.position] += now - self._offsets[who]
        x_r[:, layout.velocity] += (then - now) / self._period
        return x_r

    def _from_leader(self, v: Array, who: Any) -> Array:
        """Return the vector from the leader to the place, in the fleet's frame."""
        slots = v[:, self.layout.r :]
        order = slots[:, Slot.OLD : Slot.NEW + 1].clip(0, len(self._formations) - 1).astype(int)
        old, new = self._formations[order[:, 0], who], self._formations[order[:, 1], who]
        share = eased(slots[:, Slot.BLEND])
        if old.shape[1] != 2:
            offsets: Array = old + share[:, None] * (new - old)
            return offsets
        old, new = plane(old), plane(new)
        offset = old + (new - old) * on_arc(share, slots[:, Slot.BULGE])
        if self._frame == "turning":
            offset = offset * np.exp(1j * slots[:, Slot.HEADING])
        elif self._frame == "trail":
            offset = self._on_track(slots, plane(v @ self._system.R.T), offset)
        return np.column_stack([offset.real, offset.imag])

    def _on_track(self, slots: Array, leader: Any, offset: Any) -> Any:
        spacing = self.layout.spacing
        along, left = offset.real[:, None], offset.imag[:, None]
        # A place far to the side takes its direction from a long chord, or it would whip round
        # a sharp corner.
        half_chord = spacing + np.abs(left) / 2
        window = along + spacing * _WINDOW
        track = self._track(
            slots, leader, np.hstack([window, window + half_chord, window - half_chord])
        )
        here, ahead, behind = track.reshape(len(slots), 3, len(_WINDOW)).mean(axis=2).T
        # Where the track doubles back the chord vanishes, and the place passes through the track.
        forward = (ahead - behind) / np.maximum(np.abs(ahead - behind), half_chord[:, 0])
        return here + 1j * offset.imag * forward

    def _track(self, slots: Array, leader: Any, along: Array) -> Any:
        """Return the points `along` metres ahead on the track, relative to the leader.

        Behind the leader is negative. Ahead of it the track runs straight on.
        """
        spacing, rows = self.layout.spacing, np.arange(len(slots))[:, None]
        anchor = (slots[:, Slot.ANCHOR_X] + 1j * slots[:, Slot.ANCHOR_Y] - leader)[:, None]
        lead = np.maximum(slots[:, Slot.LEAD, None], 1e-9)
        links = spacing * np.exp(1j * slots[:, Slot.LINKS :])
        joints = anchor - np.cumsum(links, axis=1) + links
        back = -(along + lead) / spacing  # in links behind the anchor
        link = np.fmin(np.fmax(back, 0), self.layout.links - 1).astype(int)  # NaN too
        on_chain = joints[rows, link] - (back - link) * links[rows, link]
        ahead = along * np.exp(1j * slots[:, Slot.HEADING, None])
        return np.where(back >= 0, on_chain, np.where(along < 0, anchor * -along / lead, ahead))


def place_stage(fleet: Fleet, name: str) -> Callable[[array[float]], array[float]]:
    """Return the function that turns a follower's estimate into the x_r of its control law."""
    if fleet.steering is None:
        return lambda v: v
    places = Places(fleet)
    who = places.index[name]
    return lambda v: array("d", places.references(np.frombuffer(v)[None], who).tobytes())


def plane(points: Array) -> Any:
    return points[..., 0] + 1j * points[..., 1]


def eased(blend: Array) -> Array:
    """Return the smoothstep of `blend`: it goes from 0 to 1 with zero slope at both ends."""
    blend = blend.clip(0.0, 1.0)
    return blend * blend * (3 - 2 * blend)


def on_arc(share: Array, bulge: Any) -> Any:
    """Return the point at `share` of a parabola from 0 to 1 through 1/2 + i bulge."""
    return share + 4j * bulge * share * (1 - share)
