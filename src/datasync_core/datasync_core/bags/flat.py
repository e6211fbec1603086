"""A short cut for messages of only numbers and sequences of 64-bit numbers, such as Trace.

A large fleet records thousands of them a second, nearly all with the same few sets of lengths.
Once `rosbags` has decoded one, it is known where everything lies in the others.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import FieldDesc
from rosbags.typesys.store import Typestore

_CODES = {
    "bool": "?",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_LITTLE_ENDIAN = b"\0\1"
_HEADER_BYTES = 4  # CDR aligns values from the end of its header
_MAX_LAYOUTS = 256
_FLOATS, _INTEGERS = np.dtype("<f8"), np.dtype("<i8")


@dataclass(frozen=True)
class _Layout:
    fields: struct.Struct  # a value for each field; for a sequence, its length
    get_lengths: Callable[[tuple[Any, ...]], object]
    lengths: object
    sequences: list[tuple[int, bool, slice]]  # field, whether of integers, which 8-byte words


def decoder(store: Typestore, type_name: str) -> Callable[[bytes], Any]:
    """Gives what `store.deserialize_cdr` gives, for any type."""
    definition = store.get_msgdef(type_name)
    codes = [_code(field) for _, field in definition.fields]
    names = [name for name, _ in definition.fields]
    make: Callable[..., Any] = definition.cls
    layouts: dict[int, _Layout] = {}  # by the size of the message

    def general(data: bytes) -> Any:
        return store.deserialize_cdr(data, type_name)

    def flat(data: bytes) -> Any:
        if not data.startswith(_LITTLE_ENDIAN):
            return general(data)
        if layout := layouts.get(len(data)):
            found = layout.fields.unpack_from(data, _HEADER_BYTES)
            if layout.get_lengths(found) == layout.lengths:
                count = (len(data) - _HEADER_BYTES) // 8
                floats = np.frombuffer(data, _FLOATS, count, _HEADER_BYTES)
                integers = floats.view(_INTEGERS)
                values = list(found)
                for field, is_integer, words in layout.sequences:
                    values[field] = integers[words] if is_integer else floats[words]
                return make(*values)
        message = general(data)
        if len(layouts) < _MAX_LAYOUTS:
            layouts[len(data)] = _layout(codes, [getattr(message, name) for name in names])
        return message

    return flat if all(codes) and any(code.endswith("[]") for code in codes) else general


def _code(field: FieldDesc) -> str:
    """As `struct` names the type, with [] for a sequence; empty if there is no short cut."""
    if field[0] == Nodetype.BASE:
        return _CODES.get(field[1][0], "")
    if field[0] == Nodetype.SEQUENCE and field[1][0][1][0] in ("float64", "int64"):
        return _CODES[field[1][0][1][0]] + "[]"
    return ""


def _layout(codes: list[str], example: list[Any]) -> _Layout:
    form, end = "<", 0
    sequences = []
    for field, (code, value) in enumerate(zip(codes, example, strict=True)):
        is_sequence = code.endswith("[]")
        head = "I" if is_sequence else code
        size = struct.calcsize("<" + head)
        form += f"{-end % size}x{head}"
        end += -end % size + size
        if is_sequence:
            padding = -end % 8 if len(value) else 0
            first = (end + padding) // 8
            sequences.append((field, code == "q[]", slice(first, first + len(value))))
            form += f"{padding + 8 * len(value)}x"
            end += padding + 8 * len(value)
    get_lengths = itemgetter(*(field for field, _, _ in sequences))
    lengths = get_lengths({field: len(example[field]) for field, _, _ in sequences})
    return _Layout(struct.Struct(form), get_lengths, lengths, sequences)
