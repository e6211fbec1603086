"""A shortcut for `datasync stop` and `estop` to the fleet's processes on the same computer.

Loading ROS and being discovered takes about a second. A line in a file is seen at the next poll,
and whoever sees it tells the rest of the fleet over connections that already stand.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.run.local import state_folder

STOPS = ("stop", "estop")
_EVERY_FLEET = "*"


def request_stop(action: str, fleet: str) -> None:
    """`fleet` is a name, a fleet file, or empty for all. Failing is harmless: DDS follows."""
    name = _name(fleet)
    with suppress(OSError):
        _file().parent.mkdir(parents=True, exist_ok=True)
        with _file().open("a", encoding="ascii") as file:
            file.write(f"{action} {name}\n")


def is_fleet_name(fleet: str) -> bool:
    """Whether the FLEET argument of a command names a fleet, and not a file."""
    return bool(re.fullmatch(r"[A-Za-z_]\w*", fleet, re.ASCII)) and not os.path.isfile(fleet)


def _name(fleet: str) -> str:
    if not fleet or is_fleet_name(fleet):
        return fleet or _EVERY_FLEET
    from datasync_core.fleet.document import peek_name

    try:
        name = peek_name(Path(fleet))
    except InputError:  # a typing error must not keep robots moving
        return _EVERY_FLEET
    return name if re.fullmatch(r"\w+", name, re.ASCII) else _EVERY_FLEET


class StopRequests:
    """The requests for one fleet, from now on."""

    def __init__(self, fleet_name: str) -> None:
        self._names = (fleet_name, _EVERY_FLEET)
        self._path = str(_file())
        self._read = self._size()

    def take(self) -> list[str]:
        """The actions that were requested since the last call."""
        size = self._size()
        if size == self._read:
            return []
        start = self._read if size > self._read else 0  # somebody may have deleted the file
        self._read, lines = size, []
        with suppress(OSError), open(self._path, "rb") as file:
            file.seek(start)
            lines = file.read(size - start).decode("ascii", "replace").splitlines()
        requests = (line.partition(" ") for line in lines)
        return [action for action, _, name in requests if action in STOPS and name in self._names]

    def _size(self) -> int:
        try:
            return os.stat(self._path).st_size
        except OSError:
            return 0


def _file() -> Path:
    return state_folder() / "stops.log"
