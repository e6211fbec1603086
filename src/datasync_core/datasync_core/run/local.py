"""What a computer keeps about a fleet between and across processes."""

from __future__ import annotations

import errno
import hashlib
import os
import socket
import sys
from collections.abc import Iterable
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
