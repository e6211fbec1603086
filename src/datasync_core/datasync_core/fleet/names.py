"""Names that ROS accepts, and references from one part of the file to another."""

from __future__ import annotations

import re
from collections.abc import Collection

from datasync_core.fleet.keys import PlacedError
from datasync_core.text import listed, quoted, suggestion

MAX_NAME = 80  # a fleet's and a follower's name must together fit DDS's 255-character topics

_TOKEN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def check_name(name: str, *place: str) -> None:
    if len(name) > MAX_NAME:
        raise PlacedError(f"the name is over the limit of {MAX_NAME} characters", *place)
    if not _TOKEN.fullmatch(name) or "__" in name:
        raise PlacedError(
            f"{quoted(name)} is not a valid ROS name: use ASCII letters, digits and single "
            "underscores, and do not begin with a digit",
            *place,
        )


def absolute_topic(topic: str, *place: str) -> str:
    """A robot's topic does not depend on the namespace of the node that opens it."""
    tokens = topic.removeprefix("/").split("/")
    if len(topic) > 240 or not all(_TOKEN.fullmatch(token) for token in tokens):
        raise PlacedError(
            f"{quoted(topic)} is not a valid ROS topic name, such as /tb1/odom", *place
        )
    return "/" + "/".join(tokens)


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
