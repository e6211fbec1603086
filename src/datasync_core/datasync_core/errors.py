"""The error that stands for bad input."""

from __future__ import annotations

from os import PathLike


class InputError(ValueError):
    """Something that the user gave is wrong. Commands print it and exit with status 2."""

    def __init__(
        self, cause: str, *, file: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.cause = cause
        self.file = file
        self.line = line
        place = "" if file is None else f"{file}: " if line is None else f"{file}:{line}: "
        super().__init__(place + cause)
