"""The commands for a fleet of ROS nodes: run it, and work from its bag."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from datasync_core.cli import operate
from datasync_core.cli.options import (
    DEFAULT_FLEET,
    DEFAULT_STEPS,
    DONE,
    FELL_SHORT,
    FleetFile,
    GainsFile,
    Mend,
    RunFolder,
    Thin,
    mend_bag,
)
from datasync_core.errors import InputError

RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or its bag.")]


def run(
    path: FleetFile = DEFAULT_FLEET,
    steps: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=2**62,
            metavar="N",
            help=f"Steps 0 to N-1; 0 runs until Ctrl-C. Default: {DEFAULT_STEPS}, and 0 for a "
            "share in real time.",
        ),
    ] = None,
    out: RunFolder = None,
    gains: GainsFile = None,
    start: Annotated[bool, typer.Option("--start", help="Move without `datasync start`.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this follower's nodes, or `leader`; repeatable."),
    ] = None,
    processes: Annotated[
        int, typer.Option(min=0, metavar="N", help="Processes for the nodes; 0 chooses.")
    ] = 0,
    collect_only: Annotated[
        bool, typer.Option("--collect-only", help="Collect data and learn, but do not follow.")
    ] = False,
    relearn: Annotated[
        bool, typer.Option("--relearn", help="With --only: ignore the gains saved last time.")
    ] = False,
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Take the time from /clock.")
    ] = False,
    thin: Thin = 1,
) -> None:
    """Collect, learn and follow, as ROS 2 nodes."""
    from datasync_core.fleet import load_fleet
    from datasync_core.run.plan import Settings
    from datasync_core.run.prepare import prepare
    from datasync_core.run.supervise import require_ros, supervise

    if steps is None:  # steps are the fleet's, and a share may join long after step 1000
        steps = 0 if only and load_fleet(path).clock == "realtime" else DEFAULT_STEPS
    settings = Settings(
        fleet=str(path),
        steps=steps,
        out=str(out or ""),
        gains=str(gains or ""),
        start=start,
        only=" ".join(only or ()),
        collect_only=collect_only,
        reuse=not relearn,
        use_sim_time=use_sim_time,
        thin=thin,
    )
    require_ros()
    raise typer.Exit(supervise(prepare(settings, processes=processes)))


def replay(
    path: RunArgument,
    publish: Annotated[
        bool, typer.Option("--publish", help="Play the bag into live learners instead.")
    ] = False,
    rate: Annotated[
        float, typer.Option(min=0, metavar="X", help="Times real time; 0 is as fast as it goes.")
    ] = 1.0,
    fleet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For --publish; needed for others' bags.")
    ] = None,
    out: RunFolder = None,
    mend: Mend = False,
) -> None:
    """Recompute a run's commands from its bag, and report the first that differs."""
    if mend:
        mend_bag(path, ours_only=not publish)
    if publish:
        from datasync_core.run.plan import Settings
        from datasync_core.run.prepare import prepare
        from datasync_core.run.supervise import require_ros, supervise

        require_ros()
        settings = Settings(fleet=str(fleet or ""), out=str(out or ""), play=str(path), rate=rate)
        raise typer.Exit(supervise(prepare(settings)))
    if fleet or out:
        raise InputError("--fleet and --out go with --publish")

    from datasync_core.logs.bags.reader import Bag
    from datasync_core.results.replay.recording import recorded_run
    from datasync_core.results.replay.verify import verify
    from datasync_core.results.table import say
    from datasync_core.text import listed

    bag = Bag(path)
    result = verify(recorded_run(bag))
    for warning in bag.warnings:
        say(f"warning: {warning}", "yellow")
    if (first := result.earliest) is not None:
        say(f"First difference: {first.follower} at step {first.step}: {first.what}", "red")
        raise typer.Exit(FELL_SHORT)
    if result.gaps:
        say(f"At {result.gaps} restart(s) or gap(s) the follower's state was taken from the bag.")
    if result.filtered:
        say(
            f"Keeping apart was reproduced for {result.filtered} commands, "
            "with the planner's choices as recorded."
        )
    if result.not_recomputed:
        say(
            f"Not recomputed: how {listed(sorted(result.not_recomputed))} kept apart. Another "
            "release recorded that, without the inputs that this one's safety limiter needs."
        )
    say(f"All {result.commands} commands reproduced; largest difference {result.largest:.1e}.")


def report(
    path: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html in the run folder.")
    ] = None,
    mend: Mend = False,
) -> None:
    """Write a run's report from its bag, also for a run that was killed."""
    from datasync_core import results
    from datasync_core.logs.bags.layout import is_bag
    from datasync_core.logs.bags.reader import Bag
    from datasync_core.results.replay.recording import recorded_run
    from datasync_core.results.replay.tracks import run_record
    from datasync_core.results.report import write_report
    from datasync_core.results.table import say

    if (path / "report.html").is_file() and not is_bag(path):
        cause = "has no bag: it comes from `simulate`, and its report.html is already there"
        raise InputError(cause, file=path)
    if out is not None and out.exists() and out.suffix != ".html":
        raise InputError("exists and is not a report: choose another --out", file=out)
    if mend:
        mend_bag(path)
    record = run_record(recorded_run(Bag(path)))
    run_folder = (path / "bag").is_dir()
    target = out or (path if run_folder else Path()) / "report.html"
    if out is None and run_folder and not (path / "summary.json").exists():
        summary = results.write_results(record, path)
    else:
        write_report(record, summary := results.summarize(record), target)
    results.print_table(record, summary)
    say(f"Report: {target}")
    raise typer.Exit(DONE)


def register(app: typer.Typer) -> None:
    for command in (run, *operate.COMMANDS, replay, report):
        app.command()(command)
