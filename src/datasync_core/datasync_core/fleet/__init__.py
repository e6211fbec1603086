"""The fleet file: YAML text, to validated keys, to the values of `datasync_core.model.fleet`."""

from datasync_core.fleet.load import load_fleet, parse_fleet

__all__ = ["load_fleet", "parse_fleet"]
