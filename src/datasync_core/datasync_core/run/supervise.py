"""The life of a run: checking it, starting its processes, and seeing that none outlives it."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.results import new_run_folder
from datasync_core.run.local import claim
from datasync_core.run.parent import STOP_SIGNALS, catch_stop_signals
from datasync_core.run.plan import Process, Settings, plan
from datasync_core.terminal import warn

_POLL = 0.02
_GRACE = 5.0  # seconds for a control process to send its stop and leave


def prepare(settings: Settings, *, processes: int = 0) -> list[Process]:
    """Check what can be checked without ROS, make the run folder, and give the processes."""
    fleet = settings.load()
    warn(fleet.warnings)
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


def command_line(process: Process) -> list[str]:
    arguments = [sys.executable, "-m", "datasync_ros.main", process.executable, "--ros-args"]
    for key, value in process.parameters.items():
        # ROS reads each value as YAML; as JSON, text stays text whatever it looks like.
        arguments += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
    return arguments


def supervise(processes: Sequence[Process]) -> int:
    """Run until any process ends or a signal comes, end the rest, and give the exit status."""
    signals = catch_stop_signals()
    children: dict[subprocess.Popen[bytes], Process] = {}
    status = 0
    try:
        for process in processes:
            children[_start(process)] = process
        while not signals and all(child.poll() is None for child in children):
            time.sleep(_POLL)
        if not signals:
            status = _report_deaths(children)
    finally:
        recorded = _end(children, signals)
    return status or recorded


def _start(process: Process) -> subprocess.Popen[bytes]:
    # The child inherits the mask, so a Ctrl-C waits until it has its handlers.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        return subprocess.Popen(
            command_line(process),
            env={**os.environ, **process.environment},
            stdin=subprocess.DEVNULL,
            # Whatever kills or suspends the terminal's process group must leave the watchdog awake.
            start_new_session=process.runs("watchdog"),
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _report_deaths(children: dict[subprocess.Popen[bytes], Process]) -> int:
    status = 0
    for child, process in children.items():
        code = child.poll()
        if code is None or (process.runs("recorder") and code >= 0):
            continue
        if code != 2:  # for bad input the process has said what is wrong
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            print(f"error: {process.label} {how}; ending the run", file=sys.stderr, flush=True)
        status = max(status, 2 if code == 2 else 1)
    return status


def _end(children: dict[subprocess.Popen[bytes], Process], signals: list[int]) -> int:
    """Gives the recorder's status. It may take long over the results, unless signals persist."""
    for child in children:
        child.terminate()
        child.send_signal(signal.SIGCONT)
    deadline = time.monotonic() + _GRACE
    while running := [child for child in children if child.poll() is None]:
        if time.monotonic() > deadline:
            for child in running:
                if not children[child].runs("recorder") or len(signals) > 1:
                    child.kill()
        time.sleep(_POLL)
    codes = [child.returncode for child, process in children.items() if process.runs("recorder")]
    if signals and (not codes or codes[0] != 0):
        return 128 + signals[0]
    return codes[0] if codes and codes[0] >= 0 else 1
