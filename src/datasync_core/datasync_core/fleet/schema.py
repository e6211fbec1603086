"""The fleet file's JSON Schema, for editors. `python -m datasync_core.fleet.schema` prints it."""

from __future__ import annotations

import json
from typing import Any

from datasync_core.fleet.fleet_keys import FleetKeys

_NUMBER = {"type": "number"}
_TEXT = {"type": "string"}
# What each mapping's `expand` accepts in its place.
_SHORT_FORMS: dict[str, list[Any]] = {
    "DataKeys": [_TEXT, {"type": "array", "items": _TEXT}],
    "EdgeKeys": [_TEXT],
    "LimitKeys": [_NUMBER, {"type": "array", "items": _NUMBER, "minItems": 1, "maxItems": 2}],
}


def json_schema() -> dict[str, Any]:
    """Keys, types and ranges in their standard spelling. Shapes are left to `datasync check`."""
    schema = _tidy(FleetKeys.model_json_schema())
    for name, forms in _SHORT_FORMS.items():
        schema["$defs"][name] = {"anyOf": [*forms, schema["$defs"][name]]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "datasync fleet file",
        "patternProperties": {"^x-": {}},
        **schema,
    }


def _tidy(node: Any) -> Any:
    """Without what says nothing or varies with the release of pydantic."""
    if isinstance(node, list):
        return [_tidy(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "const" in node:
        node = {"enum": [node["const"]]}
    if "enum" in node:
        node = {"enum": node["enum"]}
    if len(node.get("allOf", ())) == 1:
        node = {**node, **node["allOf"][0]}
    return {k: _tidy(v) for k, v in node.items() if k not in ("title", "default", "allOf")}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2, sort_keys=True))
