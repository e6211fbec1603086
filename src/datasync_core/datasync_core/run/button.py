"""Whether an emergency-stop button is still held, judged from its messages."""

from __future__ import annotations

import math

_SLOWEST_REPEAT = 2.5  # seconds; presses further apart are separate presses
_HISTORY_TIME = 0.05  # seconds in which a latched publisher's earlier values arrive


class ButtonState:
    """A button is held while it repeats `true`, or while `true` is its latched value.

    A single `true` that is not latched is a press that has ended.
    """

    def __init__(self) -> None:
        self._pressed_at = self._repeating_until = self._latched_at = -math.inf
        self._latched: dict[str, bool] = {}

    def hear(self, pressed: bool, now: float) -> None:
        """A `false` does not end the repeats, since it may come from another button."""
        if pressed:
            interval, self._pressed_at = now - self._pressed_at, now
            if interval <= _SLOWEST_REPEAT:
                self._repeating_until = max(self._repeating_until, now + 1.5 * interval + 0.2)

    def hear_latched(self, sender: str, pressed: bool, now: float) -> None:
        if self._latched.get(sender) != pressed:
            self._latched[sender], self._latched_at = pressed, now

    def forget_latched(self) -> None:
        self._latched.clear()

    def held(self, now: float) -> bool:
        # A button that was pressed and let go long ago replays both values.
        settled = now - self._latched_at > _HISTORY_TIME
        return now < self._repeating_until or (settled and any(self._latched.values()))
