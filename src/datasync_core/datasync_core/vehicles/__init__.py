"""The kinds of mobile base, and what a robot has learned about its own.

`vehicle.py` says what a kind must provide, and each kind has a file. `response.py` is the one model
of how a base answers its commands, and `history.py` the one record of those commands.
"""

from __future__ import annotations

from datasync_core.model.fleet import Robot
from datasync_core.vehicles.diff_drive import DiffDrive
from datasync_core.vehicles.holonomic import Holonomic
from datasync_core.vehicles.vehicle import Vehicle

# By the value of `robot.kind` in a fleet file.
VEHICLES: dict[str, type[Vehicle]] = {"diff_drive": DiffDrive, "holonomic": Holonomic}


def vehicle_for(robot: Robot) -> Vehicle:
    return VEHICLES[robot.kind](robot)
