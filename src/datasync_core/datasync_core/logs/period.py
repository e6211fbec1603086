"""Periods that suit recorded data, for when the fleet's own does not."""

from __future__ import annotations

import copy
from os import PathLike

from datasync_core.errors import InputError
from datasync_core.model.fleet import Safety


class SlowDataError(InputError):
    """States were recorded too rarely for the fleet's period."""

    interval = 0.0  # seconds between them


def rounded(seconds: float) -> float:
    return float(f"{seconds:.2g}")


def setting(period: float) -> str:
    """What to write in the fleet file."""
    timeout = max(Safety.timeout, 3 * period)
    return f"`period: {period:g}` and `safety.timeout: {timeout:.3g}`"


def reworded(
    error: InputError, cause: str, file: str | PathLike[str] | None, line: int | None
) -> InputError:
    """The same kind of error, with another text and place."""
    new = copy.copy(error)
    InputError.__init__(new, cause, file=file, line=line)
    return new
