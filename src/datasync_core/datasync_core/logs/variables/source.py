"""What the formats of named arrays have in common."""

from __future__ import annotations

from typing import Any, Protocol

from datasync_core.errors import InputError

MAX_BYTES = 256 * 2**20  # of the chosen variables together, once they are unpacked
MAX_VALUES = MAX_BYTES // 8
MAX_VARIABLES = 20_000


class Variables(Protocol):
    """An open file. Only the variables that are asked for are unpacked."""

    names: list[str]

    def load(self, name: str) -> Any:
        """A numpy array, whose fields are those of a struct. Raises InputError."""


class Budget:
    """Counts what variables say that they hold, before any of it is unpacked."""

    def __init__(self) -> None:
        self._bytes = self._values = 0

    def spend(self, name: str, *, size: int = 0, values: int = 0) -> None:
        self._bytes += size
        self._values += values
        if self._bytes > MAX_BYTES or self._values > MAX_VALUES:
            raise InputError(
                f"with {name!r} the variables unpack to more than the limit of {MAX_BYTES >> 20} "
                f"MB or {MAX_VALUES:,} values; save a shorter stretch, or only the signals needed"
            )


def require_few(count: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(f"the file is over the limit of {MAX_VARIABLES:,} variables")
