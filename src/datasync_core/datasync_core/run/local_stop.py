"""A shortcut for `datasync estop` to the fleet's processes on the same computer.

Loading ROS and being discovered takes about a second. A file is seen at the next poll, and whoever
sees it tells the rest of the fleet over connections that already stand.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

from datasync_core.run.local import state_folder

_EVERY_FLEET = "-"  # which no fleet can be called
_NAME = re.compile(rb"""^name:[ \t]*["']?(\w+)["']?[ \t]*(?:#.*|\r)?$""", re.MULTILINE)


def request_estop(fleet: str) -> None:
    """`fleet` is a name, a plainly written fleet file, or empty. Failing is harmless."""
    with suppress(OSError):
        if os.path.isfile(fleet):
            found = _NAME.search(Path(fleet).read_bytes())
            fleet = found[1].decode() if found else "?"
        if re.fullmatch(r"\w*", fleet):
            path = _file(fleet or _EVERY_FLEET)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()


class StopRequests:
    """Tells whether `request_estop` has been called for this fleet since the last look."""

    def __init__(self, fleet_name: str) -> None:
        self._files = [str(_file(name)) for name in (fleet_name, _EVERY_FLEET)]
        self._seen = self._times()

    def arrived(self) -> bool:
        before, self._seen = self._seen, self._times()
        return any(now not in (0, then) for now, then in zip(self._seen, before, strict=True))

    def _times(self) -> list[int]:
        times = [0] * len(self._files)
        for index, file in enumerate(self._files):
            with suppress(OSError):
                times[index] = os.stat(file).st_mtime_ns
        return times


def _file(name: str) -> Path:
    return state_folder() / f"{name}.alarm"
