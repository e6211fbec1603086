"""Data-driven output synchronisation of a fleet. This package imports no ROS.

The names below are the Python API. Each is imported when first used, so that commands start fast.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datasync_core.api import design_from_data, design_from_model, state_space
    from datasync_core.design import design_follower, recheck
    from datasync_core.errors import InputError
    from datasync_core.fleet import load_fleet
    from datasync_core.gains_file import gains_for, read_gains, write_gains
    from datasync_core.graph import coupling_gain
    from datasync_core.learning import learn_fleet
    from datasync_core.logs.load import load_samples
    from datasync_core.model.fleet import DesignOptions
    from datasync_core.model.gains import Controller, Design, Gains
    from datasync_core.model.samples import Episode, Samples
    from datasync_core.simulation import simulate

__all__ = [
    "Controller",
    "Design",
    "DesignOptions",
    "Episode",
    "Gains",
    "InputError",
    "Samples",
    "coupling_gain",
    "design_follower",
    "design_from_data",
    "design_from_model",
    "gains_for",
    "learn_fleet",
    "load_fleet",
    "load_samples",
    "read_gains",
    "recheck",
    "simulate",
    "state_space",
    "write_gains",
]

_MODULES = {
    "api": ("design_from_data", "design_from_model", "state_space"),
    "logs.load": ("load_samples",),
    "design": ("design_follower", "recheck"),
    "errors": ("InputError",),
    "fleet": ("load_fleet",),
    "model.gains": ("Controller", "Design", "Gains"),
    "gains_file": ("gains_for", "read_gains", "write_gains"),
    "graph": ("coupling_gain",),
    "learning": ("learn_fleet",),
    "model.samples": ("Episode", "Samples"),
    "simulation": ("simulate",),
    "model.fleet": ("DesignOptions",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
