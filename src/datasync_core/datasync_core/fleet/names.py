"""References by name from one part of a fleet file to another."""

from __future__ import annotations

from collections.abc import Collection

from datasync_core.model.values import PlacedError
from datasync_core.text import listed, quoted, suggestion


class Names:
    """Finds a name as written, or in another case where that fits only one."""

    def __init__(self, names: Collection[str], kind: str) -> None:
        self._names = dict.fromkeys(names)
        self._kind = kind
        self._by_case: dict[str, list[str]] = {}
        for name in names:
            self._by_case.setdefault(name.casefold(), []).append(name)

    def find(self, written: str, *place: str | int) -> str:
        if written in self._names:
            return written
        matches = self._by_case.get(written.casefold(), [])
        if len(matches) == 1:
            return matches[0]
        hint = suggestion(written, self._names)
        if self._names and not hint:
            hint = f"; the file has {listed(self._names)}"
        raise PlacedError(f"unknown {self._kind} {quoted(written)}{hint}", *place)
