"""YAML 1.2 to plain values that remember their lines, within limits on size and nesting.

The tree is built straight from the parser's events. That is several times quicker than ruamel's
round-trip loader, and lets a limit stop the parser before the work is done.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from datasync_core.errors import InputError
from datasync_core.text import quoted

MAX_DEPTH = 32
MAX_VALUES = 20_000_000  # with every alias counted as what it stands for

_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
# Numerals such as 007 stay text: they may be names, and a key that wants a number converts them.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")
_INDENT = re.compile(r"^[ \t]+(?=[^\s#])", re.MULTILINE)
# A value in the typographic quotes that word processors put in place of straight ones.
_CURLY = re.compile(
    r'(?<=[ \[{,])[\u2018\u201c\u201e]([^\n"\\\u2018-\u201e]*)[\u2019\u201c\u201d](?=[ \]},:]|$)',
    re.MULTILINE,
)


class Map(dict[str, Any]):
    __slots__ = ("lines",)
    lines: dict[str, int]


class Seq(list[Any]):
    __slots__ = ("lines",)
    lines: list[int]


def parse_yaml(text: str, path: Path | None) -> Any:
    """The one document in `text`, made of Map, Seq and scalars; None if there is none."""
    text = _CURLY.sub(r'"\1"', _without_tabs(text, path))
    try:
        try:
            return _Builder(YAML(typ="safe").parse(text), path).document()
        except MarkedYAMLError as error:
            # The C parser knows only YAML 1.1, which forbids a colon in [C:/logs/a.csv].
            if "unexpected ':'" not in str(error.problem):
                raise
            return _Builder(YAML(typ="safe", pure=True).parse(text), path).document()
    except MarkedYAMLError as error:
        raise _syntax_error(error, path) from None
    except InputError:
        raise
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        # ruamel asserts on a %YAML directive that it does not know, and overflows on wild escapes.
        cause = str(error).partition("\n")[0]
        raise InputError(f"not valid YAML: {cause}", file=path) from None


def _without_tabs(text: str, path: Path | None) -> str:
    """Return the text with indenting tabs as spaces, which YAML demands. Refuses a mix of both."""
    if "\t" not in text:
        return text
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
    indents = list(_INDENT.finditer(text))
    tabbed = [indent for indent in indents if "\t" in indent[0]]
    if tabbed and any(not indent[0].startswith("\t") for indent in indents):
        raise InputError(
            "this line is indented with a tab and others with spaces; use spaces throughout",
            file=path,
            line=text.count("\n", 0, tabbed[0].start()) + 1,
        )
    text = _INDENT.sub(lambda indent: indent[0].replace("\t", "  "), text)
    return text.replace("\t", " ")


def _syntax_error(error: MarkedYAMLError, path: Path | None) -> InputError:
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} that begins on line {error.context_mark.line + 1})"
    if "escape" in cause or "hexdecimal" in cause:
        cause += "; write a path with / or in single quotes"
    mark = error.problem_mark or error.context_mark
    return InputError(cause, file=path, line=mark.line + 1 if mark else None)


def _scalar(text: str) -> Any:
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


class _Builder:
    def __init__(self, stream: Iterator[Any], path: Path | None) -> None:
        self._stream = stream
        self._path = path
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, count of values, height
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        root = None
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                value = self._node(event, 0)
                if root is not None and value is not None:
                    raise self._error(event, "a second YAML document begins here; expected one")
                root = root if value is None else value
        return root

    def _node(self, event: Any, depth: int) -> Any:
        kind = type(event)
        if kind is events.AliasEvent:
            return self._alias(event, depth)
        if event.anchor is None:
            return self._value(event, kind, depth)
        count, deepest, self._deepest = self._count, self._deepest, depth
        value = self._value(event, kind, depth)
        self._anchors[event.anchor] = (value, self._count - count, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value

    def _value(self, event: Any, kind: type, depth: int) -> Any:
        self._count += 1
        if event.ctag is not None and not str(event.tag).startswith("tag:yaml.org,2002:"):
            raise self._error(event, f"the tag {quoted(str(event.tag))} is not supported")
        if event.ctag is not None and "python" in str(event.tag):
            raise self._error(event, "Python objects are not supported; write plain lists")
        if kind is events.ScalarEvent:
            return event.value if event.style else _scalar(event.value)
        self._check_limits(event, depth + 1)
        if kind is events.SequenceStartEvent:
            return self._sequence(depth + 1)
        return self._mapping(depth + 1)

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias {quoted(event.anchor)} has no anchor before it")
        value, count, height = self._anchors[event.anchor]
        self._count += count
        self._check_limits(event, depth + height)
        return value

    def _check_limits(self, event: Any, depth: int) -> None:
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nesting is deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            raise self._error(
                event, f"with aliases expanded, the file is over the limit of {MAX_VALUES:,} values"
            )

    def _sequence(self, depth: int) -> Seq:
        items = Seq()
        items.lines = []
        for event in self._stream:
            if type(event) is events.SequenceEndEvent:
                break
            items.lines.append(event.start_mark.line + 1)
            items.append(self._node(event, depth))
        return items

    def _mapping(self, depth: int) -> Map:
        entries = Map()
        entries.lines = {}
        for event in self._stream:
            if type(event) is events.MappingEndEvent:
                break
            if type(event) is not events.ScalarEvent:
                raise self._error(event, "a key must be a name, not a list, a mapping or an alias")
            key = event.value.strip()
            if key in entries:
                first = entries.lines[key]
                raise self._error(
                    event, f"duplicate key {quoted(key)}; the first is on line {first}"
                )
            entries.lines[key] = event.start_mark.line + 1
            entries[key] = self._node(next(self._stream), depth)
        if "<<" in entries:
            self._merge(entries)
        return entries

    def _merge(self, entries: Map) -> None:
        merged, line = entries.pop("<<"), entries.lines.pop("<<")
        for source in merged if isinstance(merged, Seq) else [merged]:
            if not isinstance(source, Map):
                raise InputError("'<<' merges mappings only", file=self._path, line=line)
            for key, value in source.items():
                entries.setdefault(key, value)
                entries.lines.setdefault(key, source.lines[key])

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(cause, file=self._path, line=event.start_mark.line + 1)
