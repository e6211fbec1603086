"""How the keys of a fleet file are declared, read and turned into frozen values.

A key is declared once, as a field of the dataclass that holds its value:

    max_speed: float = key(POSITIVE, "Top speed, in m/s.", 0.2)

Validation, the JSON Schema and the manual's tables all come from that. Reading has two steps, since
a follower's keys are laid over those of its type in between: `Section.read` checks a mapping and
returns the keys that it gives, and `build` makes the dataclass from those.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from typing import Any, TypeVar

from datasync_core.model.values import PlacedError, ValueType, described, keyword
from datasync_core.text import listed, quoted, suggestion

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Key:
    type: ValueType | Section | Repeated
    description: str
    default: Any = field(default_factory=lambda: MISSING)  # MISSING: it has no fixed default
    # The default in words, where it depends on other keys; "{}" stands for `default`. A key with
    # this and no `default` is optional in the file, so its resolver must compute the field.
    shown: str = ""
    name: str = ""  # in the file, if that differs from the field's
    attribute: str = ""  # the field that takes its value; `keys_of` fills this in

    @property
    def required(self) -> bool:
        return self.default is MISSING and not self.shown


def key(
    type: ValueType | Section | Repeated,
    description: str,
    default: Any = MISSING,
    *,
    shown: str = "",
    name: str = "",
) -> Any:
    """Return a dataclass field that is also a key of the fleet file. See `Key`."""
    return field(default=default, metadata={"key": Key(type, description, default, shown, name)})


@cache
def keys_of(cls: type) -> dict[str, Key]:
    """Return the keys that a dataclass declares, by their names in the file."""
    declared = {each.name: each.metadata["key"] for each in fields(cls) if "key" in each.metadata}
    return {each.name or name: replace(each, attribute=name) for name, each in declared.items()}


class Given(dict[str, Any]):
    """The keys of one mapping that have a value, after reading."""

    __slots__ = ("cleared", "section")
    section: Section
    cleared: tuple[str, ...]  # keys that are written without a value

    def over(self, base: Given) -> Given:
        """Return `base` with these keys laid over it, nested mappings key by key."""
        merged = Given(base | self)
        merged.section, merged.cleared = self.section, ()
        for name in self.cleared:
            merged.pop(name, None)
        for name, value in self.items():
            if isinstance(value, Given) and name in base:
                merged[name] = value.over(base[name])
        return merged


class Section:
    """A mapping with fixed keys: those that `cls` declares, and `extra` ones that are no field.

    `short_form` turns whatever is written in place of the mapping into one, and `partial` leaves
    the check for required keys to a later call of `check_complete`.
    """

    label = "mapping"

    def __init__(
        self,
        cls: type | None,
        extra: Mapping[str, Key] | None = None,
        *,
        short_form: ValueType | None = None,
        partial: bool = False,
    ) -> None:
        self.cls, self.short_form, self.partial = cls, short_form, partial
        self.keys = {**(keys_of(cls) if cls else {}), **(extra or {})}
        self.required = [name for name, each in self.keys.items() if each.required]
        self._spellings = {spelt: name for name in self.keys for spelt in (name, name.lower())}

    def read(self, value: Any) -> Given:
        if self.short_form is not None and not isinstance(value, dict):
            value = self.short_form.read(value)
        if not isinstance(value, dict):
            raise ValueError(f"expected keys and values, got {described(value)}")
        given = Given()
        given.section, given.cleared = self, ()
        for name, entry in self._matched(value).items():
            if entry is not None or (name in self.required and not self.partial):
                given[name] = _read_at(name, self.keys[name].type, entry)
            else:
                given.cleared += (name,)
        if not self.partial:
            self.check_complete(given)
        return given

    def check_complete(self, given: Given, *place: str) -> None:
        for name in self.required:
            if name not in given:
                raise PlacedError(f"'{name}' is missing", *place)

    def _matched(self, mapping: dict[str, Any]) -> dict[str, Any]:
        """Return the mapping with each key in its standard spelling."""
        matched = {}
        for written, entry in mapping.items():
            known = self._spellings
            name = known.get(written) or (written and known.get(keyword(written)))
            if not name:
                hint = self._hint(written, entry)
                raise PlacedError(f"unknown key {quoted(written)}{hint}", written)
            if name in matched:
                raise PlacedError(f"duplicate key {quoted(name)}", written)
            matched[name] = entry
        return matched

    def _hint(self, unknown: str, entry: Any) -> str:
        if entry is None and unknown[:1].isdigit():
            return "; inside { } a comma ends a value, so write decimals with a point"
        if entry is None and ":" in unknown:
            return "; put a space after the colon"
        return suggestion(unknown, self.keys) or f"; the keys here are {listed(self.keys, 24)}"


@dataclass(frozen=True, eq=False)
class Repeated:
    """A list of values of one type or, if `named`, a mapping from the user's names to them."""

    item: ValueType | Section | Repeated
    named: bool = False

    @property
    def label(self) -> str:
        return "mapping of names" if self.named else "list"

    def read(self, value: Any) -> Any:
        if not self.named:
            if not isinstance(value, list):
                raise ValueError(f"expected a list, got {described(value)}")
            return tuple(_read_at(index, self.item, each) for index, each in enumerate(value))
        if not isinstance(value, dict):
            raise ValueError(f"expected names, each with its keys, got {described(value)}")
        # `f1:` with nothing after it stands for a mapping without keys.
        empty: Any = None if isinstance(self.item, ValueType) else {}
        return {k: _read_at(k, self.item, empty if v is None else v) for k, v in value.items()}


def build(cls: Callable[..., T], given: Mapping[str, Any], **computed: Any) -> T:
    """Return the dataclass with the values of its keys. `computed` fields take precedence."""
    declared = keys_of(cls)
    for name, value in given.items():
        if name in declared and declared[name].attribute not in computed:
            nested = value.section.cls if isinstance(value, Given) else None
            computed[declared[name].attribute] = build(nested, value) if nested else value
    return cls(**computed)


def timeout(given: Mapping[str, Any], name: str, default: float, period: float) -> float:
    """Return the seconds that a key sets for a wait, which must outlast a period."""
    seconds: float = given.get(name, default)
    if seconds <= period:
        cause = f"must be longer than the period of {period:g} s, or it always expires"
        raise PlacedError(cause, name)
    return seconds


@contextmanager
def within(*place: str | int) -> Iterator[None]:
    """Put `place` before the place of any PlacedError that the block raises."""
    try:
        yield
    except PlacedError as error:
        raise PlacedError(error.cause, *place, *error.place) from None


def _read_at(step: str | int, type: ValueType | Section | Repeated, value: Any) -> Any:
    try:
        return type.read(value)
    except PlacedError as error:
        raise PlacedError(error.cause, step, *error.place) from None
    except ValueError as error:
        raise PlacedError(str(error), step) from None


class Names:
    """The names that one part of a file defines, for others to refer to.

    A name is found as written, or in another case where that fits only one.
    """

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
