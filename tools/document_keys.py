"""Writes the manual's tables of fleet-file keys, and the JSON Schema, from their declarations.

    ./dev python tools/document_keys.py

A table stands between `<!-- keys: leader.path -->` and `<!-- end of keys -->`.
"""

import json
import re
from dataclasses import is_dataclass
from pathlib import Path

from datasync_core.fleet.load import fleet_section
from datasync_core.fleet.schema import json_schema
from datasync_core.model.keys import Repeated, Section
from datasync_core.model.values import one_of
from datasync_core.vehicles import VEHICLES

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ("fleet-file.md", "data.md")
TABLE = re.compile(r"(<!-- keys: (\S+) -->\n).*?(<!-- end of keys -->)", re.DOTALL)


def sections(section=None, path=""):
    """Return every mapping of keys in a fleet file, by its dotted path. The top level is `top`."""
    section = section or fleet_section()
    found = {path or "top": section}
    for name, key in section.keys.items():
        inner = key.type
        while isinstance(inner, Repeated):
            inner = inner.item
        if isinstance(inner, Section):
            found |= sections(inner, f"{path}.{name}".lstrip("."))
    return found


def written(value):
    """Return a default as a fleet file would give it."""
    if value is None or value == ():
        return "none"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return "" if is_dataclass(value) else str(value)


def table(path):
    rows = ["| Key | Value | Default | Meaning |", "| --- | --- | --- | --- |"]
    for name, key in sections()[path].keys.items():
        value = one_of(*VEHICLES) if path.endswith("robot") and name == "kind" else key.type
        default = "required" if key.required else (key.shown or "{}").format(written(key.default))
        rows.append(f"| `{name}` | {value.label} | {default} | {key.description} |")
    return "\n".join(rows) + "\n"


def generated():
    """Return the text that each file should have, by its path."""
    texts = {DOCS / "fleet.schema.json": json.dumps(json_schema(), indent=2) + "\n"}
    for page in PAGES:
        text = (DOCS / page).read_text(encoding="utf-8")
        texts[DOCS / page] = TABLE.sub(lambda old: old[1] + table(old[2]) + old[3], text)
    return texts


if __name__ == "__main__":
    for file, text in generated().items():
        file.write_text(text, encoding="utf-8")
