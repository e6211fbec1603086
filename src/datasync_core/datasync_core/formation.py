"""A public import path. The code is in `model`."""

from datasync_core.model.broadcast import Halt, Layout, Places, Slot, broadcast, place_stage

__all__ = ["Halt", "Layout", "Places", "Slot", "broadcast", "place_stage"]
