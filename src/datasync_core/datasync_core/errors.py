"""The error that stands for bad input, and showing it safely."""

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
        super().__init__(cause)

    def __str__(self) -> str:
        """Callers that know more may amend the cause and the place, and raise the error again."""
        line = "" if self.line is None else f":{self.line}"
        return self.cause if self.file is None else f"{self.file}{line}: {self.cause}"


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
