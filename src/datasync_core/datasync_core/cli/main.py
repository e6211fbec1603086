"""The entry point: every failure ends here as a message and an exit status."""

from __future__ import annotations

import os
import sys

from datasync_core.exit_status import exit_status_of

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    # The matrices are small: more threads only wait for each other. This must precede numpy.
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(exit_status_of(_run))


def _run() -> int:
    _stop_at_once(sys.argv[1:])
    from datasync_core.cli.app import app

    app(prog_name="datasync")
    return 0


def _stop_at_once(arguments: list[str]) -> None:
    """A plain `stop` or `estop` does not wait for typer to load. The command then repeats it."""
    match arguments:
        case ["stop" | "estop" as action, *rest] if len(rest) <= 1:
            fleet = "".join(rest)
            if not fleet.startswith("-"):
                from datasync_core.run.local import request_stop

                request_stop(action, fleet)
