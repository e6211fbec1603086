"""Arguments, options and exit statuses that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from datasync_core.model.fleet import Fleet

DONE = 0
FELL_SHORT = 1  # valid input, but data were refused or the fleet did not synchronise

DEFAULT_FLEET = Path("fleet.yaml")
DEFAULT_STEPS = 1000

FleetFile = Annotated[Path, typer.Argument(metavar="FLEET", help="The fleet file.")]
RunFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new run folder. Default: runs/NAME-DATE-TIME."),
]
GainsFile = Annotated[
    Path | None, typer.Option("--gains", metavar="FILE", help="Use these gains; do not learn.")
]
Thin = Annotated[
    int, typer.Option("--thin", min=1, metavar="K", help="Write every K-th step to outputs.csv.")
]


def read_fleet(path: Path) -> Fleet:
    """Load the FLEET argument, and show what is odd about it."""
    from datasync_core.fleet import load_fleet
    from datasync_core.results.table import say

    fleet = load_fleet(path)
    for warning in fleet.warnings:
        say(f"warning: {warning}", "yellow")
    return fleet


Mend = Annotated[
    bool,
    typer.Option("--mend", help="First write a copy of a damaged bag, with index and metadata."),
]


def mend_bag(path: Path, *, ours_only: bool = True) -> None:
    """Write a mended copy of a damaged bag. With `ours_only`, exit after somebody else's bag."""
    from datasync_core.logs.bags.mending import is_whole, mend
    from datasync_core.logs.bags.reader import Bag
    from datasync_core.logs.bags.recorded import run_info
    from datasync_core.results.table import say

    bag = Bag(path)
    if is_whole(bag):
        say(f"{bag.path} is whole: there is nothing to mend.")
    else:
        say(f"Mended copy: {mend(bag)}. The original is unchanged.")
    if ours_only and run_info(bag) is None:
        for warning in bag.warnings:
            say(f"warning: {warning}", "yellow")
        raise typer.Exit(DONE)
