"""All that happens before the first process of a run starts."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.results import new_run_folder
from datasync_core.results.table import say
from datasync_core.run.local import claim
from datasync_core.run.plan import Process, Settings, plan


def prepare(settings: Settings, *, processes: int = 0) -> list[Process]:
    """Check what can be checked without ROS, make the run folder, and give the processes."""
    fleet = settings.load()
    for warning in fleet.warnings:
        say(f"warning: {warning}", "yellow")
    settings.given_gains(fleet)
    for name in settings.share(fleet):
        follower = fleet.followers.get(name)
        if follower is None or settings.gains:
            continue
        for path in follower.data.paths if follower.data else ():
            if not path.exists():
                raise InputError(f"no such file; it is the data of follower {name}", file=path)
        if follower.data is None and follower.m is None and follower.experiment.mode == "drive":
            cause = f"follower {name} has no `data`, and its experiment needs `inputs`"
            raise InputError(f"{cause}, the number of inputs", file=fleet.path)
    planned = plan(fleet, settings, processes=processes)
    for process in planned:
        for held in claim(fleet.name, map(str, process.nodes)):
            held.close()
    folder = new_run_folder(Path(settings.out) if settings.out else None, fleet)
    return [replace(each, settings=replace(each.settings, out=str(folder))) for each in planned]
