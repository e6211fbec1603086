"""The fleet file's JSON Schema, for editors. `tools/document_keys.py` writes it to the manual."""

from __future__ import annotations

from typing import Any

from datasync_core.fleet.load import fleet_section
from datasync_core.model.fleet import FOLLOWER
from datasync_core.model.keys import Repeated, Section
from datasync_core.model.values import ValueType
from datasync_core.vehicles import VEHICLES


def json_schema() -> dict[str, Any]:
    """Return keys, types and ranges in their standard spelling. Shapes are left to the loader."""
    follower = _mapping(FOLLOWER)
    follower["properties"]["robot"]["properties"]["kind"]["enum"] = [*VEHICLES, None]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "datasync fleet file",
        "patternProperties": {"^x-": {}},
        **_mapping(fleet_section()),
        "$defs": {"follower": follower},
    }


def _schema(value: ValueType | Section | Repeated) -> dict[str, Any]:
    if isinstance(value, ValueType):
        return dict(value.schema)
    if isinstance(value, Repeated):
        if value.named:
            return {"type": "object", "additionalProperties": _or_null(_schema(value.item))}
        return {"type": "array", "items": _schema(value.item)}
    if value is FOLLOWER:
        return {"$ref": "#/$defs/follower"}
    mapping = _mapping(value)
    return mapping if value.short_form is None else {"anyOf": [value.short_form.schema, mapping]}


def _mapping(section: Section) -> dict[str, Any]:
    required = [] if section.partial else section.required
    properties = {}
    for name, key in section.keys.items():
        schema = _schema(key.type) if name in required else _or_null(_schema(key.type))
        properties[name] = {"description": key.description, **schema}
    mapping = {"type": "object", "properties": properties, "additionalProperties": False}
    return mapping | ({"required": required} if required else {})


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    """A key that is left empty has its default."""
    if isinstance(schema.get("type"), str):
        return schema | {"type": [schema["type"], "null"]}
    return {"anyOf": [*schema.get("anyOf", [schema]), {"type": "null"}]}
