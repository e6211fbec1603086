"""The fleet file: YAML text, to validated keys, to the values of `datasync_core.model.fleet`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["load_fleet", "parse_fleet"]

if TYPE_CHECKING:
    from datasync_core.fleet.load import load_fleet, parse_fleet
else:

    def __getattr__(name: str) -> Any:
        """Imported on first use, so that `document.peek_name` starts without numpy."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.load"), name)
