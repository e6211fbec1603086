"""Finding the definition of a message type, from which `rosbags` makes a decoder."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import Typesdict
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from datasync_core.errors import InputError
from datasync_core.logs.bags.storage import (
    CDR,
    ROS1,
    SEPARATOR,
    BagChannel,
    full_definition,
    installed_msg,
)

MAX_DEFINITION_BYTES = 1 << 20
MAX_UNROLLED = 10_000  # rosbags writes code for each entry of a fixed array of texts or messages
_MAX_PADDING = 11  # bytes of any value after a message: up to 8, and then up to a multiple of 4

# rosbags has no preprocessor, and takes most of its time over the comments that ROS attaches.
_DIRECTIVE = re.compile(r"^[ \t]*#.*", re.MULTILINE)
_COMMENT = re.compile(r'@verbatim\s*\((?:"(?:[^"\\]|\\.)*"|[^"()])*\)')


def typestore_for(channel: BagChannel) -> Typestore:
    """Prefer the bag's own definition, then the standard one, then a sourced workspace's."""
    if channel.serialization == ROS1:  # its standard types differ from those of ROS 2
        return _parsed(channel.type, channel.definition, channel.language)
    if channel.serialization != CDR:
        raise InputError(f"it is serialised as {channel.serialization!r}, not as 'cdr'")
    cause = f"the bag does not define its type {channel.type!r}; source the workspace that does"
    if channel.definition.strip():
        try:
            return _parsed(channel.type, channel.definition, channel.language)
        except InputError as error:
            cause = str(error)
    # Humble is the last release that records without definitions.
    for release in (Stores.ROS2_HUMBLE, Stores.LATEST):
        if channel.type in _standard(release).fielddefs:
            return _standard(release)
    try:
        return _parsed(channel.type, full_definition(channel.type, installed_msg), "ros2msg")
    except (OSError, ValueError):
        raise InputError(cause) from None


def decoder(store: Typestore, channel: BagChannel) -> Callable[[bytes], Any]:
    """A function that decodes the channel's messages, and raises on other bytes."""
    if channel.serialization == ROS1:
        return lambda data: store.deserialize_ros1(data, channel.type)
    definition = store.get_msgdef(channel.type)
    by_header = {b"\0\0": definition.deserialize_cdr_be, b"\0\1": definition.deserialize_cdr_le}

    def decode(data: bytes) -> Any:
        # `deserialize_cdr` allows three bytes of padding, and some middlewares leave more.
        body = data[4:]
        message, end = by_header[data[:2]](body, 0, definition.cls, store)
        if end > len(body) or (len(body) - end > _MAX_PADDING and any(body[end:])):
            raise ValueError("the message has not the size of its type")
        return message

    return decode


@cache
def _standard(release: Stores) -> Typestore:
    return get_typestore(release)


@lru_cache(maxsize=256)
def _parsed(name: str, definition: str, language: str) -> Typestore:
    """A store for each definition, as two files may define one type differently."""
    try:
        if len(definition) > MAX_DEFINITION_BYTES:
            raise ValueError("it is too long")
        types = get_types_from_msg(definition, name) if "msg" in language else _idl(definition)
        _check_arrays(types)
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        store.get_msgdef(name)
    except Exception as error:  # rosbags compiles the definition, and that can fail in any way
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        cause = cause.partition("\n")[0][:200].rstrip(":")
        raise InputError(f"the definition of {name!r} is unusable: {cause}") from None
    return store


def _idl(definition: str) -> Typesdict:
    types: Typesdict = {}
    for part in definition.split(SEPARATOR + "\n"):
        text = part.partition("\n")[2] if part.startswith("IDL: ") else part
        text = _DIRECTIVE.sub("", _COMMENT.sub("", text))
        if text.strip():
            types.update(get_types_from_idl(text))
    names = list(types)
    for name in names:  # grows by the standard types that were included but not embedded
        for _, field in types[name][1]:
            entry = field if field[0] in (Nodetype.BASE, Nodetype.NAME) else field[1][0]
            used = str(entry[1]) if entry[0] == Nodetype.NAME else name
            if used not in types:
                types[used] = _standard(Stores.LATEST).fielddefs[used]
                names.append(used)
    return types


def _check_arrays(types: Typesdict) -> None:
    unrolled = 0
    for _, fields in types.values():
        for _, field in fields:
            if field[0] == Nodetype.ARRAY:
                entry, length = field[1]
                if length < 1:
                    raise ValueError("an array has no entries")
                if entry[0] == Nodetype.NAME or entry[1][0] == "string":
                    unrolled += length
    if unrolled > MAX_UNROLLED:
        raise ValueError(f"its fixed arrays hold more than {MAX_UNROLLED} texts or messages")
