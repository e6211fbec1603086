"""What the processes of a fleet share on one computer without DDS: files, claims and stop requests.

Loading ROS and being discovered takes about a second. So `datasync stop` and `estop` also append a
line to a file. Each process sees that at its next poll, and tells the rest of the fleet.
"""

from __future__ import annotations

import errno
import hashlib
import os
import re
import socket
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from datasync_core.errors import InputError


def _domain() -> str:
    return os.environ.get("ROS_DOMAIN_ID") or "0"


def state_folder() -> Path:
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "datasync" / f"domain_{_domain()}"


def estop_file(fleet_name: str) -> Path:
    return state_folder() / fleet_name / "estop.json"


def claim(fleet_name: str, nodes: Iterable[str]) -> list[socket.socket]:
    """Refuse a second copy of a node on this computer: two would answer the same plant.

    A claim lasts while its socket is open. Abstract sockets vanish with their process and belong
    to one network namespace, as DDS traffic does; only Linux has them.
    """
    claims: list[socket.socket] = []
    for node in nodes if sys.platform == "linux" else ():
        key = hashlib.sha256(f"{_domain()}/{fleet_name}/{node}".encode()).hexdigest()
        claims.append(socket.socket(socket.AF_UNIX))
        try:
            claims[-1].bind(f"\0datasync-{key}")
        except OSError as error:
            for held in claims:
                held.close()
            if error.errno != errno.EADDRINUSE:
                raise
            raise InputError(
                f"{node} of fleet {fleet_name} is already running on this computer; "
                "end it first, or set another ROS_DOMAIN_ID"
            ) from error
    return claims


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
    """Return the fleet's name. A file is not validated, since a stop cannot wait for numpy."""
    if not fleet or is_fleet_name(fleet):
        return fleet or _EVERY_FLEET
    from datasync_core.text import folded, read_text
    from datasync_core.yaml_document import parse_yaml

    try:
        root = parse_yaml(read_text(fleet), Path(fleet))
    except InputError:  # a typing error must not keep robots moving
        return _EVERY_FLEET
    keys = {folded(key): value for key, value in root.items()} if isinstance(root, dict) else {}
    name = "fleet" if keys.get("name") is None else str(keys["name"]).strip().removeprefix("/")
    return name if "followers" in keys and re.fullmatch(r"\w+", name, re.ASCII) else _EVERY_FLEET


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
