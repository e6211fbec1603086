"""Signals, and how a process's life depends on its parent's."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
from contextlib import suppress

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


def catch_stop_signals() -> list[int]:
    """From now on they only add their number to the list, those held back by a parent too."""
    signals: list[int] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: signals.append(number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    return signals


def outlive_launcher() -> None:
    """Go on in a session of its own, out of reach of what kills the launcher's process group.

    Launchers count on that group for Ctrl-C, and on the process id for the exit status. So the
    original process stays as a stand-in, and its death is the new one's SIGTERM. Call this before
    any thread is started.
    """
    if os.getsid(0) == os.getpid() or sys.platform != "linux":
        return
    sys.stderr.flush()
    stand_in = child_environment()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    if (child := os.fork()) == 0:
        os.setsid()
        os.environ.update(stand_in)
        end_with_parent(signal.SIGTERM)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        return

    def forward(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, number)

    for number in STOP_SIGNALS:
        signal.signal(number, forward)
    signal.pthread_sigmask(signal.SIG_SETMASK, before)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os._exit(status if status >= 0 else 128 - status)
