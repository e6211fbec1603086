"""report.html: what happened in a run, in one file that needs no network and no script."""

from __future__ import annotations

from pathlib import Path

from datasync_core.files import write_atomically
from datasync_core.record import RunRecord
from datasync_core.summary import Summary

__all__ = ["write_report"]


def write_report(record: RunRecord, summary: Summary, path: str | Path) -> None:
    # matplotlib is slow to import, and most commands never draw.
    from datasync_core.report.page import render

    page = render(record, summary)
    with write_atomically(Path(path)) as file:
        file.write(page)
