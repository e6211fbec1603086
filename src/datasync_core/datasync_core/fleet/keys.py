"""What all mappings of a fleet file share: how keys are matched, merged and blamed."""

from __future__ import annotations

from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator

from datasync_core.fleet.values import described, keyword
from datasync_core.text import listed, quoted, suggestion

Place = tuple[str | int, ...]


class PlacedError(ValueError):
    """Something is wrong at a place in the file. The loader adds the file's name and the line."""

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place: Place = place


def key(description: str) -> Any:
    """An optional key. Its default is that of the value type which it fills."""
    return Field(default=None, description=description)


class Keys(BaseModel):
    """A mapping with fixed keys. A key that is left empty has its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def expand(cls, value: Any) -> Any:
        """The mapping that a short form stands for."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, value: Any) -> dict[str, Any]:
        value = cls.expand(value)
        if not isinstance(value, dict):
            raise ValueError(f"expected keys and values, got {described(value)}")
        known = _spellings(cls)
        matched: dict[str, Any] = {}
        for written, entry in value.items():
            name = known.get(written) or (written and known.get(keyword(written)))
            if not name:
                raise PlacedError(_unknown(written, entry, known), written)
            if name in matched:
                raise PlacedError(f"duplicate key {quoted(name)}", written)
            matched[name] = entry
        return matched

    def given(self, *without: str) -> dict[str, Any]:
        """The keys that have a value."""
        return {k: v for k, v in self.__dict__.items() if v is not None and k not in without}


K = TypeVar("K", bound=Keys)


def merged(base: K, own: K) -> K:
    """`base` with the keys of `own` laid over it, nested mappings key by key."""
    changes = {}
    for name in own.model_fields_set:
        old, new = getattr(base, name), getattr(own, name)
        changes[name] = merged(old, new) if isinstance(old, Keys) and new is not None else new
    return base.model_copy(update=changes)


@cache
def _spellings(model: type[Keys]) -> dict[str, str]:
    names = [field.alias or name for name, field in model.model_fields.items()]
    return {spelling: name for name in names for spelling in (name, name.lower())}


def _unknown(written: str, entry: Any, known: dict[str, str]) -> str:
    names = list(dict.fromkeys(known.values()))
    hint = suggestion(written, names) or f"; the keys here are {listed(names, 20)}"
    if entry is None and written[:1].isdigit():
        hint = "; inside { } a comma ends a value, so write decimals with a point"
    elif entry is None and ":" in written:
        hint = "; put a space after the colon"
    return f"unknown key {quoted(written)}{hint}"
