"""What happened in a run, and what was learned: each one file, with no network and no script."""

from __future__ import annotations

from pathlib import Path

from datasync_core.files import write_atomically
from datasync_core.model.fleet import Fleet
from datasync_core.model.gains import Gains
from datasync_core.model.record import RunRecord
from datasync_core.results.summary import Summary


def write_report(record: RunRecord, summary: Summary, path: str | Path) -> None:
    # matplotlib is slow to import, and most commands never draw.
    from datasync_core.results.report.run_page import render_run_page

    page = render_run_page(record, summary)
    with write_atomically(Path(path)) as file:
        file.write(page)


def write_learning_report(fleet: Fleet, gains: Gains, path: str | Path) -> None:
    """`gains` are those that `learn_fleet` gave for this fleet, whose data are read again."""
    from datasync_core.results.report.learning_page import render_learning_page

    page = render_learning_page(fleet, gains)
    with write_atomically(Path(path)) as file:
        file.write(page)
