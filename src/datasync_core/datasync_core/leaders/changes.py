"""Changes of formation: which is next, on what arcs the places go, and how long they take."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Slot, eased, on_arc, plane
from datasync_core.model.fleet import Fleet
from datasync_core.text import listed, quoted

# Sideways extents of the arcs to try, as shares of a place's move; the flattest first.
_BULGES = [0.0, *(side * size / 10 for size in range(1, 6) for side in (-1, 1))]
_FRACTIONS = np.linspace(0.0, 1.0, 41)  # points of a change at which distances are checked
_MAX_PLANNED = 200  # followers up to which arcs are planned; the work grows with their pairs
_MIN_DURATION = 2.0  # seconds
_WITHOUT_ROBOTS = (5.0, 100)  # seconds or steps, whichever is longer
_USABLE_SPEED = 0.8  # of a robot's top speed; it needs the rest to correct itself
_SPARE_SPEED = (0.3, 0.6)  # the least and the most of a robot's top speed that a change uses


class Changes:
    """The state of changes of formation. One that is asked for during another follows it."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.steering is not None
        self._fleet = fleet
        self._fixed_time = fleet.steering.change_time
        self._offsets = list(fleet.steering.formations.values())
        self.names = list(fleet.steering.formations)
        self._old = self._new = self._next = 0
        self._blend, self._bulge, self._duration = 1.0, 0.0, _MIN_DURATION
        self._leader_speed = 0.0

    @property
    def current(self) -> str:
        """The formation that the fleet has, or is changing to."""
        return self.names[self._new]

    @property
    def under_way(self) -> bool:
        return self._blend < 1

    def ask(self, name: str) -> float:
        """Request a formation, and return the seconds until it is reached.

        Raises ValueError for an unknown name.
        """
        known = [each for each in self.names if each.casefold() == name.casefold()]
        if name not in self.names and len(known) != 1:
            raise ValueError(
                f"unknown formation {quoted(name)}; there are {listed(self.names, 20)}"
            )
        self._next = self.names.index(name if name in self.names else known[0])
        left = (1 - self._blend) * self._duration
        return left if self._next == self._new else left + self._plan(self._new, self._next)[1]

    def outlook(self, seconds: float) -> str:
        """Return what the last request leads to, in words for the operator."""
        name = self.names[self._next]
        if not seconds:
            return f"already in {name}"
        first = f"{self.current}, then to " if self.under_way and self._next != self._new else ""
        return f"changing to {first}{name}, in about {seconds:.0f} s"

    def step(self, leader_speed: float, slots: Array, *, paused: bool) -> None:
        """Write the change into the entries of the broadcast that follow x_r."""
        self._leader_speed = leader_speed
        if not self.under_way and self._next != self._new:
            self._old, self._new, self._blend = self._new, self._next, 0.0
            self._bulge, self._duration = self._plan(self._old, self._new)
        rate = 1 / self._duration if self.under_way and not paused else 0.0
        slots[Slot.BLEND], slots[Slot.BLEND_RATE] = self._blend, rate
        slots[Slot.OLD : Slot.BULGE + 1] = self._old, self._new, self._next, self._bulge
        self._blend = min(1.0, self._blend + rate * self._fleet.period)

    def restore(self, slots: Array) -> None:
        order = slots[Slot.OLD : Slot.NEXT + 1].clip(0, len(self.names) - 1)
        self._old, self._new, self._next = map(int, order)
        self._blend = min(max(float(slots[Slot.BLEND]), 0.0), 1.0)
        self._bulge, self._duration = self._plan(self._old, self._new)

    def _plan(self, old: int, new: int) -> tuple[float, float]:
        """Return the bulge and the seconds of the change between two formations."""
        before, after = self._offsets[old], self._offsets[new]
        planned = before.shape[1] == 2 and len(before) <= _MAX_PLANNED
        bulge = _least_bulge(self._fleet, plane(before), plane(after)) if planned else 0.0
        return bulge, self._fixed_time or self._time_for(after - before, bulge)

    def _time_for(self, moves: Array, bulge: float) -> float:
        """Return the seconds that the moves take, leaving robots speed to follow the leader."""
        arc = on_arc(eased(_FRACTIONS), bulge)
        peak = float(np.abs(np.diff(arc)).max() / _FRACTIONS[1])
        times = [_MIN_DURATION]
        for follower, move in zip(self._fleet.followers.values(), moves, strict=True):
            if follower.robot is None:
                times.append(max(_WITHOUT_ROBOTS[0], _WITHOUT_ROBOTS[1] * self._fleet.period))
                continue
            top = follower.robot.max_speed
            spare = _USABLE_SPEED * top - self._leader_speed
            spare = min(max(spare, _SPARE_SPEED[0] * top), _SPARE_SPEED[1] * top)
            times.append(peak * math.hypot(*move) / spare)
        return max(times)


def _least_bulge(fleet: Fleet, before: Any, after: Any) -> float:
    """Return the bulge of the flattest arcs that keep all places apart, or else of the best.

    All places go on arcs of one shape, so two that swap pass each other as on a roundabout.
    """
    robots = [follower.robot for follower in fleet.followers.values()]
    # A body trails its place by the lookahead, on a side that depends on how it is moving.
    sizes = [r.radius + r.lookahead / 2 if r and r.radius else math.inf for r in robots]
    if (leader := fleet.leading_robot) is not None:
        before, after = np.append(before, 0), np.append(after, 0)
        sizes.append(leader.radius or math.inf)
    i, j = np.triu_indices(len(sizes), 1)
    first, last = before[i] - before[j], after[i] - after[j]
    bodies = np.take(sizes, i) + np.take(sizes, j) + fleet.safety.clearance
    at_ends = np.minimum(np.abs(first), np.abs(last))
    wanted = np.minimum(bodies, np.where(np.isfinite(bodies), 0.95, 0.7) * at_ends)
    first, last, wanted = (each[wanted > 0, None] for each in (first, last, wanted))

    best = (-1.0, 0.0)
    for bulge in _BULGES:
        distances = np.abs(first + (last - first) * on_arc(_FRACTIONS, bulge))
        room = float((distances / wanted).min(initial=math.inf))
        if room >= 1:
            return bulge
        if room > best[0] + 0.05:  # a wider arc takes longer, and more of the floor
            best = (room, bulge)
    return best[1]
