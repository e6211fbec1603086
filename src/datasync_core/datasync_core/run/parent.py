"""Sees that a process ends with its parent."""

from __future__ import annotations

import ctypes
import os
import signal
import sys

PARENT_VARIABLE = "DATASYNC_PARENT"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_PR_SET_PDEATHSIG = 1


def child_environment() -> dict[str, str]:
    return {PARENT_VARIABLE: str(os.getpid())}


def end_with_parent(number: signal.Signals) -> None:
    """Get this signal when the parent that set `child_environment` dies, even by SIGKILL."""
    parent = os.environ.pop(PARENT_VARIABLE, None)
    if parent is None or sys.platform != "linux":
        return
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(number))
    if os.getppid() != int(parent):
        signal.raise_signal(number)
