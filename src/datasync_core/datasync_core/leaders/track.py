"""The leader's track, for a convoy: a chain of equal links that it lays down and takes up again."""

from __future__ import annotations

import cmath
from collections import deque
from itertools import islice

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Layout, Slot

_MAX_LINKS = 10_000  # links along which the leader can back up
_SETTLING = 0.5  # seconds in which the convoy takes up a sudden change in the track's length
_RETRACING = -0.8  # cosine between velocity and track below which the leader is retracing it
_STANDING = 0.02  # m/s; at less, the direction of a robot's velocity is noise


class LeaderTrack:
    """The links behind the leader. Reversing along them removes them, so the convoy backs away."""

    def __init__(self, layout: Layout, period: float) -> None:
        self._layout, self._period = layout, period
        self._spacing = layout.spacing
        self._links: deque[float] = deque(maxlen=_MAX_LINKS)  # directions, the newest first
        self._end = 0j
        self._lead = 0.0  # from the chain's end to the leader
        self._reversing = False

    def clear(self) -> None:
        """Begin anew at the next step, with a track that runs straight back."""
        self._links.clear()

    def step(self, position: complex, velocity: complex, heading: float, slots: Array) -> None:
        """Write the track into the entries of the broadcast that follow x_r."""
        if not self._links or abs(position - self._end) > _MAX_LINKS * self._spacing:
            self._links = deque([heading], maxlen=_MAX_LINKS)
            self._end, self._lead, self._reversing = position, 0.0, False
        along = self._seen_along(velocity).real
        if abs(velocity) > _STANDING:
            self._reversing = along < 0 and (velocity * cmath.rect(1.0, -heading)).real < 0
        reversing = self._reversing
        self._follow(position, reversing=reversing)

        beyond = self._seen_along(position - self._end)
        lead = beyond.real if reversing or beyond.real < 0 else abs(beyond)
        speed = abs(velocity)
        if reversing or along < _RETRACING * speed:
            speed = along
        rate = speed + (lead - self._lead) / max(_SETTLING, 2 * self._period)

        anchor = self._end - cmath.rect(self._spacing, self._links[0])
        slots[Slot.LEAD : Slot.LINKS] = self._lead + self._spacing, rate, anchor.real, anchor.imag
        older = list(islice(self._links, 1, 1 + self._layout.links))
        slots[Slot.LINKS :] = older + [self._links[-1]] * (self._layout.links - len(older))
        self._lead += rate * self._period

    def restore(self, slots: Array) -> None:
        self._links = deque(slots[Slot.LINKS :].tolist(), maxlen=_MAX_LINKS)
        self._end = complex(slots[Slot.ANCHOR_X], slots[Slot.ANCHOR_Y])
        self._lead = float(slots[Slot.LEAD])

    def _seen_along(self, vector: complex) -> complex:
        """Return a vector in the frame of the newest link."""
        return vector * cmath.rect(1.0, -self._links[0])

    def _is_due(self, position: complex, *, reversing: bool) -> bool:
        """Whether the leader has left room for another link."""
        beyond = self._seen_along(position - self._end)
        return (beyond.real if reversing else abs(beyond)) >= self._spacing

    def _follow(self, position: complex, *, reversing: bool) -> None:
        """Remove the links that the leader has backed over, and add those that it has driven."""
        spacing = self._spacing
        for _ in range(_MAX_LINKS):
            beyond = self._seen_along(position - self._end)
            on_last_link = abs(beyond + spacing) < 0.6 * spacing
            if not (on_last_link or (reversing and beyond.real < -0.4 * spacing)):
                break
            direction = self._links.popleft() if len(self._links) > 1 else self._links[0]
            self._end -= cmath.rect(spacing, direction)
            self._lead += spacing
        while self._is_due(position, reversing=reversing):
            self._links.appendleft(cmath.phase(position - self._end))
            self._end += cmath.rect(spacing, self._links[0])
            self._lead -= spacing
