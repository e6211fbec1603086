"""What `report` and `replay` do about a bag whose recorder was killed."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from datasync_core.cli.options import DONE

Mend = Annotated[
    bool,
    typer.Option("--mend", help="First write a copy of a damaged bag, with index and metadata."),
]


def mend_bag(path: Path, *, ours_only: bool = True) -> None:
    """Ends the command for somebody else's bag if `ours_only`, as nothing more can be done."""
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
