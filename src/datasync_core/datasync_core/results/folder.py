"""The run folder."""

from __future__ import annotations

import itertools
import json
from datetime import datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.files import write_atomically
from datasync_core.model.fleet import LEADER, Fleet
from datasync_core.model.record import RunRecord
from datasync_core.results.summary import Summary, summarize

_ROWS_AT_ONCE = 50_000


def new_run_folder(path: Path | None, fleet: Fleet) -> Path:
    """Make the folder for a run: `path`, which may exist only if empty, or a new one in runs/."""
    try:
        if path is None:
            return _first_free(Path("runs") / f"{fleet.name}-{datetime.now():%Y%m%d-%H%M%S}")
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                "already exists, and a run folder is never overwritten: choose another --out",
                file=path,
            )
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the run folder: {error.strerror}", file=path or "runs"
        ) from error
    return path


def write_results(record: RunRecord, folder: Path, *, thin: int = 1) -> Summary:
    """Write gains.json, outputs.csv (every `thin`-th step), summary.json and report.html."""
    from datasync_core.gains_file import write_gains
    from datasync_core.results.report import write_report

    summary = summarize(record)
    write_gains(folder / "gains.json", record.gains)
    with write_atomically(folder / "outputs.csv") as file:
        _write_rows(record, {name: track.y for name, track in record.tracks.items()}, file, thin)
    if record.broadcasts is not None:  # these places cannot be told from the leader's rows
        with write_atomically(folder / "places.csv") as file:
            _write_rows(record, {name: record.place(name) for name in record.tracks}, file, thin)
    with write_atomically(folder / "summary.json") as file:
        followers = {name: vars(each) for name, each in summary.followers.items()}
        content = {"version": 1, **vars(summary), "followers": followers}
        content["closest"] = summary.closest and vars(summary.closest)
        file.write(json.dumps(content, indent=1, allow_nan=False) + "\n")
    write_report(record, summary, folder / "report.html")
    return summary


def _first_free(stem: Path) -> Path:
    stem.parent.mkdir(exist_ok=True)
    path = stem
    for number in itertools.count(2):
        try:
            path.mkdir()
            break
        except FileExistsError:
            path = stem.with_name(f"{stem.name}-{number}")
    return path


def _write_rows(record: RunRecord, followers: dict[str, Array], file: TextIO, thin: int) -> None:
    steps, p = record.leader_y.shape
    file.write(",".join(["step", "name", *(f"y{i + 1}" for i in range(p))]) + "\n")
    series = [record.leader_y, *followers.values()]
    # Formatting is most of a large run's time, so a whole step is one `%`. Names are ROS names,
    # which hold nothing that `%`, CSV or a spreadsheet would act on.
    lines = [f",{name}{',%r' * p}\n" for name in (LEADER, *followers)]
    span = thin * max(100, _ROWS_AT_ONCE // len(series))
    for start in range(0, steps, span):
        block = np.stack([y[start : start + span : thin] for y in series], axis=1)
        steps_of_block = itertools.count(record.first_step + start, thin)
        for step, values in zip(steps_of_block, block, strict=False):
            present = np.asarray(np.isfinite(values).all(axis=1))
            template = str(step).join(["", *itertools.compress(lines, present.tolist())])
            file.write(template % tuple(values[present].ravel().tolist()))
