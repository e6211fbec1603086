"""Starts a plan's processes, and sees that none outlives the run."""

from __future__ import annotations

import importlib.util
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from datasync_core.errors import InputError
from datasync_core.run.parent import STOP_SIGNALS, catch_stop_signals

if TYPE_CHECKING:
    from datasync_core.run.plan import Process

_POLL = 0.02
_GRACE = 5.0  # seconds for a control process to send its stop and leave


def require_ros() -> None:
    advice = {
        "rclpy": "Source a ROS 2 installation, or use ./dev in a clone of the repository",
        "datasync_interfaces": "Build src/datasync_interfaces of the repository with "
        "`colcon build` and source install/setup.bash, or use ./dev in a clone",
        "datasync_ros": "Build and source the datasync_ros package",
    }
    for module, remedy in advice.items():
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"this command needs ROS 2 and datasync_interfaces, and {module} is missing. "
                f"{remedy}. `datasync simulate` does the same job without ROS."
            )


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
