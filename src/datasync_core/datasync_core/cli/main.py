"""The entry point: every failure ends here as a message and an exit status."""

from __future__ import annotations

import os
import sys
from typing import Annotated, NoReturn

import typer

from datasync_core.cli import check, live, offline
from datasync_core.cli.options import BAD_INPUT, INTERNAL_ERROR, INTERRUPTED
from datasync_core.errors import InputError

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # rich would double the time to --help
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import packages_distributions, version

        names = packages_distributions().get("datasync_core")
        print("datasync", version(names[0]) if names else "(not installed)")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Learn controllers from data, and make a fleet's outputs follow a leader.

    Exit status: 0 done; 1 data were refused or the fleet did not synchronise; 2 bad input.
    """


for command in (offline.init, check.check, offline.learn, offline.simulate, offline.export):
    app.command()(command)
live.register(app)


def main() -> None:
    # The matrices are small: more threads only wait for each other. This must precede numpy.
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="datasync")
    except KeyboardInterrupt:
        _fail("interrupted", INTERRUPTED)
    except Exception as error:
        if os.environ.get("DATASYNC_DEBUG"):
            raise
        _fail(*_explain(error))


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return f"error: {error}", BAD_INPUT
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"error: {place}{error.strerror or error}", BAD_INPUT
    if isinstance(error, MemoryError):
        return "error: out of memory: use fewer steps, followers or samples", BAD_INPUT
    return (
        f"internal error: {type(error).__name__}: {error}\n"
        "This is a bug in datasync. Set DATASYNC_DEBUG=1 to see where it happened.",
        INTERNAL_ERROR,
    )


def _fail(message: str, status: int) -> NoReturn:
    from datasync_core.results.table import printable

    print(printable(message), file=sys.stderr)
    sys.exit(status)
