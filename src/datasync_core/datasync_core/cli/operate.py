"""The commands that speak to a running fleet."""

from __future__ import annotations

import os
import sys
from typing import Annotated, NoReturn

import typer

from datasync_core.errors import InputError
from datasync_core.run.local import request_stop

RunningFleet = Annotated[
    str, typer.Argument(metavar="[FLEET]", help="A fleet file or name.", show_default=False)
]
Timeout = Annotated[float, typer.Option(min=0, metavar="S", help="Seconds to look for the fleet.")]

# A stop that gives up leaves robots moving, so it outlasts the gap between a share's announcements.
_STOP_TIMEOUT = 10.0


def status(
    fleet: RunningFleet = "",
    once: Annotated[
        bool, typer.Option("--once", help="Print one table; the default outside a terminal.")
    ] = False,
    timeout: Timeout = 5.0,
) -> None:
    """Show each follower's phase, verdict, error and links, live."""
    _operate("status" if sys.stdout.isatty() and not once else "status-once", fleet, timeout)


def start(fleet: RunningFleet = "", timeout: Timeout = 5.0) -> None:
    """Let a running fleet move, and clear its faults."""
    _operate("start", fleet, timeout)


def stop(fleet: RunningFleet = "", timeout: Timeout = _STOP_TIMEOUT) -> None:
    """Stop a fleet's plants until the next start. Without FLEET: every fleet."""
    request_stop("stop", fleet)
    _operate("stop", fleet, timeout)


def estop(
    fleet: RunningFleet = "",
    release: Annotated[
        bool, typer.Option("--release", help="Lift it. The fleet then waits for a start.")
    ] = False,
    timeout: Timeout = _STOP_TIMEOUT,
) -> None:
    """Stop a fleet, and late joiners too, until released. Without FLEET: every fleet."""
    if not release:
        request_stop("estop", fleet)
    _operate("release" if release else "estop", fleet, timeout)


def form(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="An entry of `formations`, or default.")
    ],
    fleet: RunningFleet = "",
    timeout: Timeout = 5.0,
) -> None:
    """Change a running fleet's formation."""
    _operate("form", fleet, timeout, name)


def locate(
    robot: Annotated[str, typer.Argument(metavar="ROBOT", help="A follower that stands still.")],
    fleet: RunningFleet = "",
    at: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y YAW", help="Its centre in the fleet's frame; YAW in radians."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="It is where it was before its pose jumped.")
    ] = False,
    measured: Annotated[
        bool, typer.Option("--measured", help="Its sensor is right, seen from `robot.origin`.")
    ] = False,
    timeout: Timeout = 5.0,
) -> None:
    """Tell a robot where it is, after its pose has jumped or it was moved."""
    given = [at is not None, keep, measured]  # in the order of the service's constants
    if sum(given) != 1:
        raise InputError("give one of --at X Y YAW, --keep and --measured")
    _operate("locate", fleet, timeout, robot, *map(str, (given.index(True), *(at or (0, 0, 0)))))


def _operate(action: str, fleet: str, timeout: float, *arguments: str) -> NoReturn:
    """Hand over to the ROS package, which the core must not import."""
    from datasync_core.run.supervise import require_ros

    require_ros()
    module = "datasync_ros.operate"
    os.execv(
        sys.executable, [sys.executable, "-m", module, action, fleet, str(timeout), *arguments]
    )


COMMANDS = (status, start, stop, estop, form, locate)
