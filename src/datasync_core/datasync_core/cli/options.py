"""Arguments, options and exit statuses that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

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
