"""Whether a fleet may move: start, stop and emergency stop, and the state of a stop button."""

from __future__ import annotations

import json
import math
import secrets
from dataclasses import dataclass, replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.files import write_atomically


@dataclass(frozen=True)
class Mode:
    """A value that any two computers can merge, in any order.

    Each emergency stop has an id, and a release names the ids that it lifts.
    So no stale message or slow clock can undo a stop that its sender had not seen.
    """

    order: int = 0  # of the newest start or stop
    running: bool = False
    estops: frozenset[int] = frozenset()
    released: frozenset[int] = frozenset()

    def merged(self, other: Mode) -> Mode:
        released = self.released | other.released
        estops = (self.estops | other.estops) - released
        order, stopped = max(self._rank(other), other._rank(self))
        return Mode(order, not stopped and not estops, estops, released)

    def _rank(self, other: Mode) -> tuple[int, bool]:
        """A start is void if it was given unaware of an emergency stop that `other` rests after."""
        unaware = other.order > 0 and not other.running and not other.released <= self.released
        return self.order, unaware or not self.running

    def started(self) -> Mode:
        return replace(self, order=self.order + 1, running=not self.estops)

    def stopped(self) -> Mode:
        return replace(self, order=self.order + 1, running=False)

    def estopped(self) -> Mode:
        return replace(self.stopped(), estops=self.estops | {secrets.randbits(63)})

    def lifted(self) -> Mode:
        """Release every emergency stop. The fleet still waits for a start."""
        return replace(self.stopped(), estops=frozenset(), released=self.released | self.estops)


def load_estops(path: Path) -> Mode:
    """The emergency stops that this computer remembers."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        estops, released = (frozenset(map(int, stored[key])) for key in ("estops", "released"))
    except FileNotFoundError:
        return Mode()
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"cannot tell whether an emergency stop is in force ({error}); "
            "delete this file once the robots are safe to move",
            file=path,
        ) from error
    return Mode(estops=estops, released=released)


def save_estops(path: Path, mode: Mode) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with write_atomically(path) as file:
        json.dump({"estops": sorted(mode.estops), "released": sorted(mode.released)}, file)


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
