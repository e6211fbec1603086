"""The kinds of leader, one in each file. The leader node and `simulate` share them."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from datasync_core.leaders.steered import SteeredLeader

if TYPE_CHECKING:
    Rehearsal: Any
    rehearse: Any

__all__ = ["Rehearsal", "SteeredLeader", "rehearse"]


def __getattr__(name: str) -> Any:
    """Hand on the public names that live in `simulation`, which itself imports this package."""
    if name in __all__:
        return getattr(import_module("datasync_core.simulation.rehearsal"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
