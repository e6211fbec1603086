"""The `datasync` command and its subcommands."""

from __future__ import annotations

from typing import Annotated

import typer

from datasync_core.cli import live, offline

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


for command in (
    *(offline.init, offline.check, offline.learn, offline.simulate, offline.export),
    *(live.run, live.status, live.start, live.stop, live.estop, live.form, live.locate),
    *(live.replay, live.report),
):
    app.command()(command)
