"""The end of a run: from its bag to the other files of the run folder, and the exit status."""

from __future__ import annotations

import sys
from pathlib import Path

from datasync_core import results
from datasync_core.errors import InputError
from datasync_core.gains_file import write_gains
from datasync_core.logs.bags.reader import Bag
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.tracks import run_record
from datasync_core.terminal import say


def conclude(folder: Path, *, followed: bool, thin: int) -> bool:
    """Write and print the results. True if the fleet synchronised or, if it only learned, did."""
    try:
        run = recorded_run(Bag(folder / "bag"))
        if not followed:
            write_gains(folder / "gains.json", run.gains)
            results.print_verdicts(run.gains)
            say(f"Gains: {folder / 'gains.json'}")
            accepted = [design for design in run.gains.followers.values() if design.controller]
            return len(accepted) == len(run.followers)
        record = run_record(run)
        summary = results.write_results(record, folder, thin=thin)
    except (InputError, OSError) as error:  # a full disk, as a rule
        print(f"error: the results could not be written: {error}", file=sys.stderr)
        return False
    results.print_table(record, summary)
    say(f"Report: {folder / 'report.html'}")
    return summary.synchronized
