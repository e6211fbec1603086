"""Whether a fleet may move: a value that any two computers can merge, in any order."""

from __future__ import annotations

import json
import secrets
from dataclasses import dataclass, replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.files import write_atomically


@dataclass(frozen=True)
class Mode:
    """Each emergency stop has an id, and a release names the ids that it lifts.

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
