"""Step numbers in real time, without a common clock."""

from __future__ import annotations

# Ten times the tolerance of a cheap crystal, so that no copy ever outruns the leader.
SLOW = 1e-3


class StepClock:
    """A local copy of a clock that counts steps.

    Readings that travel can only be late, so the largest is the best. A copy runs a little slow
    and each reading pulls it forward: it follows the original without building up drift, also
    when copies listen to each other.
    """

    def __init__(self, period: float, *, slow: float = SLOW) -> None:
        self.rate = (1.0 - slow) / period
        self._at_zero = -float("inf")

    @property
    def known(self) -> bool:
        return self._at_zero > -float("inf")

    def set(self, reading: float, now: float) -> None:
        self._at_zero = reading - now * self.rate

    def observe(self, reading: float, now: float) -> None:
        at_zero = reading - now * self.rate
        if at_zero > self._at_zero:
            self._at_zero = at_zero

    def read(self, now: float) -> float:
        return self._at_zero + now * self.rate

    def time_of(self, step: float) -> float:
        return (step - self._at_zero) / self.rate


class StepMatcher:
    """Maps a plant's own step numbers on to the fleet's.

    The shift between the two changes only for a lasting mismatch. Jitter, or a burst of queued
    states, would otherwise skip or repeat steps, and each of those jolts the loop.
    """

    _SLACK = 0.75  # steps
    _WINDOW = 10

    def __init__(self) -> None:
        self._shift: int | None = None
        self._late_for = 0
        self._first_lateness = 0.0

    def forget(self) -> None:
        self._shift = None

    def match(self, plant_step: int, reading: float) -> int:
        if self._shift is not None:
            lateness = reading - (plant_step + self._shift)
            if -self._SLACK < lateness < self._SLACK:
                self._late_for = 0
                return plant_step + self._shift
            if 0 < lateness < 2 * self._WINDOW and self._catching_up(lateness):
                return plant_step + self._shift
        self._late_for = 0
        self._shift = round(reading) - plant_step
        return plant_step + self._shift

    def _catching_up(self, lateness: float) -> bool:
        if self._late_for % self._WINDOW == 0:
            if self._late_for and lateness > self._first_lateness - 1:
                return False
            self._first_lateness = lateness
        self._late_for += 1
        return True
